//! The rectified kernel regression: min over θ of Σ vega · |y − Wθ| on what the budget leaves.
//!
//! W is the kernel matrix with its columns weighted by vega and its rows scaled to sum to one.
//! Such rows make each residual a mean of changes in θ, so a reweighted square of it is bounded
//! by a sum with one term per θⱼ. Each step minimises that bound, with Nesterov's momentum.

use super::{Point, smoother::Smoother};
use crate::rectify::{Knot, Limit, Rectifier, median};

/// The paper's step size, and the relative change in loss at which it stops.
const PAPER_RATE: f64 = 0.1;
const PAPER_TOLERANCE: f64 = 1e-5;
/// The pilot is only a start, and need not converge.
const PILOT_STEPS: u32 = 12;
/// The pilot's knot, in scales, whatever the budget.
const PILOT_MULTIPLE: f64 = 4.0;
const MOST_STEPS: u32 = 40;
/// A fit ends when two steps running each change the loss by less than this share.
const TOLERANCE: f64 = 2e-4;
/// Residuals under this many scales are weighed as if they were that large.
const SMOOTHING: f64 = 0.3;
/// The pull of θⱼ toward the pilot, per unit of its weight in its own row. It is nothing in a dense
/// chain; in a thin one it stops a lone quote from being fitted exactly, right or wrong.
const ANCHORING: f64 = 0.15;
/// The least scale of an automatic budget, as a share of the chain's volatility: the kernel
/// misses sound quotes by about this much.
const RESOLUTION: f64 = 0.025;

/// A fitted θ, with an entry per point.
#[derive(Debug, Clone)]
pub struct Solution {
    /// The coefficients.
    pub theta: Vec<f64>,
    /// The inner problem at `theta`.
    pub knot: Knot,
    /// The share of each point that stays.
    pub kept: Vec<f64>,
    /// The steps taken, the pilot's not counted.
    pub steps: u32,
}

/// Points, with the matrix W that goes with them.
pub(super) struct Regression<'a> {
    points: &'a [Point],
    pub smoother: Smoother,
    vegas: Vec<f64>,
    /// The sum of each row before scaling.
    masses: Vec<f64>,
    level: f64,
}

impl Point {
    /// Under an automatic budget, a quote whose spread is wider than the kernel's usual miss counts
    /// for that much less. It is hardly ever rectified, so it must not pull like a firm one.
    fn trust(&self, scale: f64) -> f64 {
        (scale * self.coarseness / self.half_spread).min(1.0)
    }
}

impl<'a> Regression<'a> {
    pub fn new(points: &'a [Point], smoother: Smoother) -> Self {
        let vegas: Vec<f64> = points.iter().map(|point| point.vega).collect();
        let masses = smoother.times(vegas.as_chunks::<1>().0).into_flattened();
        Self { points, smoother, vegas, masses, level: median(points.iter().map(|point| point.vol).collect()) }
    }

    /// A rough surface at each point, on which no outlier has left a mark. From θ = y, as in the
    /// paper, an outlier with few neighbours fits itself and is never seen.
    pub fn pilot(years: &[f64], points: &[Point], rectifier: &mut Rectifier) -> Vec<f64> {
        let broad = Regression::new(points, Smoother::broad(years, points));
        let flat = vec![broad.level; points.len()];
        let limit = Limit::Scales { multiple: PILOT_MULTIPLE, floor: 0.0 };
        broad.fitted(&broad.descend(flat.clone(), &flat, limit, rectifier, PILOT_STEPS).theta)
    }

    /// Wθ.
    fn fitted(&self, theta: &[f64]) -> Vec<f64> {
        let weighted: Vec<[f64; 1]> = theta.iter().zip(&self.vegas).map(|(theta, vega)| [theta * vega]).collect();
        self.smoother.times(&weighted).iter().zip(&self.masses).map(|([sum], mass)| sum / mass).collect()
    }

    pub fn residuals(&self, theta: &[f64]) -> Vec<f64> {
        self.fitted(theta).iter().zip(self.points).map(|(fitted, point)| point.vol - fitted).collect()
    }

    pub fn solve(&self, start: Vec<f64>, pilot: &[f64], limit: Limit, rectifier: &mut Rectifier) -> Solution {
        self.descend(start, pilot, limit, rectifier, MOST_STEPS)
    }

