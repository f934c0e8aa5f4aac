//! The default model and the pricer's surface, against formulas and the simulator's truth.

#![cfg(feature = "cli")]

mod arbitrage;
mod carry;
mod densities;
mod faults;
mod forwards;
mod next_day;
mod pricing;
mod review;
mod rig;
mod screening;
mod statuses;
