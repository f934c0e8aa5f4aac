//! The OptionMetrics standard grid of days by delta.

use super::Surface;
use crate::market::{OptionType, black};

const DAYS: [u16; 11] = [10, 30, 60, 91, 122, 152, 182, 273, 365, 547, 730];

/// One point of [`Surface::standard_grid`].
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct GridPoint {
    /// Calendar days to expiry.
    pub days: u16,
    /// The European spot delta: positive for a call, negative for a put.
    pub delta: f64,
    /// The strike that has this delta.
    pub strike: f64,
    /// The volatility at that strike.
    pub implied_vol: f64,
}

impl Surface {
    /// Volatilities at OptionMetrics' 11 maturities, 10 to 730 days, by put and call deltas of
    /// 0.10 to 0.90 in steps of 0.05. A delta that no strike reaches is left out.
    pub fn standard_grid(&self) -> Vec<GridPoint> {
        let deltas = (-18..=18_i8).filter(|step| step.abs() >= 2).map(|step| f64::from(step) / 20.0);
        (DAYS.into_iter().flat_map(|days| deltas.clone().map(move |delta| (days, delta))))
            .filter_map(|(days, delta)| {
                let years = f64::from(days) / 365.0;
                let strike = self.strike_at_delta(delta, years)?;
                Some(GridPoint { days, delta, strike, implied_vol: self.implied_vol(strike, years)? })
            })
            .collect()
    }

    /// The strike whose European spot delta is `delta`, negative for a put.
    pub(crate) fn strike_at_delta(&self, delta: f64, years: f64) -> Option<f64> {
        let sign = if delta > 0.0 { OptionType::Call } else { OptionType::Put }.sign();
        let forward = self.forward(years)?;
        let chance = self.with_terms(forward, years, |horizon, _| {
            delta.abs() * horizon.lognormal_part() / (forward * horizon.discount)
        })?;
        let wanted = (chance > 0.0 && chance < 1.0).then(|| sign * black::normal_quantile(chance))?;
        // Free of arbitrage, d1 falls as the strike rises.
        let (mut low, mut high) = (-20.0, 20.0);
        for _ in 0..50 {
            let k = 0.5 * (low + high);
            let width = self.variance_at(k, years)?.sqrt();
            if 0.5 * width - k / width > wanted { low = k } else { high = k }
        }
        (low > -20.0 && high < 20.0).then(|| forward * low.exp())
    }
}
