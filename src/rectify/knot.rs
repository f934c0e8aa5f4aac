//! The inner problem: which residuals a budget moves onto the fit.
//!
//! With sizes x, weights α that sum to one and a cost exponent r, it is the paper's
//! max over λ ≥ 0 of Σ α min(x, λxʳ) − λδ. The largest sizes move first; the point at which the
//! budget runs out is the knot.

use std::cmp::Ordering;

use super::Invalid;

/// A residual that is larger, or not a number, counts as this, so that every sum stays finite.
const LARGEST: f64 = 1e150;
/// The standard deviation of a normal distribution over the median of its absolute value.
const DEVIATIONS_PER_MEDIAN: f64 = 1.482_602_218_505_602;

/// What settles how much is moved.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Limit {
    /// The budget δ: the weighted mean transport cost. It is always spent, if it can be.
    Delta(f64),
    /// The knot itself: every larger residual moves, and δ is whatever that costs.
    Threshold(f64),
    /// A threshold that follows the residuals, so that the share moved measures the data.
    Scales {
        /// How many [`Rectifier::scale`]s from the fit the knot lies.
        multiple: f64,
        /// The least that a scale counts for.
        floor: f64,
    },
    /// The paper's appendix, which resets δ to half the loss at each step. This is the δ at
    /// which that rule comes to rest for the given residuals.
    HalfLoss,
}

/// The solution of the inner problem.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Knot {
    /// The absolute residual above which points move. Zero if the budget pays for all of them.
    pub size: f64,
    /// The point at which the budget ran out, if it did. Of equal residuals, later ones move first.
    pub index: Option<usize>,
    /// The share η of that point which stays where it is.
    pub share: f64,
    /// The transport cost spent. It is less than a given δ only if nothing is left to move.
    pub delta: f64,
    /// The dual variable λ*: the loss that one more unit of budget would save.
    pub lambda: f64,
    /// The weighted mean absolute residual once the points have moved.
    pub loss: f64,
    /// The share of all weight that moved.
    pub moved: f64,
}

impl Knot {
    /// The share of point `index`, with this residual, that stays: 1, 0, or η at the knot.
    #[inline]
    pub fn kept(&self, index: usize, residual: f64) -> f64 {
        let size = magnitude(residual);
        if size != self.size {
            return f64::from(size < self.size);
        }
        match self.index.map_or(Ordering::Less, |knot| index.cmp(&knot)) {
            Ordering::Less => 1.0,
            Ordering::Equal => self.share,
            Ordering::Greater => 0.0,
        }
    }

    /// Whether more than half of point `index` moves.
    #[inline]
    pub fn rectifies(&self, index: usize, residual: f64) -> bool {
        self.kept(index, residual) < 0.5
    }
}

/// Solves the inner problem in linear time, reusing its memory from one call to the next.
///
/// ```
/// use rectivol::rectify::{Limit, Rectifier};
///
/// let residuals = [0.25, -9.0, 1.0, 4.0];
/// // Moving −9 costs √9 / 4, which leaves enough for half of the 4.
/// let knot = Rectifier::new(0.5)?.knot(&residuals, None, Limit::Delta(1.0));
/// assert_eq!((knot.index, knot.share, knot.lambda), (Some(3), 0.5, 2.0));
/// assert_eq!(knot.loss, (0.25 + 1.0 + 0.5 * 4.0) / 4.0);
/// assert!(knot.rectifies(1, residuals[1]));
/// # Ok::<(), rectivol::rectify::Invalid>(())
/// ```
#[derive(Debug, Clone)]
pub struct Rectifier {
    exponent: f64,
    /// The bits of a size, which order as it does, and its index.
    points: Vec<(u64, usize)>,
    sizes: Vec<u64>,
}

impl Rectifier {
    /// A rectifier for the cost |move|^`exponent`, which must be above 0 and at most 1.
    pub fn new(exponent: f64) -> Result<Self, Invalid> {
        if exponent > 0.0 && exponent <= 1.0 {
            Ok(Self { exponent, points: Vec::new(), sizes: Vec::new() })
        } else {
            Err(Invalid::Exponent(exponent))
        }
    }

    /// The knot of these residuals, whose signs do not matter. A limit below zero counts as zero.
    ///
    /// Weights must be finite and not negative, and are scaled to sum to one; `None` is equal weights.
    ///
    /// # Panics
    /// If there are weights, but not one for each residual.
    pub fn knot(&mut self, residuals: &[f64], weights: Option<&[f64]>, limit: Limit) -> Knot {
        let (exponent, total) = (self.exponent, weights.map_or(residuals.len() as f64, |weights| weights.iter().sum()));
        let residuals = (residuals, total.max(f64::MIN_POSITIVE));
        match (weights, exponent == 0.5) {
            (None, true) => self.solve(residuals, |_| 1.0, f64::sqrt, limit),
            (None, false) => self.solve(residuals, |_| 1.0, |size| size.powf(exponent), limit),
            (Some(weights), square_root) => {
                assert_eq!(weights.len(), residuals.0.len(), "each residual needs one weight");
                if square_root {
                    self.solve(residuals, |index| weights[index], f64::sqrt, limit)
                } else {
                    self.solve(residuals, |index| weights[index], |size| size.powf(exponent), limit)
                }
            }
        }
    }

