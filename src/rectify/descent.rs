//! Algorithm 2: rectified training of any model that has a loss and a subgradient per point.

use std::f64::consts::PI;

use rand::{SeedableRng, rngs::ChaCha8Rng, seq::SliceRandom};

use super::{Invalid, Limit, Rectifier};

/// Adam's usual rates of forgetting.
const MOMENTUM: f64 = 0.9;
const SQUARE_MOMENTUM: f64 = 0.99;

/// A model with its data, as [`Descent`] sees it.
pub trait Learner {
    /// The number of points.
    fn count(&self) -> usize;

    /// Writes the loss at `theta` of each point of `batch`.
    fn losses(&mut self, theta: &[f64], batch: &[usize], losses: &mut [f64]);

    /// Adds to `gradient` a subgradient of Σ weight · loss over `batch`, and of any penalty.
    /// It always follows [`losses`](Self::losses) with the same θ and batch, so may reuse its work.
    fn add_subgradient(&mut self, theta: &[f64], batch: &[usize], weights: &[f64], gradient: &mut [f64]);

    /// Puts θ back within its constraints after a step.
    fn project(&self, _theta: &mut [f64]) {}
}

/// How a subgradient becomes a step.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum StepRule {
    /// This multiple of the subgradient, as in the paper.
    Constant(f64),
    /// Adam, at a rate that falls from this to zero along a half cosine.
    Adam(f64),
}

/// Subgradient descent that rectifies each batch and steps on the points that stay.
///
/// ```
/// use rectivol::rectify::{Descent, Learner, Limit};
///
/// /// y = exp(θx), under an absolute loss.
/// struct Growth(Vec<(f64, f64)>);
///
/// impl Learner for Growth {
///     fn count(&self) -> usize {
///         self.0.len()
///     }
///     fn losses(&mut self, theta: &[f64], batch: &[usize], losses: &mut [f64]) {
///         for (loss, &at) in losses.iter_mut().zip(batch) {
///             let (x, y) = self.0[at];
///             *loss = ((theta[0] * x).exp() - y).abs();
///         }
///     }
///     fn add_subgradient(&mut self, theta: &[f64], batch: &[usize], weights: &[f64], gradient: &mut [f64]) {
///         for (weight, &at) in weights.iter().zip(batch) {
///             let (x, y) = self.0[at];
///             let fit = (theta[0] * x).exp();
///             gradient[0] += weight * (fit - y).signum() * x * fit;
///         }
///     }
/// }
///
/// let point = |at: i32| (f64::from(at) / 10.0, if at < 16 { (0.07 * f64::from(at)).exp() } else { 90.0 });
/// let mut theta = [0.0];
/// Descent::new(Limit::Delta(1.9), 0.5).train(&mut Growth((0..20).map(point).collect()), &mut theta)?;
/// assert!((theta[0] - 0.7).abs() < 0.01);
/// # Ok::<(), rectivol::rectify::Invalid>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Descent {
    /// What each batch may rectify. A budget of zero is plain training.
    pub limit: Limit,
    /// The exponent r of the transport cost.
    pub exponent: f64,
    /// The number of steps; 1,000 by default.
    pub steps: u32,
    /// The points in a batch, drawn without replacement; 64 by default, or all if there are fewer.
    pub batch: usize,
    /// Adam from 0.01 by default.
    pub step_rule: StepRule,
    /// The seed of the batches.
    pub seed: u64,
}

impl Descent {
    /// A descent under `limit` and the cost |move|^`exponent`.
    pub fn new(limit: Limit, exponent: f64) -> Self {
        Self { limit, exponent, steps: 1000, batch: 64, step_rule: StepRule::Adam(0.01), seed: 0 }
    }

    /// Trains `theta` from where it stands. [`Rectifier::knot`] on the final losses names the outliers.
    pub fn train(&self, learner: &mut impl Learner, theta: &mut [f64]) -> Result<(), Invalid> {
        let mut rectifier = Rectifier::new(self.exponent)?;
        let size = self.batch.min(learner.count());
        if size == 0 {
            return Err(Invalid::Empty);
        }
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        let mut points: Vec<usize> = (0..learner.count()).collect();
        let (mut losses, mut weights) = (vec![0.0; size], vec![0.0; size]);
        let [mut gradient, mut mean, mut square] = [(); 3].map(|()| vec![0.0; theta.len()]);
        for step in 0..self.steps {
            let batch = &*points.partial_shuffle(&mut random, size).0;
            learner.losses(theta, batch, &mut losses);
            let knot = rectifier.knot(&losses, None, self.limit);
            for (at, weight) in weights.iter_mut().enumerate() {
                *weight = knot.kept(at, losses[at]) / size as f64;
            }
            gradient.fill(0.0);
            learner.add_subgradient(theta, batch, &weights, &mut gradient);
            match self.step_rule {
                StepRule::Constant(rate) => {
                    theta.iter_mut().zip(&gradient).for_each(|(value, slope)| *value -= rate * slope);
                }
                StepRule::Adam(rate) => {
                    let seen = |momentum: f64| 1.0 - momentum.powf(f64::from(step) + 1.0);
                    let decay = 0.5 + 0.5 * (PI * f64::from(step) / f64::from(self.steps)).cos();
                    let rate = rate * decay * seen(SQUARE_MOMENTUM).sqrt() / seen(MOMENTUM);
                    adam(theta, &gradient, &mut mean, &mut square, rate);
                }
            }
            learner.project(theta);
        }
        if theta.iter().all(|value| value.is_finite()) { Ok(()) } else { Err(Invalid::NotFinite) }
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn adam(theta: &mut [f64], gradient: &[f64], mean: &mut [f64], square: &mut [f64], rate: f64) {
    for ((value, slope), (mean, square)) in theta.iter_mut().zip(gradient).zip(mean.iter_mut().zip(square)) {
        // The tiny terms keep an idle weight's moments from decaying into slow subnormal numbers.
        *mean = MOMENTUM * *mean + (1.0 - MOMENTUM) * slope + 1e-100;
        *square = SQUARE_MOMENTUM * *square + (1.0 - SQUARE_MOMENTUM) * slope * slope + 1e-20;
        *value -= rate * *mean / square.sqrt();
    }
}
