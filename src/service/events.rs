//! What the other threads tell the polling thread.

use std::{collections::BTreeMap, sync::Arc};

use rdkafka::error::KafkaResult;

use crate::{
    market::Symbol,
    wire::state::{Checkpoint, CheckpointPlace, StateRecord, Summary},
};

/// One assignment of one partition.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Owner {
    pub partition: i32,
    pub epoch: u64,
}

/// Where an input partition ends.
#[derive(Debug, Clone, Copy)]
pub(super) struct Ends {
    /// After its last message, committed or not.
    pub written: i64,
    /// At its first open transaction, if it has one.
    pub readable: i64,
}

pub(super) enum Event {
    Published {
        owner: Owner,
        underlying: Symbol,
        summary: Summary,
        memory: Arc<[u8]>,
    },
    /// A discarded chain was dead-lettered, or a retired name's surface withdrawn.
    Acknowledged {
        owner: Owner,
        underlying: Symbol,
    },
    Saved {
        owner: Owner,
        record: StateRecord,
    },
    LetterAcknowledged {
        owner: Owner,
        offset: i64,
        bytes: usize,
    },
    /// A live surface was sent, or given up.
    LiveDone,
    /// A checkpoint was written there, or could not be.
    Checkpointed {
        owner: Owner,
        place: Option<CheckpointPlace>,
    },
    /// The partition's checkpoint was read, or could not be.
    CheckpointRead {
        owner: Owner,
        checkpoint: Option<Checkpoint>,
    },
    /// A record of the state topic.
    State(StateRecord),
    /// A retired name's records were deleted from the state topic.
    Forgotten(Symbol),
    /// All state that was written before this epoch began has been passed on.
    Restored(u64),
    /// The ends of the partitions that could be reached, or why none could.
    InputEnds(KafkaResult<BTreeMap<i32, Ends>>),
}
