//! Black's formula and its exact inverse.
//!
//! Prices here are undiscounted. `width` is the total volatility, σ√T.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use implied_vol::{DefaultSpecialFn, ImpliedBlackVolatilityNormalised, PriceBlackScholesNormalised};

use super::OptionType;

pub(crate) fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x * FRAC_1_SQRT_2)
}

pub(crate) fn normal_pdf(x: f64) -> f64 {
    (-0.5 * x * x).exp() / TAU.sqrt()
}

/// The `x` at which [`normal_cdf`] is `probability`.
pub(crate) fn normal_quantile(probability: f64) -> f64 {
    <DefaultSpecialFn as implied_vol::SpecialFn>::inverse_norm_cdf(probability)
}

pub(crate) fn intrinsic(option_type: OptionType, forward: f64, strike: f64) -> f64 {
    (option_type.sign() * (forward - strike)).max(0.0)
}

pub(crate) fn d1(forward: f64, strike: f64, width: f64) -> f64 {
    (forward / strike).ln() / width + 0.5 * width
}

pub(crate) fn price(option_type: OptionType, forward: f64, strike: f64, width: f64) -> f64 {
    let formula = PriceBlackScholesNormalised::builder().log_moneyness((forward / strike).ln()).total_volatility(width);
    let time_value = formula.build().map_or(0.0, |formula| formula.calculate::<DefaultSpecialFn>());
    intrinsic(option_type, forward, strike) + time_value * (forward * strike).sqrt()
}

/// The derivative of [`price`] in `width`.
pub(crate) fn vega(forward: f64, strike: f64, width: f64) -> f64 {
    forward * normal_pdf(d1(forward, strike, width))
}

/// The positive width at which [`price`] gives `price`, if there is one.
pub(crate) fn implied_width(option_type: OptionType, forward: f64, strike: f64, price: f64) -> Option<f64> {
    let time_value = price - intrinsic(option_type, forward, strike);
    ImpliedBlackVolatilityNormalised::builder()
        .log_moneyness((forward / strike).ln())
        .normalised_price(time_value / (forward * strike).sqrt())
        .build()?
        .calculate::<DefaultSpecialFn>()
        .filter(|width| *width > 0.0 && width.is_finite())
}

#[cfg(test)]
mod tests {
    use super::{OptionType::*, *};

    #[test]
    fn prices_match_the_textbook_formula() {
        for (strike, width) in [(60.0, 0.3), (100.0, 0.02), (130.0, 0.8)] {
            let d1 = d1(100.0, strike, width);
            let call = 100.0 * normal_cdf(d1) - strike * normal_cdf(d1 - width);
            assert!((price(Call, 100.0, strike, width) - call).abs() < 1e-12);
            assert!((price(Put, 100.0, strike, width) - (call - 100.0 + strike)).abs() < 1e-12);
        }
    }

    #[test]
    fn inversion_recovers_the_width_far_into_the_wings() {
        for (strike, width) in [(20.0, 0.1), (99.0, 0.001), (100.0, 2.0), (900.0, 0.2)] {
            let side = OptionType::out_of_the_money(100.0, strike);
            let found = implied_width(side, 100.0, strike, price(side, 100.0, strike, width)).unwrap();
            assert!((found / width - 1.0).abs() < 1e-12);
        }
    }

    #[test]
    fn prices_outside_the_bounds_have_no_width() {
        for price in [9.0, 10.0, 100.0, 101.0, f64::NAN] {
            assert_eq!(implied_width(Call, 100.0, 90.0, price), None);
        }
    }
}
