//! Theorem 1: the location of points in any dimension, under the loss ‖θ − z‖.

use std::iter::once;

use ndarray::{Array1, ArrayView1, ArrayView2};

use super::{Estimate, Estimator, Invalid, estimator::Problem, median};

/// The paper's limit on subgradient steps.
const MOST_STEPS: u32 = 2000;

impl Estimator {
    /// The rectified mean of the rows of `points`, found from their median.
    ///
    /// ```
    /// use ndarray::array;
    /// use rectivol::rectify::Estimator;
    ///
    /// let points = array![[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0], [0.0, 0.0], [60.0, 80.0]];
    /// // Hauling the last point home costs √100 / 6.
    /// let estimate = Estimator::new(1.7, 0.5).mean(points.view())?;
    /// assert!(estimate.theta.iter().all(|coordinate| coordinate.abs() < 0.01));
    /// assert_eq!(estimate.moved[5], 1.0);
    /// assert!(estimate.rectified.points[[5, 1]].abs() < 0.01);
    /// # Ok::<(), rectivol::rectify::Invalid>(())
    /// ```
    pub fn mean(&self, points: ArrayView2<'_, f64>) -> Result<Estimate, Invalid> {
        if points.is_empty() {
            return Err(Invalid::Empty);
        }
        if !points.iter().all(|value| value.is_finite()) {
            return Err(Invalid::NotFinite);
        }
        let start = points.columns().into_iter().map(|column| median(column.to_vec())).collect();
        self.estimate(&Location(points), once(start), MOST_STEPS)
    }
}

struct Location<'a>(ArrayView2<'a, f64>);

impl Problem for Location<'_> {
    fn sizes(&self, theta: &Array1<f64>) -> Vec<f64> {
        let mut squares = vec![0.0; self.0.nrows()];
        for (column, centre) in self.0.columns().into_iter().zip(theta) {
            squares.iter_mut().zip(column).for_each(|(square, value)| *square += (value - centre).powi(2));
        }
        squares.into_iter().map(f64::sqrt).collect()
    }

    fn gradient(&self, theta: &Array1<f64>, slopes: &[f64]) -> Array1<f64> {
        let per_size = |(size, slope): (f64, &f64)| if size > 0.0 { slope / size } else { 0.0 };
        let weights: Array1<f64> = self.sizes(theta).into_iter().zip(slopes).map(per_size).collect();
        theta * weights.sum() - weights.dot(&self.0)
    }

    fn least_squares(&self, weights: &[f64], pull: &Array1<f64>) -> Option<Array1<f64>> {
        let weights = ArrayView1::from(weights);
        Some((weights.dot(&self.0) + pull) / weights.sum()).filter(|theta| theta.iter().all(|value| value.is_finite()))
    }

    fn moved(&self, theta: &Array1<f64>, at: usize, share: f64) -> Array1<f64> {
        &self.0.row(at) * (1.0 - share) + theta * share
    }
}
