//! Kafka, workers, metrics, health and shutdown.
