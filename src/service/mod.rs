//! Kafka, workers, metrics, health and shutdown.

mod settings;

pub use settings::{Connection, Settings, Timeouts, Topics};
