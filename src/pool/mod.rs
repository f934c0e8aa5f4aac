//! The threads that run the pipeline's jobs, and a history fitted on them with no broker.

mod batch;
mod workers;

pub use batch::{Batch, Event};
pub use workers::{Workers, default_threads};
