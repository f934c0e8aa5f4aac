//! Forwards and discount factors at any time.

use super::{Expiry, Surface};
use crate::market::{american::Payout, years_between};

impl Surface {
    /// The discount factor, log-linear in time between expiries and at the last one's rate beyond.
    pub fn discount(&self, years: f64) -> Option<f64> {
        self.log_linear(years, 1.0, |expiry| expiry.discount)
    }

    /// The forward price. What is interpolated, as for [`discount`](Self::discount), is the
    /// present value of the forward and of the cash dividends before it, so that the forward
    /// drops on each ex-date. Futures are log-linear between expiries, and flat outside them.
    pub fn forward(&self, years: f64) -> Option<f64> {
        if let Some(listed) = self.expiries.iter().find(|expiry| expiry.years == years) {
            return Some(listed.forward);
        }
        if self.is_on_futures() {
            let within = years.clamp(self.expiries.first()?.years, self.expiries.last()?.years);
            return self.log_linear(within, 1.0, |expiry| expiry.forward).filter(|_| years >= 0.0);
        }
        let paid_by = |years| self.paid_by(years);
        let held =
            self.log_linear(years, self.spot?, |expiry| expiry.forward * expiry.discount + paid_by(expiry.years))?;
        Some((held - paid_by(years)) / self.discount(years)?).filter(|forward| forward.is_normal() && *forward > 0.0)
    }

    /// The present value of the cash dividends up to and including `years`.
    pub(super) fn paid_by(&self, years: f64) -> f64 {
        (self.payouts().filter(|payout| payout.years <= years))
            .filter_map(|payout| Some(payout.amount * self.discount(payout.years)?))
            .sum()
    }

    pub(crate) fn payouts(&self) -> impl Iterator<Item = Payout> {
        (self.dividends.iter())
            .map(|dividend| Payout { years: years_between(self.as_of, dividend.ex_at), amount: dividend.amount })
    }

    fn log_linear(&self, years: f64, at_start: f64, value: impl Fn(&Expiry) -> f64) -> Option<f64> {
        let next = self.expiries.partition_point(|expiry| expiry.years < years);
        let end = self.expiries.get(next).or(self.expiries.last())?;
        if end.years == years {
            return Some(value(end));
        }
        let (start_years, start) = match next {
            next if next == 0 || next == self.expiries.len() => (0.0, at_start),
            next => (self.expiries[next - 1].years, value(&self.expiries[next - 1])),
        };
        let found = start * (value(end) / start).powf((years - start_years) / (end.years - start_years));
        (years >= 0.0 && found.is_normal()).then_some(found)
    }
}
