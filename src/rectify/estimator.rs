//! The outer problem, min over θ of the rectified loss, for the mean and the regression alike.

use ndarray::{Array1, Array2};

use super::{Invalid, Movable, median, plan::Plan};

/// The paper's step size and stopping rule.
const RATE: f64 = 1e-2;
const TOLERANCE: f64 = 1e-6;
/// Reweighting ends long before this, unless it cycles.
const REWEIGHTINGS: u32 = 200;
/// While settling, a size counts as at least this share of their mean.
const SETTLING_FLOOR: f64 = 1e-3;
/// How often a reweighted step that does not help is halved before the search ends.
const HALVINGS: u32 = 6;

/// How θ is found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Solver {
    /// Where Algorithm 1 comes to rest, by reweighted least squares: tens of steps, at any scale.
    Reweighted,
    /// The paper's Algorithm 1 as printed: subgradient steps of 0.01 on the points that stay.
    Subgradient,
    /// The least rectified loss, by reweighted least squares. Algorithm 1 rests a little above it,
    /// but further from the outliers: at the minimum they still pull, as a shorter haul frees budget.
    Minimum,
}

/// Which restart of a regression wins.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Selection {
    /// The least rectified loss, as in the paper; of equal losses, the least transport cost.
    LeastLoss,
    /// The least median absolute residual. With nearly half the points wrong, a line between
    /// the two groups can have the least loss, but never the least median.
    LeastMedian,
}

/// The paper's estimators: [`mean`](Self::mean) and [`regression`](Self::regression).
///
/// An exponent of 1 or more gives the convex cost, which nudges every point and removes no outlier:
///
/// ```
/// use ndarray::array;
/// use rectivol::rectify::Estimator;
///
/// let points = array![[-1.0], [-0.5], [0.0], [0.5], [1.0], [100.0], [100.0]];
/// let concave = Estimator::new(2.9, 0.5).mean(points.view())?;
/// let convex = Estimator::new(2.9, 2.0).mean(points.view())?;
/// assert!(concave.rectified.points.iter().all(|&point| point <= 1.0));
/// assert!(convex.rectified.points.iter().any(|&point| point > 90.0));
/// # Ok::<(), rectivol::rectify::Invalid>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Estimator {
    /// The budget δ. Zero gives the median, or plain least absolute deviations.
    pub delta: f64,
    /// The exponent r of the transport cost, above zero.
    pub exponent: f64,
    /// [`Solver::Reweighted`] by default.
    pub solver: Solver,
    /// What a regression may move; the response by default.
    pub movable: Movable,
    /// Whether a regression has an intercept, which is then the last entry of θ. True by default.
    pub intercept: bool,
    /// The number of random starts of a regression; the paper's 10 by default.
    pub restarts: u32,
    /// [`Selection::LeastMedian`] by default.
    pub selection: Selection,
    /// The seed of those starts.
    pub seed: u64,
}

/// A distribution on finitely many points.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Distribution {
    /// Row i is where point i went. If the knot was split, its moved part is one more row.
    /// A regression's rows are the features, then the response.
    pub points: Array2<f64>,
    /// The probability of each row.
    pub weights: Array1<f64>,
}

/// An estimate, with the data as the estimator saw fit to believe it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The location, or the coefficients.
    pub theta: Array1<f64>,
    /// The mean absolute loss on the rectified distribution.
    pub loss: f64,
    /// The transport cost spent: δ, unless less pays for every point.
    pub cost: f64,
    /// The dual variable λ*.
    pub lambda: f64,
    /// The share of each point that moved. Under a concave cost, the ones are the outliers.
    pub moved: Array1<f64>,
    /// The optimal distribution Q*.
    pub rectified: Distribution,
    /// The steps taken from the winning start.
    pub steps: u32,
}

