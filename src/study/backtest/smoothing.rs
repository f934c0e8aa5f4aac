//! The strongest simple peer: a robust smoothing spline through each expiry's volatilities.
//!
//! ln σ of the out-of-the-money quotes is fitted on cubic B-splines in asinh(k / σ√T), with weights from
//! the spreads, a penalty on second differences that generalised cross-validation chooses, and Tukey's
//! biweight against outliers. Expiries know nothing of one another, nor of arbitrage.

use ndarray::{Array1, Array2, s};

use crate::{
    fit::model::Sample,
    market::{OptionType, black},
    rectify::{median, quantile},
    surface::{Node, Shape, Smile, Surface},
};

/// One piece for this many quotes, within these bounds.
const QUOTES_PER_PIECE: usize = 3;
const PIECES: (usize, usize) = (2, 24);

/// Fewer quotes than this get a flat smile.
const LEAST_QUOTES: usize = 4;

/// The penalties that are tried, as powers of ten of the mean weight on a coefficient.
const PENALTIES: std::ops::RangeInclusive<i32> = -4..=3;

/// The biweight has many minima, so it starts from rounds of absolute loss on a stiff curve.
const ABSOLUTE_ROUNDS: usize = 6;
const BIWEIGHT_ROUNDS: usize = 4;

/// Where the biweight reaches zero, in median absolute residuals: 4.685 normal deviations.
const CUT_OFF: f64 = 4.685 * 1.4826;

/// A quote as the spline sees it.
#[derive(Clone, Copy)]
struct Point {
    k: f64,
    log_vol: f64,
    /// Half its spread, in ln σ.
    noise: f64,
}

/// `surface`, which gives the forwards and the roll, with each smile smoothed from `sample` in place of its own.
pub(super) fn smooth(mut surface: Surface, sample: &Sample) -> Surface {
    let (mut used, mut dropped) = (0, 0);
    for expiry in &mut surface.expiries {
        let own = sample.observations.iter().filter(|quote| sample.terms[quote.term].years == expiry.years);
        let points = own.filter_map(|quote| {
            let (term, strike) = (sample.terms[quote.term], quote.contract.strike);
            let is_outside = quote.contract.option_type == OptionType::out_of_the_money(term.forward, strike);
            let vol = quote.vol.filter(|_| is_outside)?;
            let width = vol * term.years.sqrt();
            let noise = quote.half_spread / (term.discount * width * black::vega(term.forward, strike, width));
            Some(Point { k: (strike / expiry.forward).ln(), log_vol: vol.ln(), noise: noise.clamp(1e-3, 1.0) })
        });
        let points: Vec<_> = points.collect();
        if let Some((smile, outliers)) = smile(&points, expiry.years).or_else(|| flat(&points, expiry.years)) {
            expiry.smile = smile;
            (used, dropped) = (used + points.len() as u32, dropped + outliers);
        }
    }
    (surface.quality.fitted, surface.quality.rectified) = (used, dropped);
    (surface.calendar_floor, surface.roll_score) = (false, None);
    surface
}

fn level(points: &[Point]) -> Option<f64> {
    (!points.is_empty()).then(|| median(points.iter().map(|point| point.log_vol).collect()).exp())
}

fn flat(points: &[Point], years: f64) -> Option<(Smile, u32)> {
    let (implied_vol, band) = (level(points)?, 0.0);
    let scale = implied_vol * years.sqrt();
    let nodes = [-scale, scale].map(|log_moneyness| Node { log_moneyness, implied_vol, band }).into();
    Some((Smile::new(years, Shape { centre: 0.0, scale, nodes, left_slope: 0.0, right_slope: 0.0 }).ok()?, 0))
}

