//! Products with the kernel matrix, in time and memory linear in the quotes.
//!
//! The kernel is a Gaussian in log time, times one in delta, times a match of type. Time takes
//! one value per expiry. A Gaussian in delta is the integral over g of two narrower ones, in
//! (a − g) and (g − b), which the trapezoid rule gives to six digits on 32 nodes, even far
//! into the tails. So a product spreads each quote over the nodes of its expiry, mixes the
//! expiries, and reads each quote back.

use std::{array::from_fn, f64::consts::FRAC_PI_2};

use multiversion::multiversion;

use super::Point;
use crate::market::OptionType;

/// OptionMetrics' h in exp(−d²/2h), for log time and for call-equivalent delta. Its h for the
/// type, 0.001, weighs the other type by e⁻⁵⁰⁰, so calls and puts are simply kept apart.
pub const TIME_BANDWIDTH: f64 = 0.05;
/// See [`TIME_BANDWIDTH`].
pub const DELTA_BANDWIDTH: f64 = 0.005;

const NODES: usize = 32;
/// The gap between nodes over √h. The nodes then reach four deviations past deltas of 0 and 1.
const SPACING: f64 = 0.589;
/// No weight across expiries is less, so that a point far from every quote still has a mean.
const LEAST_WEIGHT: f64 = 1e-100;

type Row = [f64; NODES];

pub(super) struct Smoother {
    bandwidth: f64,
    /// Whether calls and puts are apart.
    by_type: bool,
    terms: usize,
    /// The kernel in time, term by term.
    across: Vec<f64>,
    /// Each quote's place in a [`Field`], and its weights on the nodes.
    rows: Vec<(usize, Row)>,
}

/// Kernel-weighted sums of `K` values per quote, ready to read at any expiry, type and delta.
pub(super) struct Field<const K: usize>(Vec<[Row; K]>);

impl Smoother {
    /// The paper's kernel.
    pub fn new(years: &[f64], points: &[Point]) -> Self {
        Self::with(years, points, 1.0, true)
    }

    /// A kernel twice as wide, which pools calls and puts.
    pub fn broad(years: &[f64], points: &[Point]) -> Self {
        Self::with(years, points, 4.0, false)
    }

    fn with(years: &[f64], points: &[Point], widening: f64, by_type: bool) -> Self {
        let weight =
            |a: f64, b: f64| (-(a / b).ln().powi(2) / (2.0 * widening * TIME_BANDWIDTH)).exp().max(LEAST_WEIGHT);
        let across = years.iter().flat_map(|&a| years.iter().map(move |&b| weight(a, b))).collect();
        let mut smoother =
            Self { bandwidth: widening * DELTA_BANDWIDTH, by_type, terms: years.len(), across, rows: Vec::new() };
        smoother.rows = points
            .iter()
            .map(|point| (smoother.slot(point.term, point.option_type), smoother.row(point.delta)))
            .collect();
        smoother
    }

    fn slot(&self, term: usize, option_type: OptionType) -> usize {
        term + self.terms * usize::from(self.by_type && option_type == OptionType::Put)
    }

    fn row(&self, delta: f64) -> Row {
        let first = (0.5 - delta) / self.bandwidth.sqrt() - SPACING * (NODES - 1) as f64 / 2.0;
        // exp(−(first + node · SPACING)²), by its ratio from one node to the next.
        let mut weight = (-first * first).exp() * (SPACING / FRAC_PI_2.sqrt()).sqrt();
        let (mut ratio, decay) = ((-SPACING * (2.0 * first + SPACING)).exp(), (-2.0 * SPACING * SPACING).exp());
        from_fn(|_| {
            let here = weight;
            (weight, ratio) = (weight * ratio, ratio * decay);
            here
        })
    }

    pub fn field<const K: usize>(&self, values: &[[f64; K]]) -> Field<K> {
        let slots = self.terms * (1 + usize::from(self.by_type));
        Field(mix(&spread(&self.rows, values, slots), &self.across, self.terms))
    }

    /// Σⱼ K(x, xⱼ) · valuesⱼ at the given x.
    pub fn read<const K: usize>(&self, field: &Field<K>, term: usize, option_type: OptionType, delta: f64) -> [f64; K] {
        let row = self.row(delta);
        from_fn(|channel| dot(&field.0[self.slot(term, option_type)][channel], &row))
    }

