//! What a name has decided, and is waiting to have done.

use std::sync::Arc;

use jiff::{Timestamp, civil::Date};

use crate::{
    pipeline::{Refusal, open_chain::OpenChain},
    wire::state::Progress,
};

#[derive(Debug)]
pub(in crate::pipeline) struct Task {
    /// Taken when the task starts.
    pub work: Option<Work>,
    /// The work's [`size`](Work::size).
    pub size: usize,
    /// How many steps it saves. Notes that wait together are saved as one, which must leave the
    /// sequence number where a replay that saves them apart does.
    pub steps: u64,
    /// The first offset from which a replay would queue this task again.
    pub pin: i64,
    /// The Kafka timestamp of the message that queued it, which decides the rates that it is given.
    pub sent: Option<i64>,
    pub wait: Wait,
    /// The slot for its θ, if that is to be kept, and the chain to keep with it.
    pub keep: Option<(u32, Option<Arc<[u8]>>)>,
    /// The state to save when it is done.
    pub progress: Progress,
}

#[derive(Debug)]
pub(in crate::pipeline) enum Work {
    Fit {
        chain: Box<OpenChain>,
        from: Option<u32>,
    },
    Carry {
        date: Date,
        from: Option<u32>,
    },
    Discard(Box<OpenChain>, Refusal),
    Retire,
    /// Nothing but saving the progress.
    Note,
}

/// A chain of which other partitions may have more waits until they could have said so.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::pipeline) enum Wait {
    Over,
    FromNextTick,
    Until(Timestamp),
}

impl Work {
    /// In contracts. A task without any still counts, so that a flood of markers is held back too.
    pub fn size(&self) -> usize {
        match self {
            Self::Fit { chain, .. } | Self::Discard(chain, _) => chain.len().max(10),
            _ => 10,
        }
    }
}
