//! Option surfaces that a pricer can trust, and a flag for every quote that was not believed.

#![deny(missing_docs)]
#![deny(unsafe_code)]

mod named;

pub mod fit;
pub mod market;
pub mod rectify;
pub mod surface;
pub mod wire;

// The program itself. These modules are visible for its binary, tests and benchmarks only: they
// are not part of the API and change without notice.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod files;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod pipeline;
#[cfg(feature = "files")]
#[doc(hidden)]
pub mod pool;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod service;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod study;
