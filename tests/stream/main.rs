//! The pipeline, the service and their commands.

#![cfg(feature = "cli")]

mod batch;
mod closing;
mod commands;
mod delivery;
mod quotes;
mod rig;
mod schedules;
mod service;
mod state;
