//! What the service keeps about an input partition that it owns.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use rdkafka::{Message, message::OwnedMessage};

use super::{PartitionStatus, events::Ends};
use crate::{pipeline::Pipeline, wire::state::Checkpoint};

/// What a held message or a dead letter takes beyond its payload.
const BYTES_PER_MESSAGE: usize = 1_000;

#[derive(Debug)]
pub(super) struct Partition {
    /// Which assignment this is, so that answers meant for an earlier one are told apart.
    pub epoch: u64,
    pub assigned: Instant,
    /// `None` until the state has been restored.
    pub pipeline: Option<Pipeline>,
    pub phase: Phase,
    /// Messages that came before it could read them, and their size.
    pub held: VecDeque<OwnedMessage>,
    pub held_bytes: usize,
    /// The first offset after the checkpoint that it resumed from, until a message from there has come.
    pub skip_to: Option<i64>,
    /// The same, until the consumer has been sent there.
    pub seek_to: Option<i64>,
    /// When its last checkpoint was written; `None` while one is on its way.
    pub checkpointed: Option<Instant>,
    /// Whether the consumer has reached the end since its last message.
    pub at_end: bool,
    /// The consumer's own position, which also passes transactions' control records.
    pub position: Option<i64>,
    /// As of when the broker was last asked, if it answered.
    pub ends: Option<Ends>,
    pub committed: Option<i64>,
    pub is_paused: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Phase {
    /// Waiting for the state and the first message, which show whether a checkpoint would help.
    Starting,
    ReadingCheckpoint,
    Reading,
}

impl Partition {
    pub fn new(epoch: u64) -> Self {
        Self {
            epoch,
            assigned: Instant::now(),
            pipeline: None,
            phase: Phase::Starting,
            held: VecDeque::new(),
            held_bytes: 0,
            skip_to: None,
            seek_to: None,
            checkpointed: Some(Instant::now()),
            at_end: false,
            position: None,
            ends: None,
            committed: None,
            is_paused: false,
        }
    }

    pub fn hold(&mut self, message: OwnedMessage) {
        self.held_bytes += size(&message);
        self.held.push_back(message);
    }

    pub fn take_held(&mut self) -> Option<OwnedMessage> {
        self.held.pop_front().inspect(|message| self.held_bytes -= size(message))
    }

    /// A checkpoint to write, if one is worth it and the last is older than `interval`.
    pub fn begin_checkpoint(&mut self, interval: Duration) -> Option<Checkpoint> {
        self.checkpointed.filter(|last| last.elapsed() >= interval)?;
        let checkpoint = self.pipeline.as_mut().filter(|pipeline| pipeline.is_worth_a_checkpoint())?.checkpoint()?;
        self.checkpointed = None;
        Some(checkpoint)
    }

    /// Whether anything that it has decided or begun is still to be acknowledged.
    pub fn is_busy(&self) -> bool {
        self.checkpointed.is_none() || self.pipeline.as_ref().is_some_and(|pipeline| !pipeline.is_idle())
    }

    pub fn status(&self) -> PartitionStatus {
        let read_to = self.pipeline.as_ref().and_then(Pipeline::next_offset);
        let unread =
            self.ends.zip(read_to.max(self.position)).map_or(0, |(ends, read_to)| match ends.written - read_to {
                // A partition may end in a control record that no consumer is ever given.
                1 if self.at_end && ends.readable == ends.written => 0,
                unread => unread.max(0) as u64,
            });
        let is_idle = self.pipeline.as_ref().is_some_and(Pipeline::is_idle);
        PartitionStatus { read_to, backlog: unread + self.held.len() as u64, is_idle }
    }

    /// Messages in an open transaction count as unread: they may be the rest of a chain.
    pub fn is_caught_up(&self) -> bool {
        let is_placed = self.position.is_some() || self.phase == Phase::Reading;
        self.at_end && !self.is_paused && self.ends.is_some() && is_placed && self.status().backlog == 0
    }
}

pub(super) fn size(message: &impl Message) -> usize {
    BYTES_PER_MESSAGE + message.payload().map_or(0, <[u8]>::len)
}
