//! Open chains written down, so that a new owner need not read the day again.
//!
//! A checkpoint only saves time. The committed offset stays behind every open chain, so one that
//! is lost or unreadable costs a replay and nothing else.

use super::Pipeline;
use crate::{
    pipeline::{Ledger, open_chain::OpenChain},
    wire::state::{Checkpoint, CheckpointName, CheckpointPlace, Position},
};

/// Fewer records than this are read again in a few hundredths of a second.
const LEAST_RECORDS: usize = 10_000;

impl Pipeline {
    /// Whether reading the records since the last checkpoint would take well longer than loading
    /// a new one. A feed of snapshots, which quotes each contract once, never gets there.
    pub fn is_worth_a_checkpoint(&self) -> bool {
        let (_, contracts) = self.open();
        let has_ticks = self.names.iter().flat_map(|name| &name.open).any(OpenChain::has_repeats);
        has_ticks && self.records >= LEAST_RECORDS.max(2 * contracts)
    }

    /// Its open chains, if all else that it has decided is saved.
    pub fn checkpoint(&mut self) -> Option<Checkpoint> {
        let offset = self.next_offset.filter(|_| self.is_idle())?;
        self.records = 0;
        let names = self.names.iter_mut().map(|name| {
            let (underlying, last_sent) = (name.underlying(), name.progress.last_sent);
            let chains = name.open.iter_mut().map(|chain| chain.checkpoint(underlying)).collect();
            CheckpointName { underlying, last_sent, chains }
        });
        Some(Checkpoint { offset, last_sent: self.clock.last_sent, names: names.collect() })
    }

    /// The checkpoint was written. Its place goes to the state topic at the next tick.
    pub fn checkpointed(&mut self, place: CheckpointPlace) {
        self.journal.set_checkpoint(place);
    }

    pub fn checkpoint_place(&self) -> Option<&CheckpointPlace> {
        self.journal.checkpoint()
    }

    /// Goes on from a checkpoint, in place of the messages from the first that it is to be fed,
    /// which has this `offset` and timestamp. Says whether it did; if not, nothing has changed.
    pub fn resume(&mut self, checkpoint: &Checkpoint, offset: i64, sent: Option<i64>, ledger: &Ledger) -> bool {
        // An old offset with a new timestamp means that the topic was made anew.
        if self.next_offset.is_some() || offset >= checkpoint.offset || sent > checkpoint.last_sent {
            return false;
        }
        let unpack = |saved: &CheckpointName| -> Option<Vec<OpenChain>> {
            let (underlying, rules) = (saved.underlying, &self.rules);
            let chains = saved.chains.iter();
            chains.map(|chain| OpenChain::resume(chain, underlying, rules.profile(underlying), &rules.limits)).collect()
        };
        let Some(all) = checkpoint.names.iter().map(unpack).collect::<Option<Vec<_>>>() else { return false };

        for (saved, mut chains) in checkpoint.names.iter().zip(all) {
            let known = self.index.get(&saved.underlying).copied();
            let index = known.unwrap_or_else(|| self.add(saved.underlying, ledger));
            let name = &mut self.names[index];
            // State that is later than the checkpoint says which of its chains were still open.
            if name.progress.position >= Position::before(checkpoint.offset) {
                chains.retain(|chain| name.progress.open.contains(&(chain.date, chain.first)));
            }
            (name.open, name.progress.last_sent) = (chains, name.progress.last_sent.max(saved.last_sent));
        }
        while self.journal.next_to_repeat(checkpoint.offset - 1).is_some() {}
        (self.first_offset, self.next_offset) = (Some(offset), Some(checkpoint.offset));
        self.clock.last_sent = checkpoint.last_sent;
        true
    }
}
