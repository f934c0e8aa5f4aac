//! A first rate for every expiry. The spline's solver refines it together with the smiles.

use super::parity::{self, Pair};
use crate::{
    fit::{
        robust::{median, repeated_median_slope, spread_out, weighted_median},
        screen::{Screened, Slice},
        tuning::carry as tuned,
    },
    surface::Surface,
};

/// Where the rates come from, which says how far the quotes may move them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::fit) enum RateSource {
    /// The quotes, a curve or the settings.
    Stated,
    /// The slope of European parity.
    Parity,
    Yesterday,
    /// The usual level of rates, or the growth of the forwards if that is more.
    Assumed,
}

/// Each expiry's discount factor.
pub(super) fn discounts(chain: &Screened, pairs: &[Vec<Pair>], yesterday: Option<&Surface>) -> (Vec<f64>, RateSource) {
    let slices = || chain.slices.iter().zip(pairs);
    let stated = || Some((median(chain.slices.iter().filter_map(|slice| slice.stated_rate))?, RateSource::Stated));
    let by_parity = || {
        let rate = |(slice, pairs): (&Slice, &Vec<Pair>)| {
            Some((-parity::slope(slice, pairs)?.ln() / slice.years, slice.years))
        };
        let rates = slices().filter(|(slice, _)| !slice.american).filter_map(rate);
        Some((weighted_median(rates.filter(|(rate, _)| tuned::FOUND_RATES.contains(rate)))?, RateSource::Parity))
    };
    let remembered = || {
        let rate = yesterday?.expiries().last().map(|last| -last.discount.ln() / last.years);
        Some((rate.filter(|rate| tuned::FOUND_RATES.contains(rate))?, RateSource::Yesterday))
    };
    // Early exercise flattens the slope of parity, but a share's forward grows at the rate at most.
    let assumed = || {
        let point = |(slice, pairs): (&Slice, &Vec<Pair>)| {
            Some((slice.years, parity::elect(&parity::votes(slice, pairs, 1.0, None), None)?.value.ln()))
        };
        let points: Vec<_> = slices().filter(|_| !chain.is_on_futures()).filter_map(point).collect();
        (growth_rate(&points).clamp(tuned::USUAL_RATE, tuned::HIGHEST_ASSUMED_RATE), RateSource::Assumed)
    };
    let (rate, source) = stated().or_else(by_parity).or_else(remembered).unwrap_or_else(assumed);
    (chain.slices.iter().map(|slice| (-slice.stated_rate.unwrap_or(rate) * slice.years).exp()).collect(), source)
}

/// The slope of `(years, y)`, shrunk toward zero where the growth over their span is small beside its noise.
pub(super) fn growth_rate(points: &[(f64, f64)]) -> f64 {
    let Some(&(span, _)) = points.last() else { return 0.0 };
    // The short expiries are many and close together, so their slopes are mostly noise.
    let mut spaced: Vec<(f64, f64)> = points.to_vec();
    spaced.dedup_by(|later, earlier| later.0 - earlier.0 < span / tuned::GROWTH_POINTS as f64);
    let spaced: Vec<_> = spread_out(&spaced, 2 * tuned::GROWTH_POINTS / 3).copied().collect();
    let slope = repeated_median_slope(&spaced).filter(|_| spaced.len() >= 3).unwrap_or(0.0);
    let growth = span * slope.abs().max(tuned::USUAL_RATE);
    slope.clamp(-tuned::STEEPEST_GROWTH, tuned::STEEPEST_GROWTH) / (1.0 + (tuned::GROWTH_NOISE / growth).powi(2))
}
