//! Why one of rectivol's own messages could not be read.

use std::{fmt::Display, str::FromStr};

use super::SCHEMA_VERSION;

/// Why a message could not be decoded.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// A later release wrote it, in a version that this one would misread.
    #[error("the message has schema version {0} and this release reads up to {SCHEMA_VERSION}; upgrade rectivol")]
    NewerVersion(u32),
    /// It is damaged, or another kind of message.
    #[error("malformed message: {0}")]
    Malformed(String),
}

impl DecodeError {
    pub(crate) fn malformed(fault: impl Display) -> Self {
        Self::Malformed(fault.to_string())
    }

    pub(super) fn invalid(field: &str) -> Self {
        Self::Malformed(format!("{field} is missing or invalid"))
    }
}

pub(super) fn check_version(version: u32) -> Result<(), DecodeError> {
    match version {
        0 => Err(DecodeError::invalid("schema_version")),
        1..=SCHEMA_VERSION => Ok(()),
        _ => Err(DecodeError::NewerVersion(version)),
    }
}

/// Parses a name, date or time that a message holds as text.
pub(super) fn parse<T: FromStr>(field: &str, text: &str) -> Result<T, DecodeError> {
    text.parse().map_err(|_| DecodeError::invalid(field))
}

pub(super) fn check_finite(what: &str, numbers: impl IntoIterator<Item = f64>) -> Result<(), DecodeError> {
    if numbers.into_iter().all(f64::is_finite) {
        Ok(())
    } else {
        Err(DecodeError::Malformed(format!("{what} must be finite")))
    }
}
