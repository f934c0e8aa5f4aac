//! What is expected of a surface before its quotes are seen.
//!
//! Each constant is the standard deviation of a quantity that should be small, so that tight
//! quotes overrule it and loose or missing ones leave it in charge. f is ln σ as a function of z.

use ndarray::Array2;

use super::{
    curves::Curves,
    system::{Row, System},
};
use crate::{
    fit::{book::Book, forwards::carry_error},
    market::{vector, years_between},
    surface::Surface,
};

/// f′, f″ and f‴, over a unit of z.
const SKEW: f64 = 1.0;
const BEND: f64 = 0.8;
const TWIST: f64 = 2.5;

/// The change in f′, over a unit of z, from one expiry to another e times as far.
const SKEW_ACROSS: f64 = 0.1;

/// The change in f at the money likewise. Beyond it the loss is absolute, so that the step at an
/// earnings date costs little.
const LEVEL_ACROSS: f64 = 0.05;

/// Even two expiries on one day differ as much as if this far apart in ln T.
const LEAST_GAP: f64 = 0.03;

/// The change in f′, over a unit of z, since yesterday.
const SKEW_OVERNIGHT: f64 = 0.15;

/// The first estimate of ln F.
const FORWARD: f64 = 0.01;

/// A stated rate, a rate found from the quotes, and the change in rate from expiry to expiry.
const STATED_RATE: f64 = 0.002;
const FOUND_RATE: f64 = 0.03;
const RATE_ACROSS: f64 = 0.002;

/// A stated rate where quotes are American: they can hardly tell a rate from early exercise.
const AMERICAN_RATE: f64 = 0.000_02;

/// A step in any coefficient. It keeps the equations solvable however little is quoted.
const STEP: f64 = 3.0;

#[derive(Debug, Clone)]
pub(super) struct Prior {
    /// Yesterday's smiles, as coefficients on today's knots.
    pub yesterday: Option<Array2<f64>>,
    /// A factor on the weight of every roughness penalty.
    pub stiffness: f64,
    /// The weight against a step in any coefficient.
    pub damping: f64,
}

impl Prior {
    pub fn new(book: &Book, curves: &Curves, yesterday: Option<&Surface>) -> Self {
        Self {
            yesterday: yesterday.and_then(|surface| coefficients(book, curves, surface)),
            stiffness: 1.0,
            damping: STEP.powi(-2),
        }
    }

    pub fn add(&self, book: &Book, curves: &Curves, system: &mut System) {
        for index in 0..curves.frames.len() {
            if system.is_awake(index) {
                self.add_roughness(index, curves, system);
                hold_carry(index, book, curves, system);
            }
            if index > 0 && (system.is_awake(index - 1) || system.is_awake(index)) {
                self.add_ties(index - 1, curves, system);
                tie_carry(index - 1, book, curves, system);
            }
        }
    }

    fn remembered(&self, index: usize) -> Option<&[f64]> {
        self.yesterday.as_ref()?.row(index).to_slice()
    }

    fn add_roughness(&self, index: usize, curves: &Curves, system: &mut System) {
        let (unknowns, count, spacing) =
            (curves.unknowns(index), curves.lattice.coefficients(), curves.lattice.spacing);
        // A difference of order n is spacingⁿ times the derivative, and stands for one spacing of z.
        let weight =
            |deviation: f64, order: i32| self.stiffness * spacing.powi(1 - 2 * order) / (deviation * deviation);
        let (skew, bend, twist) = (weight(SKEW, 1), weight(BEND, 2), weight(TWIST, 3));
        let overnight = self.remembered(index).map(|remembered| (remembered, weight(SKEW_OVERNIGHT, 1)));
        for start in 0..count {
            system.add(index, Row { start, values: [1.0] }, 0.0, self.damping);
        }
        for row in (0..count - 1).map(first_difference) {
            let (target, pull) = overnight.map_or((0.0, 0.0), |(remembered, pull)| (row.dot(remembered), pull));
            system.add(index, row, row.dot(unknowns) - target * pull / (skew + pull), skew + pull);
        }
        for row in (0..count - 2).map(|start| Row { start, values: [1.0, -2.0, 1.0] }) {
            system.add(index, row, row.dot(unknowns), bend);
        }
        for row in (0..count - 3).map(|start| Row { start, values: [-1.0, 3.0, -3.0, 1.0] }) {
            system.add(index, row, row.dot(unknowns), twist);
        }
    }

