//! What the service keeps about an input partition that it owns.

use rdkafka::message::OwnedMessage;

use super::PartitionStatus;
use crate::pipeline::Pipeline;

#[derive(Debug, Default)]
pub(super) struct Partition {
    /// Which assignment this is, so that answers meant for an earlier one are told apart.
    pub epoch: u64,
    /// `None` until the state has been restored.
    pub pipeline: Option<Pipeline>,
    /// Messages that came before that, and their size.
    pub held: Vec<OwnedMessage>,
    pub held_bytes: usize,
    /// Whether the consumer has reached the end since its last message.
    pub at_end: bool,
    /// The consumer's own position, which also passes transactions' control records.
    pub position: Option<i64>,
    /// Where the partition ended when the broker was last asked.
    pub end: Option<i64>,
    pub committed: Option<i64>,
    pub is_paused: bool,
}

impl Partition {
    pub fn status(&self) -> PartitionStatus {
        let read_to = self.pipeline.as_ref().and_then(Pipeline::next_offset);
        let unread = self.end.zip(read_to.max(self.position)).map_or(0, |(end, read_to)| (end - read_to).max(0));
        PartitionStatus {
            read_to,
            // A partition may end in a control record that no consumer is ever given.
            backlog: if self.at_end && unread == 1 { 0 } else { unread as u64 } + self.held.len() as u64,
            is_idle: self.pipeline.as_ref().is_some_and(Pipeline::is_idle),
        }
    }

    pub fn is_caught_up(&self) -> bool {
        self.at_end && !self.is_paused && self.end.is_some() && self.status().backlog == 0
    }
}
