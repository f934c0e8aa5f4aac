//! Outlier rectification by optimal transport, after Blanchet, Li, Pelger and Zanotti (arXiv 2403.14067).
//!
//! An estimator may move the data before it is scored, at a cost of |move|ʳ a point, within a mean
//! budget δ. With r < 1 a long haul is cheap, so a few points move all the way onto the fit and
//! the rest stay put: those that moved are the outliers. Nothing here knows of finance.

mod knot;
mod validate;

pub use knot::{Knot, Limit, Rectifier};
pub use validate::{DELTA_GRID, Split, cross_validate};

/// Why an estimator cannot run.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Invalid {
    /// The exponent of the transport cost is out of range.
    #[error("the cost exponent is {0}; use one above 0 and at most 1, such as 0.5")]
    Exponent(f64),
}
