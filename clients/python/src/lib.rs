//! `rectivol._core`: conversions between Python's types and the crate's, and nothing else.
//!
//! Work that grows with its input runs without the GIL. `rectivol/_core.pyi` gives the types.

mod errors;
mod estimators;
mod fits;
mod surface;
mod tables;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::{
        estimators::estimate,
        fits::{Fits, fit},
        surface::Surface,
        tables::Table,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
