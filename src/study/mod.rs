//! Simulation, backtests and reports.

pub mod backtest;
pub mod report;
pub mod reproduce;
pub mod simulate;