/// A loss that is each point's distance from a fit.
pub(super) trait Problem {
    /// Each point's absolute loss.
    fn sizes(&self, theta: &Array1<f64>) -> Vec<f64>;
    /// The gradient in θ of Σ slope · size.
    fn gradient(&self, theta: &Array1<f64>, slopes: &[f64]) -> Array1<f64>;
    /// The θ with the least ½ Σ weight · size² − `pull` · θ.
    fn least_squares(&self, weights: &[f64], pull: &Array1<f64>) -> Option<Array1<f64>>;
    /// The loss shed per unit of distance moved, with the gradient of its logarithm.
    fn leverage(&self, theta: &Array1<f64>) -> (f64, Array1<f64>) {
        (1.0, Array1::zeros(theta.len()))
    }
    /// The point numbered `at`, moved the `share` of the way onto the fit.
    fn moved(&self, theta: &Array1<f64>, at: usize, share: f64) -> Array1<f64>;
}

/// A θ with its inner problem solved.
pub(super) struct Trial {
    theta: Array1<f64>,
    sizes: Vec<f64>,
    plan: Plan,
    /// δ′ over δ in Theorem 2.
    discount: f64,
    steps: u32,
}

impl Trial {
    /// The loss; or where that is zero, minus the budget left over, which breaks the tie.
    fn merit(&self, delta: f64) -> f64 {
        if self.plan.covers_all() { self.plan.spent / self.discount - delta } else { self.plan.loss }
    }
}

impl Estimator {
    /// An estimator with budget `delta` and cost |move|^`exponent`.
    pub fn new(delta: f64, exponent: f64) -> Self {
        Self {
            delta,
            exponent,
            solver: Solver::Reweighted,
            movable: Movable::Response,
            intercept: true,
            restarts: 10,
            selection: Selection::LeastMedian,
            seed: 0,
        }
    }

    /// Descends from each start, with at most `most_steps` subgradient steps, and keeps the best.
    pub(super) fn estimate(
        &self,
        problem: &impl Problem,
        starts: impl Iterator<Item = Array1<f64>>,
        most_steps: u32,
    ) -> Result<Estimate, Invalid> {
        if !(self.delta >= 0.0 && self.delta.is_finite()) {
            return Err(Invalid::Budget(self.delta));
        }
        let plan = Plan::new(self.exponent)?;
        let ends = starts.map(|theta| {
            let mut trial = Trial { theta, sizes: Vec::new(), plan: plan.clone(), discount: 1.0, steps: 0 };
            self.evaluate(problem, &mut trial);
            match self.solver {
                Solver::Minimum => self.minimise(problem, &mut trial),
                Solver::Reweighted => {
                    self.minimise(problem, &mut trial);
                    self.settle(problem, &mut trial);
                }
                Solver::Subgradient => self.step_down(problem, &mut trial, most_steps),
            }
            let score = match self.selection {
                Selection::LeastLoss => trial.merit(self.delta),
                Selection::LeastMedian => median(trial.sizes.clone()),
            };
            (score, trial)
        });
        let finite = ends.filter(|(_, trial)| trial.sizes.iter().all(|size| size.is_finite()));
        let (_, best) = finite.min_by(|a, b| a.0.total_cmp(&b.0)).ok_or(Invalid::NotFinite)?;
        Ok(Estimate {
            loss: best.plan.loss,
            cost: best.plan.spent / best.discount,
            lambda: (best.plan.lambda * best.discount).min(f64::MAX),
            moved: best.plan.kept.iter().map(|kept| 1.0 - kept).collect(),
            rectified: distribution(problem, &best),
            steps: best.steps,
            theta: best.theta,
        })
    }

    fn evaluate(&self, problem: &impl Problem, trial: &mut Trial) {
        trial.sizes = problem.sizes(&trial.theta);
        trial.discount = problem.leverage(&trial.theta).0.powf(self.exponent);
        trial.plan.solve(&trial.sizes, self.delta * trial.discount);
    }

    fn step_down(&self, problem: &impl Problem, trial: &mut Trial, most_steps: u32) {
        while trial.steps < most_steps {
            let slopes: Vec<f64> =
                trial.sizes.iter().enumerate().map(|(at, &size)| trial.plan.paper_slope(at, size)).collect();
            let gradient = problem.gradient(&trial.theta, &slopes) / slopes.len() as f64;
            trial.theta.scaled_add(-RATE, &gradient);
            trial.steps += 1;
            self.evaluate(problem, trial);
            // This is the step's change in the loss of the points that it was taken on.
            if RATE * gradient.dot(&gradient) < TOLERANCE {
                break;
            }
        }
    }

