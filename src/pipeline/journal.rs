//! What a partition writes down before it acts, because a replay could not work it out.

use std::collections::VecDeque;

use foldhash::HashSet;

use crate::wire::state::{CheckpointPlace, Claim, ClockClose, Journal, StateRecord};

/// With these many of each, a journal stays under a megabyte.
const MOST_CLOSES: usize = 8_000;
const MOST_CLAIMS: usize = 12_000;

#[derive(Debug)]
pub(super) struct JournalKeeper {
    journal: Journal,
    claimed: HashSet<Claim>,
    /// Closes of an earlier process, to be repeated at the same offsets.
    to_repeat: VecDeque<ClockClose>,
    is_changed: bool,
    is_saving: bool,
}

impl JournalKeeper {
    pub fn new(mut journal: Journal) -> Self {
        journal.closes.sort_by_key(|close| close.offset);
        let (claimed, to_repeat) = (journal.claims.iter().copied().collect(), journal.closes.iter().copied().collect());
        Self { journal, claimed, to_repeat, is_changed: false, is_saving: false }
    }

    pub fn number_from(&mut self, sequence: u64) {
        self.journal.sequence = self.journal.sequence.max(sequence);
    }

    /// The next close of an earlier process that took effect by `offset`.
    pub fn next_to_repeat(&mut self, offset: i64) -> Option<ClockClose> {
        self.to_repeat.pop_front_if(|close| close.offset <= offset)
    }

    /// Keeps only the closes that some underlying's saved state does not show yet.
    pub fn retain_closes(&mut self, is_unsaved: impl FnMut(&ClockClose) -> bool) {
        self.journal.closes.retain(is_unsaved);
    }

    pub fn has_room(&self) -> bool {
        self.journal.closes.len() < MOST_CLOSES
    }

    pub fn add_close(&mut self, close: ClockClose) {
        self.journal.closes.push(close);
        self.is_changed = true;
    }

    pub fn has_claimed(&self, claim: &Claim) -> bool {
        self.claimed.contains(claim)
    }

    pub fn add_claim(&mut self, claim: Claim) {
        if self.claimed.insert(claim) {
            self.journal.claims.push(claim);
            self.is_changed = true;
        }
        if self.journal.claims.len() > MOST_CLAIMS {
            for oldest in self.journal.claims.drain(..MOST_CLAIMS / 10) {
                self.claimed.remove(&oldest);
            }
        }
    }

    pub fn checkpoint(&self) -> Option<&CheckpointPlace> {
        self.journal.checkpoint.as_ref()
    }

    pub fn set_checkpoint(&mut self, place: CheckpointPlace) {
        (self.journal.checkpoint, self.is_changed) = (Some(place), true);
    }

    /// The record to write, if there is news and no earlier record is on its way.
    pub fn begin_saving(&mut self) -> Option<StateRecord> {
        (self.is_changed && !self.is_saving).then(|| {
            (self.is_changed, self.is_saving) = (false, true);
            self.journal.sequence = self.journal.sequence.saturating_add(1);
            StateRecord::Journal(self.journal.clone())
        })
    }

    /// While this holds nothing is published, as a replay might close elsewhere.
    pub fn is_saving(&self) -> bool {
        self.is_saving
    }

    pub fn is_saved(&self) -> bool {
        !self.is_changed && !self.is_saving
    }

    pub fn saved(&mut self) {
        self.is_saving = false;
    }
}
