//! Kafka's clients: their settings, and feeding through a broker's faults. Handshakes are checked in CI, on Apache Kafka.

#![cfg(feature = "cli")]

mod feeder;
mod properties;
