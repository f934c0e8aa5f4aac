//! Theorem 2: linear regression under the loss |y − θᵀx|.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};
use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng};
use rand_distr::StandardNormal;

use super::{Estimate, Estimator, Invalid, estimator::Problem};

/// The paper's limit on subgradient steps.
const MOST_STEPS: u32 = 1000;

/// Which part of a point may be wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Movable {
    /// Features and response: a point moves at right angles to the fit, and the budget is worth
    /// δ‖(θ, −1)‖ʳ in residuals. The intercept is no part of that norm, as its column cannot move.
    /// This is Theorem 2. Steep fits get more budget, so a large δ biases slopes away from zero.
    Point,
    /// The response alone.
    Response,
}

impl Estimator {
    /// The rectified least-absolute-deviation fit of `responses` to the rows of `features`.
    ///
    /// The loss is not convex, so it is descended from [`restarts`](Self::restarts) starts, each
    /// with standard normal slopes and no intercept. Those starts suit standardised data best.
    ///
    /// ```
    /// use ndarray::{Array1, Axis};
    /// use rectivol::rectify::Estimator;
    ///
    /// let x = Array1::<f64>::linspace(-2.0, 2.0, 20);
    /// let mut y = x.mapv(|x| 2.0 * x + 1.0);
    /// y[18] = -30.0;
    /// y[19] = -30.0;
    /// let estimate = Estimator::new(0.6, 0.5).regression(x.view().insert_axis(Axis(1)), y.view())?;
    /// assert!((estimate.theta[0] - 2.0).abs() < 1e-3 && (estimate.theta[1] - 1.0).abs() < 1e-3);
    /// assert_eq!(estimate.moved[19], 1.0);
    /// # Ok::<(), rectivol::rectify::Invalid>(())
    /// ```
    pub fn regression(
        &self,
        features: ArrayView2<'_, f64>,
        responses: ArrayView1<'_, f64>,
    ) -> Result<Estimate, Invalid> {
        if features.nrows() != responses.len() {
            return Err(Invalid::Lengths(features.nrows(), responses.len()));
        }
        if features.is_empty() {
            return Err(Invalid::Empty);
        }
        if !features.iter().chain(responses).all(|value| value.is_finite()) {
            return Err(Invalid::NotFinite);
        }
        let slopes = features.ncols();
        let mut design = Array2::ones((slopes + usize::from(self.intercept), responses.len()));
        design.slice_mut(s![..slopes, ..]).assign(&features.t());
        let (mut random, size) = (ChaCha8Rng::seed_from_u64(self.seed), design.nrows());
        let start = |_| Array1::from_shape_fn(size, |at| if at < slopes { random.sample(StandardNormal) } else { 0.0 });
        let problem = Regression { design, responses, slopes, movable: self.movable };
        self.estimate(&problem, (0..self.restarts.max(1)).map(start), MOST_STEPS)
    }
}

struct Regression<'a> {
    /// A row per coefficient: the features, then ones for the intercept.
    design: Array2<f64>,
    responses: ArrayView1<'a, f64>,
    slopes: usize,
    movable: Movable,
}

impl Regression<'_> {
    /// Fit less response.
    fn residuals(&self, theta: &Array1<f64>) -> Array1<f64> {
        let mut residuals = -&self.responses;
        self.design.outer_iter().zip(theta).for_each(|(row, &coefficient)| residuals.scaled_add(coefficient, &row));
        residuals
    }

    /// θ with zeros for the coefficients whose features cannot move.
    fn movable_part(&self, theta: &Array1<f64>) -> Array1<f64> {
        let moves = |at: usize| at < self.slopes && self.movable == Movable::Point;
        Array1::from_shape_fn(theta.len(), |at| if moves(at) { theta[at] } else { 0.0 })
    }
}

impl Problem for Regression<'_> {
    fn sizes(&self, theta: &Array1<f64>) -> Vec<f64> {
        self.residuals(theta).iter().map(|residual| residual.abs()).collect()
    }

    fn gradient(&self, theta: &Array1<f64>, slopes: &[f64]) -> Array1<f64> {
        let signs = self.residuals(theta).mapv_into(|residual| if residual == 0.0 { 0.0 } else { residual.signum() });
        self.design.dot(&(signs * ArrayView1::from(slopes)))
    }

    fn least_squares(&self, weights: &[f64], pull: &Array1<f64>) -> Option<Array1<f64>> {
        let weighted = &self.design * &ArrayView1::from(weights).insert_axis(Axis(0));
        let normal = Array2::from_shape_fn((pull.len(), pull.len()), |(a, b)| weighted.row(a).dot(&self.design.row(b)));
        solve_symmetric(normal, weighted.dot(&self.responses) + pull)
    }

    fn leverage(&self, theta: &Array1<f64>) -> (f64, Array1<f64>) {
        let part = self.movable_part(theta);
        let square = 1.0 + part.dot(&part);
        (square.sqrt(), part / square)
    }

    fn moved(&self, theta: &Array1<f64>, at: usize, share: f64) -> Array1<f64> {
        let (point, part) = (self.design.column(at), self.movable_part(theta));
        let haul = share * (point.dot(theta) - self.responses[at]) / (1.0 + part.dot(&part));
        (0..self.slopes)
            .map(|feature| point[feature] - haul * part[feature])
            .chain([self.responses[at] + haul])
            .collect()
    }
}

/// Solves normal equations by elimination. A feature that repeats others gets no coefficient.
fn solve_symmetric(mut matrix: Array2<f64>, mut right: Array1<f64>) -> Option<Array1<f64>> {
    let (size, diagonal) = (right.len(), matrix.diag().to_owned());
    for pivot in 0..size {
        if matrix[[pivot, pivot]] <= 1e-13 * diagonal[pivot] {
            matrix.row_mut(pivot).fill(0.0);
            right[pivot] = 0.0;
            continue;
        }
        right[pivot] /= matrix[[pivot, pivot]];
        let row = &matrix.row(pivot) / matrix[[pivot, pivot]];
        for other in (0..size).filter(|&other| other != pivot) {
            let factor = matrix[[other, pivot]];
            matrix.row_mut(other).scaled_add(-factor, &row);
            right[other] -= factor * right[pivot];
        }
        matrix.row_mut(pivot).assign(&row);
    }
    right.iter().all(|value| value.is_finite()).then_some(right)
}
