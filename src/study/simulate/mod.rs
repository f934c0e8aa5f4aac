//! A seeded market with known truth.