/// The smile, and the number of quotes that were left no weight.
fn smile(points: &[Point], years: f64) -> Option<(Smile, u32)> {
    let scale = level(points).filter(|_| points.len() >= LEAST_QUOTES)? * years.sqrt();
    let z: Vec<f64> = points.iter().map(|point| (point.k / scale).asinh()).collect();
    let (low, high) = (z.iter().copied().reduce(f64::min)?, z.iter().copied().reduce(f64::max)?);
    let pieces = (points.len() / QUOTES_PER_PIECE).clamp(PIECES.0, PIECES.1);
    let step = Some((high - low) / pieces as f64).filter(|&step| step > 0.0)?;
    let mut basis = Array2::zeros((points.len(), pieces + 3));
    for (mut row, z) in basis.rows_mut().into_iter().zip(z) {
        let piece = (((z - low) / step) as usize).min(pieces - 1);
        let (t, outer) = ((z - low) / step - piece as f64, |t: f64| t.powi(3) / 6.0);
        let inner = |t: f64| 2.0 / 3.0 - t * t + 0.5 * t.powi(3);
        row.slice_mut(s![piece..piece + 4]).assign(&ndarray::arr1(&[
            outer(1.0 - t),
            inner(t),
            inner(1.0 - t),
            outer(t),
        ]));
    }
    let values: Array1<f64> = points.iter().map(|point| point.log_vol).collect();
    let noises: Array1<f64> = points.iter().map(|point| point.noise).collect();

    // A quote's spread in volatility depends on its own price, so the first rounds do not trust it.
    let (mut weights, mut coefficients) = (Array1::ones(points.len()), Array1::zeros(0));
    for round in 0..ABSOLUTE_ROUNDS + BIWEIGHT_ROUNDS {
        let is_start = round < ABSOLUTE_ROUNDS;
        coefficients = solve(&basis, &values, &weights, if is_start { 0..=0 } else { PENALTIES })?;
        let misses = (&values - &basis.dot(&coefficients)).mapv(f64::abs);
        weights = if round + 1 < ABSOLUTE_ROUNDS {
            misses.mapv(|miss| miss.max(1e-3).recip())
        } else {
            let units =
                if is_start { Array1::from_elem(points.len(), median(noises.to_vec())) } else { noises.clone() };
            let scaled = &misses / &units;
            let cut_off = CUT_OFF * median(scaled.to_vec()).max(1.0);
            scaled.mapv(|miss| (1.0 - (miss / cut_off).powi(2)).max(0.0).powi(2)) / noises.mapv(|noise| noise * noise)
        };
    }

    let misses = (&values - &basis.dot(&coefficients)).into_iter().zip(&weights);
    let mut misses: Vec<f64> = misses.filter(|(_, weight)| **weight > 0.0).map(|(miss, _)| miss.abs()).collect();
    misses.sort_by(f64::total_cmp);
    let (c, band) = (&coefficients, quantile(&misses, 0.9));
    let node = |knot: usize| {
        let implied_vol = ((c[knot] + 4.0 * c[knot + 1] + c[knot + 2]) / 6.0).exp();
        Node { log_moneyness: scale * (low + step * knot as f64).sinh(), implied_vol, band: band * implied_vol }
    };
    let slope = |knot: usize| {
        let Node { log_moneyness, implied_vol, .. } = node(knot);
        implied_vol.powi(2) * years * (c[knot + 2] - c[knot]) / (step * log_moneyness.hypot(scale))
    };
    let nodes = (0..=pieces).map(node).collect();
    let shape = Shape { centre: 0.0, scale, nodes, left_slope: slope(0), right_slope: slope(pieces) };
    Some((Smile::new(years, shape).ok()?, (points.len() - misses.len()) as u32))
}

/// The weighted least-squares coefficients, at the penalty with the best generalised cross-validation score.
fn solve(
    basis: &Array2<f64>,
    values: &Array1<f64>,
    weights: &Array1<f64>,
    penalties: impl Iterator<Item = i32>,
) -> Option<Array1<f64>> {
    let (size, count) = (basis.ncols(), weights.iter().filter(|&&weight| weight > 0.0).count() as f64);
    let weighted = &basis.t() * weights;
    let (normal, right) = (weighted.dot(basis), weighted.dot(values));
    let differences = Array2::from_shape_fn((size - 2, size), |(row, column)| {
        column.checked_sub(row).and_then(|offset| [1.0, -2.0, 1.0].get(offset).copied()).unwrap_or(0.0)
    });
    let roughness = differences.t().dot(&differences) * normal.diag().mean()?;
    let fits = penalties.filter_map(|power| {
        let inverse = inverse(&normal + &(&roughness * 10_f64.powi(power)))?;
        let (coefficients, freedom) = (inverse.dot(&right), (&inverse * &normal).sum());
        let squares = (values - &basis.dot(&coefficients)).mapv(|miss| miss * miss).dot(weights);
        // Counting each degree of freedom 1.4 times keeps small samples from being interpolated (Kim and Gu 2004).
        Some((squares / (count - 1.4 * freedom).max(1e-3).powi(2), coefficients))
    });
    fits.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, coefficients)| coefficients)
}

/// The inverse of a positive definite matrix, by Gauss-Jordan elimination.
fn inverse(mut matrix: Array2<f64>) -> Option<Array2<f64>> {
    for at in 0..matrix.nrows() {
        let pivot = Some(std::mem::replace(&mut matrix[[at, at]], 1.0)).filter(|&pivot| pivot > 0.0)?;
        matrix.row_mut(at).mapv_inplace(|entry| entry / pivot);
        let row = matrix.row(at).to_owned();
        for (_, mut other) in matrix.rows_mut().into_iter().enumerate().filter(|(place, _)| *place != at) {
            let factor = std::mem::take(&mut other[at]);
            other.scaled_add(-factor, &row);
        }
    }
    Some(matrix)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_smile_is_recovered_through_a_fifth_of_gross_outliers() {
        let vol = |k: f64| 0.2 - 0.3 * k + 0.8 * k * k;
        let point = |step: i32| {
            let (k, factor) = (0.01 * f64::from(step), if step.rem_euclid(5) == 2 { 1.8 } else { 1.0 });
            Point { k, log_vol: (factor * vol(k)).ln() + 0.002 * f64::from(7 * step).sin(), noise: 0.005 }
        };
        let (smile, outliers) = smile(&(-30..=30).map(point).collect::<Vec<_>>(), 0.25).unwrap();
        assert_eq!(outliers, 12);
        for k in [-0.285, -0.1, 0.005, 0.17, 0.27] {
            assert!(((smile.jet(k).value / 0.25).sqrt() / vol(k) - 1.0).abs() < 0.004, "{k}");
        }
    }
}
