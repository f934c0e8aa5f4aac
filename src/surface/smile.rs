//! One expiry's smile: a cubic spline through its nodes, and straight wings beyond them.
//!
//! Between the end nodes, ln σ is the clamped cubic spline in z = asinh((k − centre) / scale).
//! Beyond them, total variance goes on in a straight line in k, and is never allowed to fall.

use multiversion::multiversion;

use super::{Jet, Jets, Malformed};
use crate::market::{Few, vector};

/// One point of a smile.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Node {
    /// ln(strike / forward).
    pub log_moneyness: f64,
    /// The Black volatility of a European option.
    pub implied_vol: f64,
    /// Half the width of the range meant to hold nine in ten sound mid quotes, in volatility.
    pub band: f64,
}

/// The published numbers that define a smile.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Shape {
    /// The log-moneyness at which z is zero.
    pub centre: f64,
    /// The log-moneyness over which z is nearly linear; about σ√T.
    pub scale: f64,
    /// At least two, in strict order of log-moneyness.
    pub nodes: Vec<Node>,
    /// dw/dk at the first node. It clamps the spline and, unless positive, is the wing's slope.
    pub left_slope: f64,
    /// dw/dk at the last node. It clamps the spline and, unless negative, is the wing's slope.
    pub right_slope: f64,
}

/// The cubic of ln σ from one node to the next, in powers of z − `start`.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Piece {
    start: f64,
    end: f64,
    powers: [f64; 4],
}

impl Piece {
    /// ln σ and its first two derivatives in z.
    #[inline(always)]
    fn at(&self, z: f64) -> [f64; 3] {
        let (t, [a, b, c, d]) = (z - self.start, self.powers);
        [a + t * (b + t * (c + t * d)), b + t * (2.0 * c + 3.0 * t * d), 2.0 * c + 6.0 * t * d]
    }
}

/// A [`Shape`] made ready to evaluate.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Smile {
    shape: Shape,
    years: f64,
    pieces: Vec<Piece>,
}

impl Smile {
    pub fn new(years: f64, shape: Shape) -> Result<Self, Malformed> {
        let Shape { centre, scale, ref nodes, left_slope, right_slope } = shape;
        let [first, .., last] = nodes[..] else {
            return Err(Malformed("a smile needs two nodes"));
        };
        let (k, mut z): (Few<f64>, Few<f64>) = nodes.iter().map(|node| (node.log_moneyness, 0.0)).unzip();
        to_z(&shape, &k, &mut z);
        if !(scale > 0.0 && z.is_sorted_by(|a, b| a < b) && nodes.iter().all(|node| node.log_moneyness.abs() < 100.0)) {
            return Err(Malformed("a smile's nodes must be in order of strike, on a positive scale"));
        }
        let sound = |node: &Node| (1e-6..1e4).contains(&node.implied_vol) && (0.0..1e4).contains(&node.band);
        if !(nodes.iter().all(sound) && years > 0.0 && years < 1e4) {
            return Err(Malformed("a smile's volatilities and time to expiry must be positive"));
        }
        let clamp = |node: Node, slope: f64| {
            slope * (node.log_moneyness - centre).hypot(scale) / (2.0 * node.implied_vol.powi(2) * years)
        };
        let log_vols: Few<f64> = nodes.iter().map(|node| node.implied_vol.ln()).collect();
        let pieces = clamped_spline(&z, &log_vols, clamp(first, left_slope), clamp(last, right_slope));
        // This bounds ln σ between the nodes, so that no look-up overflows.
        let tame = |piece: &Piece| (piece.powers[1] * (piece.end - piece.start)).abs() < 50.0;
        let swing = |piece: &Piece| (piece.powers[3] * (piece.end - piece.start).powi(3)).abs() < 50.0;
        if !pieces.iter().all(|piece| tame(piece) && swing(piece)) {
            return Err(Malformed("a smile swings too far between its nodes"));
        }
        Ok(Self { shape, years, pieces })
    }

    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    /// Each piece's range of z, and the powers of ln σ in z less the start of that range.
    pub fn cubics(&self) -> impl Iterator<Item = ([f64; 2], [f64; 4])> {
        self.pieces.iter().map(|piece| ([piece.start, piece.end], piece.powers))
    }

    pub fn jet(&self, k: f64) -> Jet {
        self.wing(k).unwrap_or_else(|| {
            let Shape { centre, scale, ref nodes, .. } = self.shape;
            let piece = &self.pieces[nodes.partition_point(|node| node.log_moneyness <= k) - 1];
            self.jet_of(piece.at(vector::asinh((k - centre) / scale)), k)
        })
    }

    /// The error band at `k`: linear between nodes, and in proportion to σ beyond them.
    pub fn band(&self, k: f64) -> f64 {
        let nodes = &self.shape.nodes;
        let after = nodes.partition_point(|node| node.log_moneyness <= k);
        if after == 0 || after == nodes.len() {
            let end = nodes[after.saturating_sub(1)];
            return end.band * (self.jet(k).value / self.years).sqrt() / end.implied_vol;
        }
        let (low, high) = (nodes[after - 1], nodes[after]);
        low.band + (high.band - low.band) * (k - low.log_moneyness) / (high.log_moneyness - low.log_moneyness)
    }

