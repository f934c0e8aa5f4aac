//! One expiry's smile: a cubic spline through its nodes, and straight wings beyond them.
//!
//! Between the end nodes, ln σ is the clamped cubic spline in z = asinh((k − centre) / scale).
//! Beyond them, total variance goes on in a straight line in k, and is never allowed to fall.

use super::Malformed;
use crate::market::vector;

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

/// Total variance and its first two derivatives in log-moneyness.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Jet {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
}

impl Jet {
    /// From w and the first two derivatives of ln σ in z, at `offset` = k − centre.
    #[inline(always)]
    pub fn from_log_vol(value: f64, first: f64, second: f64, offset: f64, scale: f64) -> Self {
        let stretch = (offset * offset + scale * scale).sqrt().recip();
        let growth = 2.0 * first * stretch;
        let bend = 2.0 * (second - first * offset * stretch) * stretch * stretch;
        Self { value, slope: value * growth, curvature: value * (growth * growth + bend) }
    }

    /// `self` moved the `share` of the way to `other`.
    #[inline(always)]
    pub fn towards(self, other: Self, share: f64) -> Self {
        let mix = |from: f64, to: f64| (1.0 - share) * from + share * to;
        Self {
            value: mix(self.value, other.value),
            slope: mix(self.slope, other.slope),
            curvature: mix(self.curvature, other.curvature),
        }
    }

    /// Durrleman's g: the risk-neutral density at `k` over the lognormal one of equal variance.
    #[inline(always)]
    pub fn density(self, k: f64) -> f64 {
        let growth = self.slope / self.value;
        let skew = 1.0 - 0.5 * k * growth;
        skew * skew - 0.25 * self.slope * (growth + 0.25 * self.slope) + 0.5 * self.curvature
    }
}

/// The cubic of ln σ from one node to the next, in powers of z − `start`.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Piece {
    start: f64,
    end: f64,
    powers: [f64; 4],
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
        let z: Vec<f64> = nodes.iter().map(|node| vector::asinh((node.log_moneyness - centre) / scale)).collect();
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
        let log_vols: Vec<f64> = nodes.iter().map(|node| node.implied_vol.ln()).collect();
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

    pub fn jet(&self, k: f64) -> Jet {
        let Shape { centre, scale, ref nodes, left_slope, right_slope } = self.shape;
        let wing = |end: Node, slope: f64| Jet {
            value: end.implied_vol.powi(2) * self.years + slope * (k - end.log_moneyness),
            slope,
            curvature: 0.0,
        };
        match nodes.partition_point(|node| node.log_moneyness <= k) {
            0 => wing(nodes[0], left_slope.min(0.0)),
            after if after == nodes.len() => wing(nodes[after - 1], right_slope.max(0.0)),
            after => self.jet_within(&self.pieces[after - 1], vector::asinh((k - centre) / scale), k),
        }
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

    /// `(k, jet)` at `per_piece` even steps in z from each node to the next, ends included.
    pub fn samples(&self, per_piece: usize) -> impl Iterator<Item = (f64, Jet)> {
        let last = self.pieces.len() - 1;
        self.pieces.iter().enumerate().flat_map(move |(index, piece)| {
            let step = (piece.end - piece.start) / per_piece as f64;
            let (mut rising, ratio) = (piece.start.exp(), step.exp());
            (0..per_piece + usize::from(index == last)).map(move |point| {
                let k = self.shape.centre + 0.5 * self.shape.scale * (rising - rising.recip());
                rising *= ratio;
                (k, self.jet_within(piece, piece.start + step * point as f64, k))
            })
        })
    }

    fn jet_within(&self, piece: &Piece, z: f64, k: f64) -> Jet {
        let (t, [a, b, c, d]) = (z - piece.start, piece.powers);
        let variance = self.years * vector::exp(2.0 * (a + t * (b + t * (c + t * d))));
        let (first, second) = (b + t * (2.0 * c + 3.0 * t * d), 2.0 * c + 6.0 * t * d);
        Jet::from_log_vol(variance, first, second, k - self.shape.centre, self.shape.scale)
    }
}

/// The twice-differentiable cubic through `(x, y)` with the given slopes at its ends.
fn clamped_spline(x: &[f64], y: &[f64], first_slope: f64, last_slope: f64) -> Vec<Piece> {
    let last = x.len() - 1;
    let width = |piece: usize| x[piece + 1] - x[piece];
    let secant = |piece: usize| (y[piece + 1] - y[piece]) / width(piece);
    // The slopes at the inner nodes solve a tridiagonal system: eliminate, then substitute back.
    let (mut slopes, mut upper) = (vec![first_slope; last + 1], vec![0.0; last + 1]);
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
