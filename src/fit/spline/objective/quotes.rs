//! The quotes' term: the absolute loss of those that the estimator leaves in place.

use multiversion::multiversion;

use super::loss::Loss;
use crate::{
    fit::{
        screen::Entry,
        spline::{
            basis::Basis,
            marks::Marks,
            system::{Row, System},
        },
    },
    rectify::Knot,
};

/// One expiry's quotes against its smile.
pub(in crate::fit::spline) struct Quotes<'a> {
    pub entries: &'a [Entry],
    pub marks: &'a Marks,
    pub residuals: &'a [f64],
    /// The place of the first residual among the whole chain's, to which the knot refers.
    pub offset: usize,
    pub knot: &'a Knot,
    /// The usual size of a sound quote's residual, below which the loss is a square.
    pub noise: f64,
}

impl Quotes<'_> {
    pub fn add(&self, basis: Basis, expiry: usize, weights: &mut Vec<f64>, system: &mut System) {
        weigh(self, weights);
        sum(self, weights, basis, expiry, system);
    }
}

/// The weight of each residual. A bound that holds has no residual and no weight, and a rectified quote has been
/// moved onto the fit, where it has none either. Nor has a stale one.
#[multiversion(targets("x86_64+avx2"))]
fn weigh(quotes: &Quotes<'_>, weights: &mut Vec<f64>) {
    weights.resize(quotes.residuals.len(), 0.0);
    let (size, loss) = (quotes.knot.size, Loss::absolute(quotes.noise));
    for (weight, &residual) in weights.iter_mut().zip(quotes.residuals) {
        *weight = if residual != 0.0 && residual.abs() <= size { loss.weight(residual) } else { 0.0 };
    }
    if let Some(weight) = quotes.knot.index.and_then(|index| weights.get_mut(index.wrapping_sub(quotes.offset))) {
        *weight *= quotes.knot.share;
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn sum(quotes: &Quotes<'_>, weights: &[f64], basis: Basis, block: usize, system: &mut System) {
    let Quotes { entries, marks, residuals, .. } = *quotes;
    let mut at = 0;
    while at < entries.len() {
        let start = marks.rows[entries[at].strike as usize].start;
        let mut sums = Sums::default();
        while let Some(row) =
            entries.get(at).map(|entry| &marks.rows[entry.strike as usize]).filter(|row| row.start == start)
        {
            let [by_vol, by_forward, by_discount] = marks.quotes[at].slopes;
            let weight = if entries[at].stale.is_none() { weights[at] } else { 0.0 };
            sums.add(row.values, by_vol, [by_forward, by_discount, residuals[at], 0.0], weight);
            at += 1;
        }
        sums.flush(start, basis.coefficients(), block, system);
    }
}

/// The normal equations of the quotes on one piece of the spline, kept in registers.
#[derive(Default)]
struct Sums {
    /// The four coefficients against each other, and against the rest: ln F, ln D and the residual.
    smile: [[f64; 4]; 4],
    smile_by_rest: [[f64; 4]; 3],
    /// ln F and ln D against the rest.
    carry_by_rest: [[f64; 4]; 2],
}

impl Sums {
    #[inline(always)]
    fn add(&mut self, basis: [f64; 4], by_vol: f64, rest: [f64; 4], weight: f64) {
        #[inline(always)]
        fn gain<const ROWS: usize>(sums: &mut [[f64; 4]; ROWS], down: [f64; 4], across: [f64; 4], factor: f64) {
            for (sums, down) in sums.iter_mut().zip(down) {
                for (sum, across) in sums.iter_mut().zip(across) {
                    *sum += down * (factor * across);
                }
            }
        }
        gain(&mut self.smile, basis, basis, weight * by_vol * by_vol);
        gain(&mut self.smile_by_rest, rest, basis, weight * by_vol);
        gain(&mut self.carry_by_rest, rest, rest, weight);
    }

    #[inline(always)]
    fn flush(self, start: usize, carry: usize, block: usize, system: &mut System) {
        let [by_forward, by_discount, by_residual] = self.smile_by_rest;
        for at in 0..4 {
            system.add_sums(block, start + at, Row { start, values: self.smile[at] });
            system.add_sums(block, start + at, Row { start: carry, values: [by_forward[at], by_discount[at]] });
        }
        system.push(block, Row { start, values: by_residual }, 1.0);
        for (at, [by_forward, by_discount, by_residual, _]) in self.carry_by_rest.into_iter().enumerate() {
            system.add_sums(block, carry + at, Row { start: carry, values: [by_forward, by_discount] });
            system.push(block, Row { start: carry + at, values: [by_residual] }, 1.0);
        }
    }
}