    /// Writes k and the spline's jet at `per_piece` even steps in z from each node to the next, ends included.
    pub fn sample(&self, per_piece: usize, k: &mut Vec<f64>, jets: &mut Jets) {
        let count = self.pieces.len() * per_piece + 1;
        k.resize(count, 0.0);
        let [values, slopes, curvatures] = jets.parts(count);
        for (index, piece) in self.pieces.iter().enumerate() {
            let step = (piece.end - piece.start) / per_piece as f64;
            for (point, at) in (index * per_piece..=(index + 1) * per_piece).enumerate() {
                k[at] = piece.start + step * point as f64;
                [values[at], slopes[at], curvatures[at]] = piece.at(k[at]);
            }
        }
        to_moneyness(&self.shape, k);
        to_variance(self, k, values, slopes, curvatures);
    }

    /// Writes [`jet`](Self::jet) at each of `k`. It is quickest if they mostly rise.
    pub fn evaluate(&self, k: &[f64], [values, slopes, curvatures]: [&mut [f64]; 3]) {
        let nodes = &self.shape.nodes;
        to_z(&self.shape, k, values);
        let (mut index, last) = (0, self.pieces.len() - 1);
        let is_past = |index: usize, k: f64| (index < last) & (nodes[index + 1].log_moneyness <= k);
        for (at, &k) in k.iter().enumerate() {
            // The next piece is reached too often, and too irregularly, for a branch.
            index += usize::from(is_past(index, k));
            if is_past(index, k) | ((index > 0) & (k < nodes[index].log_moneyness)) {
                index = nodes[1..=last].partition_point(|node| node.log_moneyness <= k);
            }
            [values[at], slopes[at], curvatures[at]] = self.pieces[index].at(values[at]);
        }
        to_variance(self, k, values, slopes, curvatures);
        for (at, &k) in k.iter().enumerate() {
            if let Some(jet) = self.wing(k) {
                [values[at], slopes[at], curvatures[at]] = [jet.value, jet.slope, jet.curvature];
            }
        }
    }

    #[inline(always)]
    fn wing(&self, k: f64) -> Option<Jet> {
        let Shape { ref nodes, left_slope, right_slope, .. } = self.shape;
        let (first, last) = (&nodes[0], &nodes[nodes.len() - 1]);
        let (end, slope) = match k {
            k if k >= last.log_moneyness => (last, right_slope.max(0.0)),
            k if k >= first.log_moneyness => return None,
            _ => (first, left_slope.min(0.0)),
        };
        let value = end.implied_vol.powi(2) * self.years + slope * (k - end.log_moneyness);
        Some(Jet { value, slope, curvature: 0.0 })
    }

    #[inline(always)]
    fn jet_of(&self, [log_vol, first, second]: [f64; 3], k: f64) -> Jet {
        let variance = self.years * vector::exp(2.0 * log_vol);
        Jet::from_log_vol(variance, first, second, k - self.shape.centre, self.shape.scale)
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn to_z(shape: &Shape, k: &[f64], z: &mut [f64]) {
    for (z, k) in z.iter_mut().zip(k) {
        *z = vector::asinh((k - shape.centre) / shape.scale);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn to_moneyness(shape: &Shape, z: &mut [f64]) {
    for z in z {
        *z = shape.centre + shape.scale * vector::sinh(*z);
    }
}

/// Turns ln σ and its derivatives in z into total variance and its derivatives in k.
#[multiversion(targets("x86_64+avx2"))]
fn to_variance(smile: &Smile, k: &[f64], values: &mut [f64], slopes: &mut [f64], curvatures: &mut [f64]) {
    for (((&k, value), slope), curvature) in k.iter().zip(values).zip(slopes).zip(curvatures) {
        let jet = smile.jet_of([*value, *slope, *curvature], k);
        (*value, *slope, *curvature) = (jet.value, jet.slope, jet.curvature);
    }
}

/// The twice-differentiable cubic through `(x, y)` with the given slopes at its ends.
fn clamped_spline(x: &[f64], y: &[f64], first_slope: f64, last_slope: f64) -> Vec<Piece> {
    let last = x.len() - 1;
    let width = |piece: usize| x[piece + 1] - x[piece];
    let secant = |piece: usize| (y[piece + 1] - y[piece]) / width(piece);
    // The slopes at the inner nodes solve a tridiagonal system: eliminate, then substitute back.
    let (mut slopes, mut upper) = (Few::from_elem(first_slope, last + 1), Few::from_elem(0.0, last + 1));
    for node in 1..last {
        let (before, after) = (width(node - 1), width(node));
        let pivot = 2.0 * (before + after) - after * upper[node - 1];
        upper[node] = before / pivot;
        slopes[node] = (3.0 * (after * secant(node - 1) + before * secant(node)) - after * slopes[node - 1]) / pivot;
    }
    slopes[last] = last_slope;
    for node in (1..last).rev() {
        slopes[node] -= upper[node] * slopes[node + 1];
    }
    (0..last)
        .map(|piece| {
            let (from, to, secant, width) = (slopes[piece], slopes[piece + 1], secant(piece), width(piece));
            let square = (3.0 * secant - 2.0 * from - to) / width;
            let cube = (from + to - 2.0 * secant) / (width * width);
            Piece { start: x[piece], end: x[piece + 1], powers: [y[piece], from, square, cube] }
        })
        .collect()
}
