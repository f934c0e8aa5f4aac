//! The paper's two measures of a surface, and their summary over many fits.

use serde::Serialize;

use crate::{
    market::{Price, Quote, black},
    rectify::{quantile, relative_error},
    surface::{RollScore, Surface},
};

/// The paper's grid of days for ∇Ŝ.
const DAYS: [f64; 11] = [10.0, 30.0, 60.0, 91.0, 122.0, 152.0, 182.0, 273.0, 365.0, 547.0, 730.0];
/// Its grid ends at deltas of ±1, which no strike has; they are taken this far inside.
const EDGE: f64 = 0.01;

/// One surface against one set of quotes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Score {
    pub mape: f64,
    /// `None` for a surface that failed.
    pub gradient: Option<f64>,
    /// `None` where no quote has both sides.
    pub inside_spread: Option<f64>,
    pub inside_band: f64,
    pub rectified: f64,
    /// What the next day's fit made of it.
    pub own: Option<RollScore>,
}

impl Score {
    /// `None` if there is nothing to score. A quote that gets no answer is a 100% error.
    pub fn new<'a>(surface: &Surface, targets: impl Iterator<Item = (&'a Quote, f64)>) -> Option<Self> {
        let (mut errors, mut in_spread, mut in_band) = (Vec::new(), Vec::new(), Vec::new());
        for (quote, vol) in targets {
            let value = surface.value(&quote.contract);
            errors.push(value.map_or(1.0, |value| relative_error(value.implied_vol, vol)));
            in_band.push(f64::from(value.is_some_and(|value| (value.implied_vol - vol).abs() <= value.band)));
            if let Price::Market { bid: Some(bid), ask: Some(ask) } = quote.price {
                in_spread.push(f64::from(value.is_some_and(|value| (bid..=ask).contains(&value.price))));
            }
        }
        Some(Self {
            mape: mean(errors)?,
            gradient: gradient(|years, delta| vol_at_delta(surface, years, delta)),
            inside_spread: mean(in_spread),
            inside_band: mean(in_band)?,
            rectified: surface.quality.rectified_fraction(),
            own: None,
        })
    }
}

/// ∇Ŝ of `vol(years, call-equivalent delta)`. The paper's 40 deltas run through the puts, −1 to
/// −0.05, and then the calls, 0.05 to 1; in call-equivalent steps, 0 to 19 and then 1 to 20.
fn gradient(vol: impl Fn(f64, f64) -> Option<f64>) -> Option<f64> {
    let row = |days: f64| {
        let at = |step: u8| vol(days / 365.0, (f64::from(step) / 20.0).clamp(EDGE, 1.0 - EDGE));
        let vols = (0..=20).map(at).collect::<Option<Vec<f64>>>()?;
        Some([&vols[..20], &vols[1..]].concat())
    };
    let grid = DAYS.into_iter().map(row).collect::<Option<Vec<_>>>()?;
    let cell =
        |rows: &[Vec<f64>], at: usize| (rows[1][at] - rows[0][at]).powi(2) + (rows[0][at + 1] - rows[0][at]).powi(2);
    Some(grid.windows(2).flat_map(|rows| (0..39).map(move |at| 0.5 * cell(rows, at))).sum())
}

/// The volatility at a forward delta: the one nearest the money, if arbitrage makes several.
fn vol_at_delta(surface: &Surface, years: f64, delta: f64) -> Option<f64> {
    let (wanted, width) = (black::normal_quantile(delta), |k: f64| Some(surface.variance_at(k, years)?.sqrt()));
    let below = |k: f64| width(k).map(|width| 0.5 * width - k / width > wanted);
    let upward = below(0.0)?;
    let (mut near, mut far) = (0.0, if upward { 0.25 } else { -0.25 } * width(0.0)?);
    while below(far)? == upward && far.abs() < 10.0 {
        (near, far) = (far, 1.5 * far);
    }
    for _ in 0..14 {
        let middle = 0.5 * (near + far);
        if below(middle)? == upward { near = middle } else { far = middle }
    }
    Some(width(0.5 * (near + far))? / years.sqrt())
}

/// The mean, if there are any values.
pub(in crate::study) fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.into_iter().fold((0.0, 0_u32), |(sum, count), value| (sum + value, count + 1));
    (count > 0).then(|| sum / f64::from(count))
}

/// The columns of the paper's tables.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Spread {
    /// The 0.5% quantile.
    pub q005: f64,
    /// The 5% quantile.
    pub q05: f64,
    /// The median.
    pub median: f64,
    /// The mean.
    pub mean: f64,
    /// The 95% quantile.
    pub q95: f64,
    /// The 99.5% quantile.
    pub q995: f64,
}

impl Spread {
    pub(super) fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let mut values: Vec<f64> = values.collect();
        values.sort_unstable_by(f64::total_cmp);
        let mean = mean(values.iter().copied())?;
        let [q005, q05, median, q95, q995] = [0.005, 0.05, 0.5, 0.95, 0.995].map(|share| quantile(&values, share));
        Some(Self { q005, q05, median, mean, q95, q995 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gradient_of_a_tilted_plane_is_the_papers_sum() {
        // Per row: one step of 0.04, 36 of 0.05, the return from 0.95 to 0.05, and another of 0.04.
        let by_delta = 10.0 * (2.0 * 0.04_f64.powi(2) + 36.0 * 0.05_f64.powi(2) + 0.9_f64.powi(2)) / 2.0;
        assert!((gradient(|_, delta| Some(delta)).unwrap() - by_delta).abs() < 1e-12);
        assert!((gradient(|years, _| Some(f64::from(years > 0.5))).unwrap() - 39.0 / 2.0).abs() < 1e-12);
    }
}
