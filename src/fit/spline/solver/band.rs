//! The error band: the fit's own uncertainty, and the scatter of sound quotes around it.

use super::Solver;
use crate::{
    fit::tuning::band as tuned,
    market::{OptionType, vector},
    surface::Shape,
};

impl Solver<'_> {
    /// Each expiry's published smile.
    pub fn shapes(&mut self) -> Option<Vec<Shape>> {
        // Without the conditions and nearly all of the damping, whose stiffness is no knowledge of the market.
        self.system.clear();
        self.assemble(1.0);
        let covariances = self.system.covariances()?;
        let shape = |(index, residuals): (usize, &[f64])| {
            let scatter = self.scatter(index, residuals);
            self.smiles.spline(index).shape(|knot| {
                let row = self.smiles.basis.row(knot as f64);
                let cell = |a: usize, b: usize| {
                    row.values[a] * row.values[b] * covariances[[index, row.start + a, row.start + b]]
                };
                let variance: f64 = (0..16).map(|at| cell(at / 4, at % 4)).sum();
                vector::bounded(tuned::DEVIATIONS * (variance + scatter[knot]).sqrt(), 0.0, tuned::WIDEST)
            })
        };
        Some(self.residuals_by_expiry().enumerate().map(shape).collect())
    }

    /// By knot, the variance in ln σ of the believed out-of-the-money quotes near it. Each
    /// quote's own miss is blended with what its spread suggests, as a few misses say little.
    fn scatter(&self, index: usize, residuals: &[f64]) -> Vec<f64> {
        let (slice, marks, forward) =
            (&self.prior.chain.slices[index], &self.marks[index], self.smiles.spline(index).forward());
        let mut sums = vec![(0.0, 0.0); self.smiles.basis.coefficients()];
        for (at, (entry, residual)) in slice.entries.iter().zip(residuals).enumerate() {
            let out_of_the_money = entry.option_type == OptionType::out_of_the_money(forward, slice.strike_of(entry));
            if out_of_the_money && entry.is_priced() && residual.abs() < self.knot.size {
                let miss = residual * residual + (tuned::SPREAD_SHARE * self.noise).powi(2);
                let variance = (miss / marks.of(at).slopes[0].powi(2)).min(tuned::WIDEST.powi(2));
                let row = marks.rows[entry.strike as usize];
                for ((sum, weight), share) in sums[row.start..].iter_mut().zip(row.values) {
                    (*sum, *weight) = (*sum + share.abs() * variance, *weight + share.abs());
                }
            }
        }
        // Knot i is the centre of coefficient i + 1. Unquoted knots take after the nearest quoted.
        let nearest = |knot: usize| {
            let quoted = sums.iter().enumerate().filter(|(_, (_, weight))| *weight > tuned::LEAST_WEIGHT);
            quoted.min_by_key(|(at, _)| at.abs_diff(knot + 1)).map_or(0.0, |(_, (sum, weight))| sum / weight)
        };
        (0..=self.smiles.basis.pieces()).map(nearest).collect()
    }
}