    /// The kernel matrix times `values`.
    pub fn times<const K: usize>(&self, values: &[[f64; K]]) -> Vec<[f64; K]> {
        gather(&self.rows, &self.field(values).0)
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn spread<const K: usize>(rows: &[(usize, Row)], values: &[[f64; K]], slots: usize) -> Vec<[Row; K]> {
    let mut sums = vec![[[0.0; NODES]; K]; slots];
    for ((slot, row), value) in rows.iter().zip(values) {
        for (sum, &value) in sums[*slot].iter_mut().zip(value) {
            add(sum, value, row);
        }
    }
    sums
}

#[multiversion(targets("x86_64+avx2"))]
fn mix<const K: usize>(sums: &[[Row; K]], across: &[f64], terms: usize) -> Vec<[Row; K]> {
    let mut mixed = vec![[[0.0; NODES]; K]; sums.len()];
    for (slot, mixed) in mixed.iter_mut().enumerate() {
        let (side, weights) = (&sums[slot - slot % terms..], &across[slot % terms * terms..][..terms]);
        for (channel, mixed) in mixed.iter_mut().enumerate() {
            for (sum, &weight) in side.iter().zip(weights) {
                add(mixed, weight, &sum[channel]);
            }
        }
    }
    mixed
}

#[multiversion(targets("x86_64+avx2"))]
fn gather<const K: usize>(rows: &[(usize, Row)], field: &[[Row; K]]) -> Vec<[f64; K]> {
    let mut products = vec![[0.0; K]; rows.len()];
    for (product, (slot, row)) in products.iter_mut().zip(rows) {
        for (product, sum) in product.iter_mut().zip(&field[*slot]) {
            *product = dot(sum, row);
        }
    }
    products
}

#[inline(always)]
fn add(to: &mut Row, factor: f64, row: &Row) {
    to.iter_mut().zip(row).for_each(|(to, weight)| *to += factor * weight);
}

#[inline(always)]
fn dot(a: &Row, b: &Row) -> f64 {
    let mut lanes = [0.0; 4];
    for node in 0..NODES {
        lanes[node % 4] += a[node] * b[node];
    }
    (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng};

    use super::*;
    use crate::market::OptionType::{Call, Put};

    fn point(term: usize, option_type: OptionType, delta: f64) -> Point {
        Point { term, option_type, delta, vol: 0.2, vega: 1.0, half_spread: 0.0, coarseness: 1.0, observation: 0 }
    }

    #[test]
    fn products_match_the_dense_kernel_matrix() {
        let (years, mut random) = ([0.003, 0.1, 0.12, 0.2, 3.0_f64], ChaCha8Rng::seed_from_u64(0));
        let points: Vec<_> = (0..300)
            .map(|at| point(at % 5, [Call, Put][at % 2], random.random_range(-0.1..1.1_f64).clamp(0.0, 1.0)))
            .collect();
        let values: Vec<[f64; 1]> = points.iter().map(|_| [random.random()]).collect();
        for (a, [found]) in points.iter().zip(Smoother::new(&years, &points).times(&values)) {
            let distance = |b: &Point| {
                (years[a.term] / years[b.term]).ln().powi(2) / 0.05
                    + (a.delta - b.delta).powi(2) / 0.005
                    + f64::from(a.option_type != b.option_type) / 0.001
            };
            let dense: f64 = points.iter().zip(&values).map(|(b, [value])| value * (-0.5 * distance(b)).exp()).sum();
            assert!((found / dense - 1.0).abs() < 1e-5, "{found} against {dense}");
        }
    }

    #[test]
    fn a_node_far_from_every_quote_takes_the_nearest() {
        let smoother = Smoother::new(&[0.001, 40.0], &[point(0, Call, 0.0), point(0, Call, 0.2)]);
        let [sum, mass] = smoother.read(&smoother.field(&[[5.0, 1.0], [3.0, 1.0]]), 1, Call, 1.0);
        assert!((sum / mass - 3.0).abs() < 1e-9);
    }
}
