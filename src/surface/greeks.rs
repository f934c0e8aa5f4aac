//! Gamma and theta. As for delta and vega, the strike's volatility is held still.

use super::Surface;
use crate::market::{
    ExerciseStyle, OptionType,
    american::{Horizon, Payout},
    black,
};

/// An American gamma moves the spot by this many standard deviations. Less would show the tree's steps.
const GAMMA_STEP: f64 = 0.1;
/// Theta lets this share of the time to expiry pass.
const THETA_STEP: f64 = 1e-4;

impl Surface {
    /// The change in [`delta`](Self::delta) per unit of spot.
    pub fn gamma(&self, option_type: OptionType, style: ExerciseStyle, strike: f64, years: f64) -> Option<f64> {
        self.with_terms(strike, years, |horizon, width| {
            let (Horizon { spot, forward, discount, .. }, lognormal) = (horizon, horizon.lognormal_part());
            let moved = |by: f64| {
                let horizon = Horizon { spot: spot + by, forward: forward * (1.0 + by / lognormal), ..horizon };
                horizon.price(option_type, strike, width)
            };
            let step = GAMMA_STEP * lognormal * width.min(1.0);
            match style {
                ExerciseStyle::European => discount * black::vega(forward, strike, width) / (lognormal.powi(2) * width),
                ExerciseStyle::American => (moved(step) - 2.0 * moved(0.0) + moved(-step)) / step.powi(2),
            }
        })
    }

    /// The change in [`price`](Self::price) per year that passes, at a constant spot, rate and
    /// yield. Variance does not accrue evenly: for the decay over a given night or event, [`roll`](Self::roll).
    pub fn theta(&self, option_type: OptionType, style: ExerciseStyle, strike: f64, years: f64) -> Option<f64> {
        self.with_terms(strike, years, |horizon, width| {
            // Stopping short of the next ex-date keeps its drop out of the difference.
            let step = horizon.dividends.iter().fold(THETA_STEP * years, |step, payout| step.min(0.5 * payout.years));
            let after = |passed: f64| {
                let left = 1.0 - passed / years;
                let dividends: Vec<_> =
                    horizon.dividends.iter().map(|payout| Payout { years: payout.years - passed, ..*payout }).collect();
                let discount = horizon.discount.powf(left);
                let mut later = Horizon { discount, years: years - passed, dividends: &dividends, ..horizon };
                later.forward = later.lognormal_part() * (horizon.forward / horizon.lognormal_part()).powf(left);
                match style {
                    ExerciseStyle::European => {
                        discount * black::price(option_type, later.forward, strike, width * left.sqrt())
                    }
                    ExerciseStyle::American => later.price(option_type, strike, width * left.sqrt()),
                }
            };
            (after(step) - after(-step)) / (2.0 * step)
        })
    }
}