    /// Ties expiry `index` to the next.
    fn add_ties(&self, index: usize, curves: &Curves, system: &mut System) {
        let (earlier, later) = (curves.unknowns(index), curves.unknowns(index + 1));
        let gap = LEAST_GAP + vector::ln(curves.frames[index + 1].years / curves.frames[index].years);
        let weight = self.stiffness / (SKEW_ACROSS * SKEW_ACROSS * gap * curves.lattice.spacing);
        for row in (0..curves.lattice.coefficients() - 1).map(first_difference) {
            system.add_across(index, [row.scaled(-1.0), row], row.dot(later) - row.dot(earlier), weight);
        }
        let row = curves.level_row();
        let remembered = self.remembered(index).zip(self.remembered(index + 1));
        let step = row.dot(later)
            - row.dot(earlier)
            - remembered.map_or(0.0, |(earlier, later)| row.dot(later) - row.dot(earlier));
        system.add_across(index, [row.scaled(-1.0), row], step, absolute_weight(step, LEVEL_ACROSS * gap.sqrt()));
    }
}

fn first_difference(start: usize) -> Row<2> {
    Row { start, values: [-1.0, 1.0] }
}

/// The weight at which a square has the slope of a loss that is square up to `deviation` and
/// absolute beyond it.
#[inline(always)]
pub(super) fn absolute_weight(value: f64, deviation: f64) -> f64 {
    (deviation * (value * value + deviation * deviation).sqrt()).recip()
}

/// Holds the forward and the rate of expiry `index` near their first estimates.
fn hold_carry(index: usize, book: &Book, curves: &Curves, system: &mut System) {
    let (forward, discount) = (curves.lattice.forward_row(), curves.lattice.discount_row());
    let (slice, unknowns) = (&book.slices[index], curves.unknowns(index));
    system.add(index, forward, forward.dot(unknowns), FORWARD.powi(-2));
    let rate_error = match slice.stated_rate {
        Some(_) if slice.entries[0].american => AMERICAN_RATE,
        Some(_) => STATED_RATE,
        None => FOUND_RATE,
    };
    system.add(index, discount, discount.dot(unknowns), (rate_error * slice.years).powi(-2));
}

/// Ties the forward and the rate of expiry `before` to the next one's.
fn tie_carry(before: usize, book: &Book, curves: &Curves, system: &mut System) {
    let (forward, discount, index) = (curves.lattice.forward_row(), curves.lattice.discount_row(), before + 1);
    let (slice, unknowns) = (&book.slices[index], curves.unknowns(index));
    let (earlier, earlier_unknowns) = (&book.slices[before], curves.unknowns(before));
    let first_surplus = vector::ln(curves.frames[index].anchor / curves.frames[before].anchor)
        - (slice.expected_growth - earlier.expected_growth);
    let surplus = first_surplus + forward.dot(unknowns) - forward.dot(earlier_unknowns);
    let weight = absolute_weight(surplus, carry_error(slice.years - earlier.years));
    system.add_across(before, [forward.scaled(-1.0), forward], surplus, weight);

    let rows = [discount.scaled(-earlier.years.recip()), discount.scaled(slice.years.recip())];
    let weight = (RATE_ACROSS * RATE_ACROSS * (0.01 + slice.years - earlier.years)).recip();
    system.add_across(before, rows, rows[0].dot(earlier_unknowns) + rows[1].dot(unknowns), weight);
}

/// Yesterday's smile of each of today's expiries. It is read in moneyness, so it survives new
/// strikes, new expiries and splits.
fn coefficients(book: &Book, curves: &Curves, surface: &Surface) -> Option<Array2<f64>> {
    let (lattice, mut theta) = (curves.lattice, Array2::zeros(curves.theta.dim()));
    let count = lattice.coefficients();
    // Coefficient i is centred on knot i − 1; one more point at each end gives its neighbours.
    let stretches: Vec<f64> = (0..count + 2).map(|point| lattice.z(point as f64 - 2.0).sinh()).collect();
    let mut values = vec![0.0; count + 2];
    for ((slice, frame), mut row) in book.slices.iter().zip(&curves.frames).zip(theta.rows_mut()) {
        let years = years_between(surface.as_of(), slice.expires_at);
        let scale = frame.scale * (years / frame.years).sqrt();
        let variance = surface.unfloored_smile(years);
        for (value, stretch) in values.iter_mut().zip(&stretches) {
            *value = 0.5 * vector::ln(variance(scale * stretch)? / years);
        }
        for (coefficient, &[before, at, after]) in row.iter_mut().zip(values.array_windows()) {
            *coefficient = at - (before - 2.0 * at + after) / 6.0;
        }
    }
    Some(theta)
}