    /// Fits the points that stay, and rectifies again, until θ stands still.
    fn settle(&self, problem: &impl Problem, trial: &mut Trial) {
        for _ in 0..REWEIGHTINGS {
            let (plan, count) = (&trial.plan, trial.sizes.len() as f64);
            let floor = SETTLING_FLOOR * trial.sizes.iter().sum::<f64>() / count;
            let weight = |(at, &size): (usize, &f64)| plan.paper_slope(at, size) / size.max(floor);
            let weights: Vec<f64> = trial.sizes.iter().enumerate().map(weight).collect();
            // A handful of points that stay says little, and the minimum is then the better answer.
            let enough = weights.iter().filter(|&&weight| weight > 0.0).count() > 2 * trial.theta.len();
            let fit = problem.least_squares(&weights, &Array1::zeros(trial.theta.len()));
            let Some(theta) = fit.filter(|_| enough && plan.loss > 0.0 && plan.spent > 0.0) else { return };
            let before = std::mem::take(&mut trial.sizes);
            (trial.theta, trial.steps) = (theta, trial.steps + 1);
            self.evaluate(problem, trial);
            if before.iter().zip(&trial.sizes).all(|(before, after)| (before - after).abs() <= 0.01 * floor) {
                return;
            }
        }
    }

    fn minimise(&self, problem: &impl Problem, trial: &mut Trial) {
        while trial.steps < REWEIGHTINGS {
            // Sizes are floored, ever lower, or a point that the fit passes through would pin it.
            let typical = trial.sizes.iter().sum::<f64>() / trial.sizes.len() as f64;
            let floor = typical * 0.5_f64.powi(trial.steps as i32 + 4).max(1e-6);
            let settled = floor <= 1e-6 * typical;
            let plan = &trial.plan;
            let slope = |at, size| if plan.covers_all() { plan.cost_slope(size) } else { plan.slope(at, size) };
            let floored = trial.sizes.iter().map(|size| size.max(floor));
            let weights: Vec<f64> = floored.enumerate().map(|(at, size)| slope(at, size) / size).collect();
            let price = if plan.covers_all() { 1.0 } else { plan.lambda };
            let gain = if plan.spent > 0.0 { price * plan.spent * self.exponent * weights.len() as f64 } else { 0.0 };
            let Some(target) = problem.least_squares(&weights, &(problem.leverage(&trial.theta).1 * gain)) else {
                return;
            };
            trial.steps += 1;
            let before = trial.merit(self.delta);
            self.approach(problem, trial, target);
            if settled && before - trial.merit(self.delta) <= 1e-8 * before.abs() {
                return;
            }
        }
    }

    /// Moves to `target`, or part of the way, if that lowers the merit.
    fn approach(&self, problem: &impl Problem, trial: &mut Trial, mut target: Array1<f64>) {
        let (from, merit) = (trial.theta.clone(), trial.merit(self.delta));
        for _ in 0..HALVINGS {
            trial.theta.assign(&target);
            self.evaluate(problem, trial);
            if trial.merit(self.delta) <= merit {
                return;
            }
            target = (target + &from) / 2.0;
        }
        trial.theta = from;
        self.evaluate(problem, trial);
    }
}

/// Proposition 2, and its convex counterpart.
fn distribution(problem: &impl Problem, Trial { theta, sizes, plan, .. }: &Trial) -> Distribution {
    let each = (sizes.len() as f64).recip();
    let hauled = |at: usize| problem.moved(theta, at, (plan.reach / sizes[at]).min(1.0));
    let mut atoms: Vec<_> = (plan.kept.iter().enumerate())
        .map(|(at, &kept)| if kept > 0.0 { (problem.moved(theta, at, 0.0), kept * each) } else { (hauled(at), each) })
        .collect();
    if let Some(knot) = plan.kept.iter().position(|&kept| kept > 0.0 && kept < 1.0) {
        atoms.push((hauled(knot), (1.0 - plan.kept[knot]) * each));
    }
    Distribution {
        points: Array2::from_shape_fn((atoms.len(), atoms[0].0.len()), |(row, column)| atoms[row].0[column]),
        weights: atoms.iter().map(|(_, weight)| *weight).collect(),
    }
}
