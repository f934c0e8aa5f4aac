//! The default model and the pricer's surface, against formulas and the simulator's truth.

#![cfg(feature = "cli")]

mod arbitrage;
mod faults;
mod forwards;
mod next_day;
mod pricing;
mod rig;
mod screening;
mod statuses;
