//! The paper's mean and regression.

use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::{prelude::*, types::PyDict};
use rectivol::rectify::{Estimator, Movable, Selection, Solver};

use crate::{errors::value_error, surface::choose};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Regression<'py> {
    responses: PyReadonlyArray1<'py, f64>,
    movable: String,
    intercept: bool,
    restarts: u32,
    selection: String,
    seed: u64,
}

/// The regression on `points` if one is given, and otherwise their mean.
#[pyfunction]
pub fn estimate<'py>(
    py: Python<'py>,
    points: PyReadonlyArray2<'py, f64>,
    delta: f64,
    exponent: f64,
    solver: &str,
    regression: Option<Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, PyDict>> {
    let (mut estimator, points) = (Estimator::new(delta, exponent), points.as_array());
    let solvers =
        [("reweighted", Solver::Reweighted), ("subgradient", Solver::Subgradient), ("minimum", Solver::Minimum)];
    estimator.solver = choose(solver, &solvers)?;
    let estimate = match regression.map(|given| given.extract()).transpose()? {
        None => py.detach(|| estimator.mean(points)),
        Some(Regression { responses, movable, intercept, restarts, selection, seed }) => {
            estimator.movable = choose(&movable, &[("response", Movable::Response), ("point", Movable::Point)])?;
            estimator.selection =
                choose(&selection, &[("least_median", Selection::LeastMedian), ("least_loss", Selection::LeastLoss)])?;
            (estimator.intercept, estimator.restarts, estimator.seed) = (intercept, restarts, seed);
            let responses = responses.as_array();
            py.detach(|| estimator.regression(points, responses))
        }
    };
    let (estimate, fields) = (estimate.map_err(value_error)?, PyDict::new(py));
    fields.set_item("theta", estimate.theta.into_pyarray(py))?;
    fields.set_item("moved", estimate.moved.into_pyarray(py))?;
    fields.set_item("points", estimate.rectified.points.into_pyarray(py))?;
    fields.set_item("weights", estimate.rectified.weights.into_pyarray(py))?;
    fields.set_item("loss", estimate.loss)?;
    fields.set_item("cost", estimate.cost)?;
    fields.set_item("dual_price", estimate.lambda)?;
    fields.set_item("steps", estimate.steps)?;
    Ok(fields)
}
