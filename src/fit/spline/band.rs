//! The error band: the fit's own uncertainty, and the scatter of sound quotes around it.

use super::{prices::Marks, solver::Solver};
use crate::{
    fit::book::Slice,
    market::{OptionType, vector},
    surface::Shape,
};

/// Deviations in half of the band. Nine in ten normal errors lie within 1.64, but the misses of
/// real quotes have heavier tails.
const DEVIATIONS: f64 = 2.3;

/// The share of the chain's noise that is added to each quote's own miss, which the fit has seen.
const SPREAD_SHARE: f64 = 0.6;

/// The widest half-band, as a share of the volatility.
const WIDEST: f64 = 1.0;

impl Solver {
    /// Each expiry's published smile.
    pub fn shapes(&mut self) -> Option<Vec<Shape>> {
        // Without the no-arbitrage conditions and the damping, whose stiffness is no knowledge of the market.
        self.prior.damping = 1.0;
        self.system.clear();
        self.assemble();
        let covariances = self.system.covariances()?;
        let (lattice, mut offset) = (self.curves.lattice, 0);
        let shape = |(index, (slice, marks)): (usize, (&Slice, &Marks))| {
            let residuals = &self.residuals[offset..offset + slice.entries.len()];
            offset += residuals.len();
            let scatter = self.scatter(slice, marks, residuals);
            self.curves.curve(index).shape(|knot| {
                let row = lattice.row(knot as f64);
                let cell = |a: usize, b: usize| {
                    row.values[a] * row.values[b] * covariances[[index, row.start + a, row.start + b]]
                };
                let variance: f64 = (0..16).map(|at| cell(at / 4, at % 4)).sum();
                vector::bounded(DEVIATIONS * (variance + scatter[knot]).sqrt(), 0.0, WIDEST)
            })
        };
        Some(self.book.slices.iter().zip(&self.marks).enumerate().map(shape).collect())
    }

    /// By knot, the variance in ln σ of the believed out-of-the-money quotes near it. Each
    /// quote's own miss is blended with what its spread suggests, as a few misses say little.
    fn scatter(&self, slice: &Slice, marks: &Marks, residuals: &[f64]) -> Vec<f64> {
        let mut sums = vec![(0.0, 0.0); self.curves.lattice.coefficients()];
        for ((entry, mark), residual) in slice.entries.iter().zip(&marks.quotes).zip(residuals) {
            let out_of_the_money =
                entry.option_type == OptionType::out_of_the_money(slice.forward, slice.strike_of(entry));
            if out_of_the_money && entry.is_priced() && residual.abs() < self.knot.size {
                let miss = residual * residual + (SPREAD_SHARE * self.noise).powi(2);
                let variance = (miss / mark.slopes[0].powi(2)).min(WIDEST * WIDEST);
                let row = marks.rows[entry.strike as usize];
                for ((sum, weight), share) in sums[row.start..].iter_mut().zip(row.values) {
                    (*sum, *weight) = (*sum + share.abs() * variance, *weight + share.abs());
                }
            }
        }
        // Knot i is the centre of coefficient i + 1. Unquoted knots take after the nearest quoted.
        let nearest = |knot: usize| {
            let quoted = sums.iter().enumerate().filter(|(_, (_, weight))| *weight > 0.05);
            quoted.min_by_key(|(at, _)| at.abs_diff(knot + 1)).map_or(0.0, |(_, (sum, weight))| sum / weight)
        };
        (0..=self.curves.lattice.pieces()).map(nearest).collect()
    }
}
