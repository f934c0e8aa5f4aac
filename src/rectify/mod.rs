//! Outlier rectification by optimal transport, after Blanchet, Li, Pelger and Zanotti (arXiv 2403.14067).
//!
//! An estimator may move the data before it is scored, at a cost of |move|ʳ a point, within a mean
//! budget δ. With r < 1 a long haul is cheap, so a few points move all the way onto the fit and
//! the rest stay put: those that moved are the outliers. Nothing here knows of finance.
//!
//! | to | use |
//! |---|---|
//! | estimate a location or a regression | [`Estimator`] |
//! | train any model that has a loss and a subgradient per point | [`Descent`] |
//! | find what a budget moves, in a solver of your own | [`Rectifier`], or [`squared_loss_haul`] |
//! | choose δ | [`cross_validate`] |

mod descent;
mod estimator;
mod knot;
mod mean;
mod plan;
mod regression;
mod squared;
mod statistics;
mod validate;

pub use descent::{Descent, Learner, StepRule};
pub use estimator::{Distribution, Estimate, Estimator, Selection, Solver};
pub use knot::{Knot, Limit, Rectifier};
pub use regression::Movable;
pub use squared::squared_loss_haul;
pub(crate) use statistics::{median, quantile, relative_error};
pub use validate::{DELTA_GRID, Split, cross_validate};

/// Why an estimator cannot run.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Invalid {
    /// The exponent of the transport cost is out of range.
    #[error("the cost exponent {0} is out of range; use one between 0 and 1, such as 0.5")]
    Exponent(f64),
    /// The budget is negative or not a number.
    #[error("the budget is {0}; use a finite δ of zero or more")]
    Budget(f64),
    /// There are no points, or they have no coordinates.
    #[error("there is nothing to estimate from; give at least one point with one coordinate")]
    Empty,
    /// The rows of features and the responses differ in number.
    #[error("there are {0} rows of features and {1} responses; give one response per row")]
    Lengths(usize, usize),
    /// The data, or the estimate that it led to, holds a NaN or an infinity.
    #[error("a value is not finite; remove missing values, rescale huge ones, or take smaller steps")]
    NotFinite,
}