    /// A scale that outliers do not move: the median absolute residual, scaled to estimate the
    /// standard deviation of normal errors. Zero if there are no residuals.
    pub fn scale(&mut self, residuals: impl IntoIterator<Item = f64>) -> f64 {
        self.sizes.clear();
        self.sizes.extend(residuals.into_iter().map(|residual| magnitude(residual).to_bits()));
        match self.sizes.len() {
            0 => 0.0,
            count => DEVIATIONS_PER_MEDIAN * f64::from_bits(*self.sizes.select_nth_unstable(count / 2).1),
        }
    }

    /// `total` is the sum of the residuals' weights.
    fn solve(
        &mut self,
        (residuals, total): (&[f64], f64),
        weight: impl Fn(usize) -> f64,
        cost: impl Fn(f64) -> f64,
        limit: Limit,
    ) -> Knot {
        let (size, index, share) = match limit {
            Limit::Threshold(size) => (magnitude(size.max(0.0)), None, 1.0),
            Limit::Scales { multiple, floor } => {
                (magnitude((multiple * self.scale(residuals.iter().copied()).max(floor)).max(0.0)), None, 1.0)
            }
            Limit::Delta(delta) => self.select(residuals, &weight, &cost, delta.max(0.0) * total),
            // Cost moved = ½ loss kept is the same as Σ moved (cost + ½ size) = ½ Σ all sizes.
            Limit::HalfLoss => {
                let sizes: f64 = residuals.iter().enumerate().map(|(at, &error)| weight(at) * magnitude(error)).sum();
                self.select(residuals, &weight, |size| cost(size) + 0.5 * size, 0.5 * sizes)
            }
        };
        let lambda = size.powf(1.0 - self.exponent) * f64::from(size > 0.0);
        let mut knot = Knot { size, index, share, delta: 0.0, lambda, loss: 0.0, moved: 0.0 };
        let (mut spent, mut loss, mut moved) = (0.0, 0.0, 0.0);
        for (at, &residual) in residuals.iter().enumerate() {
            let (size, weight) = (magnitude(residual), weight(at));
            if size < knot.size {
                loss += weight * size;
            } else {
                let kept = knot.kept(at, size);
                loss += kept * weight * size;
                moved += (1.0 - kept) * weight;
                spent += (1.0 - kept) * weight * cost(size);
            }
        }
        (knot.delta, knot.loss, knot.moved) = (spent / total, loss / total, moved / total);
        knot
    }

    /// Quick-select on cost: the size, index and kept share of the point at which `budget` runs out.
    fn select(
        &mut self,
        residuals: &[f64],
        weight: impl Fn(usize) -> f64,
        cost: impl Fn(f64) -> f64,
        mut budget: f64,
    ) -> (f64, Option<usize>, f64) {
        self.points.clear();
        let points = residuals.iter().enumerate().map(|(at, &residual)| (magnitude(residual).to_bits(), at));
        self.points.extend(points.filter(|&(bits, at)| bits != 0 && weight(at) > 0.0));
        let price = |&(bits, at): &(u64, usize)| weight(at) * cost(f64::from_bits(bits));
        // Everything above `open` is paid for, and the knot is in it unless the budget covers all.
        let mut open = &mut self.points[..];
        let mut bracketed = false;
        while open.len() > 1 {
            let middle = open.len() / 2;
            open.select_nth_unstable_by_key(middle, |&(bits, at)| u128::from(bits) << 64 | at as u128);
            let (lower, upper) = open.split_at_mut(middle);
            let upper_price: f64 = upper.iter().map(price).sum();
            if upper_price >= budget {
                (open, bracketed) = (upper, true);
            } else {
                budget -= upper_price;
                open = lower;
            }
        }
        match open.first() {
            Some(point) if bracketed || price(point) >= budget => {
                let paid = if budget > 0.0 { (budget / price(point)).min(1.0) } else { 0.0 };
                (f64::from_bits(point.0), Some(point.1), 1.0 - paid)
            }
            _ => (0.0, None, 1.0),
        }
    }
}

#[inline(always)]
fn magnitude(residual: f64) -> f64 {
    if residual.abs() < LARGEST { residual.abs() } else { LARGEST }
}
