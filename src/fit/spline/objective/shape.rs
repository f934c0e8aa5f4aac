//! What is expected of the smiles before their quotes are seen. f is ln σ as a function of z.

use ndarray::Array2;

use super::loss::{Loss, Penalty, Sum};
use crate::{
    fit::{
        spline::{basis::Basis, smiles::Smiles, system::Row},
        tuning::prior as tuned,
    },
    market::vector,
};

/// The differences of coefficients with these weights. One of order n is spacingⁿ times the nth derivative.
fn differences<const L: usize>(basis: Basis, values: [f64; L]) -> impl Iterator<Item = Row<L>> {
    (0..=basis.coefficients() - L).map(move |start| Row { start, values })
}

/// The deviation of a difference of `order` whose derivative has `deviation` over a unit of z.
fn per_difference(basis: Basis, order: i32, deviation: f64, stiffness: f64) -> f64 {
    deviation * basis.spacing.powi(order) / (basis.spacing * stiffness).sqrt()
}

/// A smile is smooth: f′, f″ and f‴ are small.
#[derive(Debug, Clone, Copy)]
pub(in crate::fit::spline) struct Roughness {
    /// A factor on its weight.
    pub stiffness: f64,
}

impl Penalty for Roughness {
    fn within(&self, smiles: &Smiles, expiry: usize, sum: &mut impl Sum) {
        let (basis, unknowns) = (smiles.basis, smiles.unknowns(expiry));
        let loss = |order, deviation| Loss::square(per_difference(basis, order, deviation, self.stiffness));
        let (skew, bend, twist) = (loss(1, tuned::SKEW), loss(2, tuned::BEND), loss(3, tuned::TWIST));
        differences(basis, [-1.0, 1.0]).for_each(|row| sum.within(expiry, row, row.dot(unknowns), skew));
        differences(basis, [1.0, -2.0, 1.0]).for_each(|row| sum.within(expiry, row, row.dot(unknowns), bend));
        differences(basis, [-1.0, 3.0, -3.0, 1.0]).for_each(|row| sum.within(expiry, row, row.dot(unknowns), twist));
    }
}

/// A smile keeps yesterday's shape, whatever its level: the change in f′ is small.
#[derive(Debug, Clone, Copy)]
pub(in crate::fit::spline) struct Overnight<'a> {
    pub yesterday: &'a Array2<f64>,
    pub stiffness: f64,
}

impl Penalty for Overnight<'_> {
    fn within(&self, smiles: &Smiles, expiry: usize, sum: &mut impl Sum) {
        let (now, then) = (smiles.unknowns(expiry), row_of(self.yesterday, expiry));
        let loss = Loss::square(per_difference(smiles.basis, 1, tuned::SKEW_OVERNIGHT, self.stiffness));
        differences(smiles.basis, [-1.0, 1.0])
            .for_each(|row| sum.within(expiry, row, row.dot(now) - row.dot(then), loss));
    }
}

/// Neighbouring expiries are alike: in f′, and in level but for the step that yesterday had.
#[derive(Debug, Clone, Copy)]
pub(in crate::fit::spline) struct Neighbours<'a> {
    pub yesterday: Option<&'a Array2<f64>>,
    pub stiffness: f64,
}

impl Penalty for Neighbours<'_> {
    fn across(&self, smiles: &Smiles, earlier: usize, sum: &mut impl Sum) {
        let gap = tuned::LEAST_GAP + vector::ln(smiles.frames[earlier + 1].years / smiles.frames[earlier].years);
        let (from, to) = (smiles.unknowns(earlier), smiles.unknowns(earlier + 1));
        let loss = Loss::square(per_difference(smiles.basis, 1, tuned::SKEW_ACROSS * gap.sqrt(), self.stiffness));
        for row in differences(smiles.basis, [-1.0, 1.0]) {
            sum.across(earlier, [row.scaled(-1.0), row], row.dot(to) - row.dot(from), loss);
        }
        let row = smiles.basis.level_row();
        let known =
            self.yesterday.map_or(0.0, |then| row.dot(row_of(then, earlier + 1)) - row.dot(row_of(then, earlier)));
        let step = row.dot(to) - row.dot(from) - known;
        sum.across(earlier, [row.scaled(-1.0), row], step, Loss::absolute(tuned::LEVEL_ACROSS * gap.sqrt()));
    }
}

/// The array is made, and stays, in standard layout.
fn row_of(theta: &Array2<f64>, expiry: usize) -> &[f64] {
    theta.row(expiry).to_slice().unwrap_or_default()
}
