//! The crate's errors as Python's own exceptions.

use std::{fmt::Display, io};

use pyo3::{PyErr, exceptions::PyValueError};

pub fn value_error(error: impl Display) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// An `OSError` of the fitting kind if the system refused something, and otherwise a `ValueError`.
pub fn exception(error: anyhow::Error) -> PyErr {
    let message = format!("{error:#}");
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    match causes.find(|cause| cause.raw_os_error().is_some()) {
        Some(cause) => io::Error::new(cause.kind(), message).into(),
        None => value_error(message),
    }
}
