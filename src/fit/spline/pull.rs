//! The quotes' share of a step's normal equations: the absolute loss of those left in place.

use multiversion::multiversion;

use super::{
    curves::Lattice,
    prices::Marks,
    prior::absolute_weight,
    system::{Row, System},
};
use crate::{fit::book::Entry, rectify::Knot};

/// The weight of each residual. `noise` is a sound quote's usual size. A bound that holds has no
/// residual and no weight, and a rectified quote has been moved onto the fit, where it pulls no more.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn weigh(residuals: &[f64], knot: &Knot, noise: f64, weights: &mut Vec<f64>) {
    weights.resize(residuals.len(), 0.0);
    let size = knot.size;
    for (weight, &residual) in weights.iter_mut().zip(residuals) {
        *weight = if residual != 0.0 && residual.abs() <= size { absolute_weight(residual, noise) } else { 0.0 };
    }
    if let Some(index) = knot.index {
        weights[index] *= knot.share;
    }
}

/// One slice's quotes, with their residuals and weights.
pub(super) struct Pulls<'a> {
    pub entries: &'a [Entry],
    pub marks: &'a Marks,
    pub residuals: &'a [f64],
    pub weights: &'a [f64],
}

/// Adds one slice's quotes to its block.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn add(pulls: Pulls<'_>, lattice: Lattice, block: usize, system: &mut System) {
    let Pulls { entries, marks, residuals, weights } = pulls;
    let mut at = 0;
    while at < entries.len() {
        let start = marks.rows[entries[at].strike as usize].start;
        let mut sums = Sums::default();
        while let Some(row) =
            entries.get(at).map(|entry| &marks.rows[entry.strike as usize]).filter(|row| row.start == start)
        {
            let [by_vol, by_forward, by_discount] = marks.quotes[at].slopes;
            sums.add(row.values, by_vol, [by_forward, by_discount, residuals[at], 0.0], weights[at]);
            at += 1;
        }
        sums.flush(start, lattice.coefficients(), block, system);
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
