//! The paper's estimators and models, against its theorems and independent solvers.

mod estimators;
mod knot;
