//! Volatility at any strike and time.
//!
//! At fixed k, total variance is linear in the clock from zero to the first expiry and from each
//! expiry to the next. Past the last it gains that expiry's at-the-money variance rate at every
//! k. With the calendar floor, it is then raised to the largest value at any earlier expiry; the
//! larger of two convex call prices is convex, so the floor cannot cause a butterfly.

use super::{Expiry, Jet, Jets, Surface};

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
    /// hold nine in ten sound mid quotes, at the time to which this surface was rolled.
    pub fn band(&self, strike: f64, years: f64) -> Option<f64> {
        Some(self.band_at(self.log_moneyness(strike, years)?, years, self.implied_vol(strike, years)?))
    }

    /// The band around the volatility `vol` at log-moneyness `k`. Its parts are linear in time between expiries.
    pub(crate) fn band_at(&self, k: f64, years: f64, vol: f64) -> f64 {
        let next = self.expiries.partition_point(|expiry| expiry.years < years);
        let before = &self.expiries[next.saturating_sub(1)];
        let part = |of: &dyn Fn(&Expiry) -> f64| match self.expiries.get(next) {
            Some(after) if after.years == years => of(after),
            Some(after) if next > 0 => {
                let share = (years - before.years) / (after.years - before.years);
                (1.0 - share) * of(before) + share * of(after)
            }
            _ => of(before),
        };
        part(&|expiry| expiry.smile.band(k)).hypot(vol * part(&|expiry| expiry.roll_band))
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
        let listed = self.listed_at(years);
        move |k| match listed {
            Some(expiry) => Some(expiry.smile.jet(k).value),
            None => Some(self.interpolated(k, years)?.jet.value),
        }
    }

    /// The same at each of `k`.
    pub(crate) fn unfloored_variances(&self, years: f64, k: &[f64]) -> Option<Vec<f64>> {
        let Some(expiry) = self.listed_at(years) else {
            return k.iter().copied().map(self.unfloored_smile(years)).collect();
        };
        let mut jets = Jets::default();
        expiry.smile.evaluate(k, jets.parts(k.len()));
        Some(jets.iter().map(|jet| jet.value).collect())
    }

    fn listed_at(&self, years: f64) -> Option<&Expiry> {
        Some(&self.expiries[self.expiries.binary_search_by(|expiry| expiry.years.total_cmp(&years)).ok()?])
    }

    fn log_moneyness(&self, strike: f64, years: f64) -> Option<f64> {
        Some((strike / self.forward(years)?).ln()).filter(|k| k.is_finite() && years > 0.0)
    }

    pub(super) fn jet_at(&self, k: f64, years: f64) -> Option<Jet> {
        Some(self.local(k, years)?.jet)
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
        let (at_start, rate) = (self.clock.at(start), self.clock.rate(years));
        let passed = self.clock.at(years) - at_start;
        let local = match later.first() {
            Some(next) => {
                let (to, period) = (next.smile.jet(k), self.clock.at(next.years) - at_start);
                Local { jet: from.towards(to, passed / period), per_year: rate * (to.value - from.value) / period }
            }
            None => {
                let growth = earlier.last()?.smile.jet(0.0).value / at_start;
                Local { jet: Jet { value: from.value + growth * passed, ..from }, per_year: rate * growth }
            }
        };
        (local.jet.value > 0.0 && local.jet.value.is_finite()).then_some(local)
    }
}
