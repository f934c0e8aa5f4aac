//! Open chains, closing rules and safe offsets.
//!
//! [`Pipeline`] is a state machine with no I/O and no clock: records and the time go in, and
//! [`Decision`]s come out. The service carries them out on Kafka, and [`Batch`] in memory.

mod batch;
mod clock;
mod job;
mod ledger;
mod markers;
mod name;
mod open_chain;
mod partition;
mod refusal;
mod rules;
mod workers;

pub use batch::{Batch, Chains, Event};
pub use job::{Fitted, Fitter, Job};
pub use ledger::Ledger;
pub use markers::Markers;
pub use partition::{Decision, Pipeline};
pub use refusal::Refusal;
pub(crate) use rules::duration;
pub use rules::{Closing, Limits, Profile, Rules};
pub use workers::{Workers, default_threads};
