//! Arguments and printing.

#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports, reason = "only what is embedded is used"))]

mod config;
pub mod embedded;
mod exit;
mod fit;
mod input;
mod query;
mod terminal;

#[cfg(feature = "cli")]
mod backfill;
#[cfg(feature = "cli")]
mod backtest;
#[cfg(feature = "cli")]
mod commands;
#[cfg(feature = "cli")]
mod completions;
#[cfg(feature = "cli")]
mod demo;
#[cfg(feature = "cli")]
mod feed;
#[cfg(feature = "cli")]
mod orders;
#[cfg(feature = "cli")]
mod report;
#[cfg(feature = "cli")]
mod reproduce;
#[cfg(feature = "cli")]
mod run;
#[cfg(feature = "cli")]
mod tail;

#[cfg(feature = "cli")]
use commands::Command;
#[cfg(feature = "cli")]
pub use commands::main;
