//! Volatility at any strike and time.
//!
//! At fixed k, total variance is linear in time from zero to the first expiry and from each
//! expiry to the next. Past the last it gains that expiry's at-the-money variance rate at every
//! k. With the calendar floor, it is then raised to the largest value at any earlier expiry; the
//! larger of two convex call prices is convex, so the floor cannot cause a butterfly.

use super::{Jet, Surface};

/// Total variance at a point, with its derivatives in k and in time.
struct Local {
    jet: Jet,
    per_year: f64,
}

impl Surface {
    /// The Black volatility of a European option.
    pub fn implied_vol(&self, strike: f64, years: f64) -> Option<f64> {
        Some((self.total_variance(strike, years)? / years).sqrt())
    }

    /// σ²T.
    pub fn total_variance(&self, strike: f64, years: f64) -> Option<f64> {
        self.variance_at(self.log_moneyness(strike, years)?, years)
    }

    /// Half the width of the range around [`implied_vol`](Self::implied_vol) that is meant to
    /// hold nine in ten sound mid quotes. It is linear in time between expiries.
    pub fn band(&self, strike: f64, years: f64) -> Option<f64> {
        let k = self.log_moneyness(strike, years)?;
        let next = self.expiries.partition_point(|expiry| expiry.years < years);
        let before = &self.expiries[next.saturating_sub(1)];
        Some(match self.expiries.get(next) {
            Some(after) if next > 0 => {
                let share = (years - before.years) / (after.years - before.years);
                (1.0 - share) * before.smile.band(k) + share * after.smile.band(k)
            }
            _ => before.smile.band(k),
        })
    }

    /// Dupire's local volatility. At a listed expiry it is that of the period ending there.
    /// `None` also where a surface that reports violations holds an arbitrage.
    pub fn local_vol(&self, strike: f64, years: f64) -> Option<f64> {
        let k = self.log_moneyness(strike, years)?;
        let Local { jet, per_year } = self.local(k, years)?;
        let density = jet.density(k);
        (density > 0.0 && per_year >= 0.0).then(|| (per_year / density).sqrt())
    }

    /// Total variance at log-moneyness `k`.
    pub(crate) fn variance_at(&self, k: f64, years: f64) -> Option<f64> {
        Some(self.local(k, years)?.jet.value)
    }

    /// Total variance by log-moneyness, without the calendar floor, which costs a look at every earlier expiry.
    pub(crate) fn unfloored_smile(&self, years: f64) -> impl Fn(f64) -> Option<f64> {
        let listed = self.expiries.binary_search_by(|expiry| expiry.years.total_cmp(&years)).ok();
        move |k| match listed {
            Some(at) => Some(self.expiries[at].smile.jet(k).value),
            None => Some(self.interpolated(k, years)?.jet.value),
        }
    }

    fn log_moneyness(&self, strike: f64, years: f64) -> Option<f64> {
        Some((strike / self.forward(years)?).ln()).filter(|k| k.is_finite() && years > 0.0)
    }

    fn local(&self, k: f64, years: f64) -> Option<Local> {
        let mut local = self.interpolated(k, years)?;
        for earlier in self.expiries.iter().take_while(|expiry| self.calendar_floor && expiry.years < years) {
            let jet = earlier.smile.jet(k);
            if jet.value > local.jet.value {
                local = Local { jet, per_year: 0.0 };
            }
        }
        Some(local)
    }

    fn interpolated(&self, k: f64, years: f64) -> Option<Local> {
        let (earlier, later) = self.expiries.split_at(self.expiries.partition_point(|expiry| expiry.years < years));
        let (start, from) = earlier.last().map_or((0.0, Jet::default()), |expiry| (expiry.years, expiry.smile.jet(k)));
        let local = match later.first() {
            Some(next) => {
                let (to, period) = (next.smile.jet(k), next.years - start);
                Local { jet: from.towards(to, (years - start) / period), per_year: (to.value - from.value) / period }
            }
            None => {
                let per_year = earlier.last()?.smile.jet(0.0).value / start;
                Local { jet: Jet { value: from.value + per_year * (years - start), ..from }, per_year }
            }
        };
        (local.jet.value > 0.0 && local.jet.value.is_finite()).then_some(local)
    }
}
