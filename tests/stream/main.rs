//! The pipeline, the service and their commands.

#![cfg(feature = "cli")]

mod amending;
mod batch;
mod closing;
mod commands;
mod delivery;
mod desk;
mod evening;
mod notices;
mod operating;
mod outages;
mod quotes;
mod recovery;
mod rig;
mod schedules;
mod service;
mod splitting;
mod state;
