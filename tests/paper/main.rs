//! The paper's estimators and models, against its theorems and independent solvers.

mod estimators;
mod knot;
#[cfg(feature = "cli")]
mod models;
#[cfg(feature = "cli")]
mod studies;