    /// The paper's own method, kept as the reference: subgradient steps from θ = y.
    pub fn subgradient(&self, delta: f64, rectifier: &mut Rectifier, most: u32) -> Solution {
        let mut theta: Vec<f64> = self.points.iter().map(|point| point.vol).collect();
        let (rate, mut steps, mut last_loss) = (PAPER_RATE / self.vegas.iter().sum::<f64>(), 0, f64::INFINITY);
        loop {
            let residuals = self.residuals(&theta);
            let (knot, kept) = self.judge(&residuals, 0.0, Limit::Delta(delta), rectifier);
            if steps == most || (knot.loss - last_loss).abs() <= PAPER_TOLERANCE * knot.loss {
                return Solution { theta, knot, kept, steps };
            }
            let sign = |at: usize| [kept[at] * self.vegas[at] / self.masses[at] * residuals[at].signum()];
            let pulls = self.smoother.times(&(0..theta.len()).map(sign).collect::<Vec<_>>());
            for ((theta, [pull]), vega) in theta.iter_mut().zip(pulls).zip(&self.vegas) {
                *theta += rate * vega * pull;
            }
            (steps, last_loss) = (steps + 1, knot.loss);
        }
    }

    fn descend(
        &self,
        mut theta: Vec<f64>,
        anchor: &[f64],
        limit: Limit,
        rectifier: &mut Rectifier,
        most: u32,
    ) -> Solution {
        let mut landed = theta.clone();
        let (mut steps, mut calm, mut last_loss) = (0, 0, f64::INFINITY);
        loop {
            let residuals = self.residuals(&theta);
            let scale = rectifier.scale(residuals.iter().zip(self.points).map(|(miss, point)| miss / point.coarseness));
            let scale = scale.max(1e-4 * self.level);
            let (knot, kept) = self.judge(&residuals, scale, limit, rectifier);
            calm = if (knot.loss - last_loss).abs() <= TOLERANCE * knot.loss { calm + 1 } else { 0 };
            if steps == most || calm == 2 {
                return Solution { theta, knot, kept, steps };
            }
            let tolerance = matches!(limit, Limit::Scales { .. }).then(|| scale.max(RESOLUTION * self.level));
            let pulls: Vec<[f64; 2]> = (residuals.iter().enumerate())
                .map(|(at, &miss)| {
                    let trust = tolerance.map_or(1.0, |scale| self.points[at].trust(scale));
                    let weight =
                        trust * kept[at] * self.vegas[at] / (self.masses[at] * miss.abs().max(SMOOTHING * scale));
                    [weight * miss, weight]
                })
                .collect();
            let momentum = f64::from(steps + 1) / f64::from(steps + 4);
            for (at, [pull, stiffness]) in self.smoother.times(&pulls).into_iter().enumerate() {
                let anchoring = (ANCHORING * self.vegas[at] / self.masses[at] + 1e-9) / scale;
                let next = theta[at] + (pull - anchoring * (theta[at] - anchor[at])) / (stiffness + anchoring);
                (theta[at], landed[at]) = (next + momentum * (next - landed[at]), next);
            }
            (steps, last_loss) = (steps + 1, knot.loss);
        }
    }

    /// Solves the inner problem. A given δ is spent on plain volatility residuals, as in the paper.
    /// An automatic one first shrinks each by how much wider than usual its tolerance is.
    fn judge(&self, residuals: &[f64], scale: f64, limit: Limit, rectifier: &mut Rectifier) -> (Knot, Vec<f64>) {
        let shrunk: Vec<f64>;
        let (residuals, limit) = if let Limit::Scales { multiple, .. } = limit {
            let scale = scale.max(RESOLUTION * self.level);
            shrunk = residuals
                .iter()
                .zip(self.points)
                .map(|(miss, point)| miss * point.trust(scale) / point.coarseness)
                .collect();
            (&shrunk[..], Limit::Threshold(multiple * scale))
        } else {
            (residuals, limit)
        };
        let knot = rectifier.knot(residuals, Some(&self.vegas), limit);
        (knot, residuals.iter().enumerate().map(|(at, &miss)| knot.kept(at, miss)).collect())
    }
}
