//! Prices and sensitivities of contracts.

use super::Surface;
use crate::market::{Contract, ExerciseStyle, OptionType, Symbol, american::Horizon, black};

/// The relative bump behind an American option's sensitivities.
const BUMP: f64 = 1e-3;

/// A contract's value, with the inputs that gave it.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Valuation {
    /// The time to expiry.
    pub years: f64,
    /// The forward price of the underlying.
    pub forward: f64,
    /// The discount factor.
    pub discount: f64,
    /// The Black volatility of the European option.
    pub implied_vol: f64,
    /// The value in the contract's own exercise style.
    pub price: f64,
    /// The [band](Surface::band) around `implied_vol`.
    pub band: f64,
}

impl Surface {
    /// Values a contract, listed or not, by its root's expiry time and exercise style. A root
    /// that was not quoted expires at the close, in the style of the nearest expiry. A reduced-value
    /// root's strike, forward and price are in its own points.
    pub fn value(&self, contract: &Contract) -> Option<Valuation> {
        let Contract { root, expiration, strike, option_type } = *contract;
        let years = self.years_to(root, expiration)?;
        let scale = self.scale_of(root);
        let strike = strike * scale;
        Some(Valuation {
            years,
            forward: self.forward(years)? / scale,
            discount: self.discount(years)?,
            implied_vol: self.implied_vol(strike, years)?,
            price: self.price(option_type, self.style_of(root)?, strike, years)? / scale,
            band: self.band(strike, years)?,
        })
    }

    pub(super) fn style_of(&self, root: Symbol) -> Option<ExerciseStyle> {
        Some(self.root(root).or_else(|| self.root(self.expiries.first()?.root))?.exercise_style)
    }

    /// The present value of an option.
    pub fn price(&self, option_type: OptionType, style: ExerciseStyle, strike: f64, years: f64) -> Option<f64> {
        self.with_terms(strike, years, |horizon, width| match style {
            ExerciseStyle::European => horizon.discount * black::price(option_type, horizon.forward, strike, width),
            ExerciseStyle::American => horizon.price(option_type, strike, width),
        })
    }

    /// The change in [`price`](Self::price) per unit of spot, with the strike's volatility and
    /// the cash dividends held still. For an option on a future, it is per unit of that future.
    pub fn delta(&self, option_type: OptionType, style: ExerciseStyle, strike: f64, years: f64) -> Option<f64> {
        self.with_terms(strike, years, |horizon, width| {
            let Horizon { spot, forward, discount, .. } = horizon;
            let forward_per_spot = forward / horizon.lognormal_part();
            let sign = option_type.sign();
            let moved = |by: f64| {
                Horizon { spot: spot + by, forward: forward + by * forward_per_spot, ..horizon }.price(
                    option_type,
                    strike,
                    width,
                )
            };
            let step = 10.0 * BUMP * spot * width.min(1.0);
            match style {
                ExerciseStyle::European => {
                    sign * discount * forward_per_spot * black::normal_cdf(sign * black::d1(forward, strike, width))
                }
                ExerciseStyle::American => (moved(step) - moved(-step)) / (2.0 * step),
            }
        })
    }

    /// The change in [`price`](Self::price) per unit of volatility: divide by 100 for one point.
    pub fn vega(&self, option_type: OptionType, style: ExerciseStyle, strike: f64, years: f64) -> Option<f64> {
        self.with_terms(strike, years, |horizon, width| {
            let scaled = |by: f64| horizon.price(option_type, strike, width * (1.0 + by));
            let per_width = match style {
                ExerciseStyle::European => horizon.discount * black::vega(horizon.forward, strike, width),
                ExerciseStyle::American => (scaled(BUMP) - scaled(-BUMP)) / (2.0 * BUMP * width),
            };
            per_width * years.sqrt()
        })
    }

    pub(super) fn with_terms(
        &self,
        strike: f64,
        years: f64,
        compute: impl FnOnce(Horizon<'_>, f64) -> f64,
    ) -> Option<f64> {
        let width = self.total_variance(strike, years)?.sqrt();
        let (forward, discount) = (self.forward(years)?, self.discount(years)?);
        // Exercise delivers the expiry's own future, which pays nothing.
        let (spot, dividends) =
            if self.is_on_futures() { (forward, Vec::new()) } else { (self.spot?, self.payouts().collect()) };
        Some(compute(Horizon { spot, forward, discount, years, dividends: &dividends }, width))
            .filter(|value| value.is_finite())
    }
}
