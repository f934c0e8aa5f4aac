//! Open chains, closing rules and safe offsets.
//!
//! [`Pipeline`] is a state machine with no I/O and no clock: records and the time go in, and
//! [`Decision`]s come out. The service carries them out on Kafka, and `pool::Batch` in memory.

mod clock;
mod curves;
mod history;
mod job;
mod journal;
mod ledger;
mod markers;
mod name;
mod open_chain;
mod partition;
mod references;
mod refusal;
mod rules;

pub use history::Chains;
pub(crate) use history::Intake;
pub use job::{Fitted, Fitter, Job};
pub use ledger::{Ledger, News};
pub use markers::Markers;
pub use partition::{Decision, Pipeline};
pub use refusal::Refusal;
pub(crate) use rules::duration;
pub use rules::{Closing, Limits, Profile, Rules};
