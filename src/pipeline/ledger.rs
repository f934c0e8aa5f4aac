//! What is remembered of every underlying: the state topic, read into a table.

use std::sync::Arc;

use foldhash::HashMap;

use crate::{
    market::Symbol,
    wire::state::{self, ClockCloses, Progress, StateRecord, UnreadableState},
};

/// An underlying's latest θs by slot, each with the sequence number of its record. They stay
/// encoded, so that a fit starts from the same bytes whether or not the process has restarted.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Memories(Vec<(u32, u64, Arc<[u8]>)>);

impl Memories {
    pub fn get(&self, slot: u32) -> Option<&Arc<[u8]>> {
        self.0.iter().find(|held| held.0 == slot).map(|held| &held.2)
    }

    pub fn set(&mut self, slot: u32, sequence: u64, memory: Arc<[u8]>) {
        match self.0.iter_mut().find(|held| held.0 == slot) {
            Some(held) if held.1 < sequence => *held = (slot, sequence, memory),
            Some(_) => {}
            None => self.0.push((slot, sequence, memory)),
        }
    }
}

/// The newest state of every underlying and partition. Records may be applied in any order.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Ledger {
    pub(super) names: HashMap<Symbol, (Progress, Memories)>,
    pub(super) closes: HashMap<i32, ClockCloses>,
}

impl Ledger {
    /// Takes a record in, and names the underlying if the record is its newest.
    pub fn apply(&mut self, record: StateRecord) -> Option<Symbol> {
        match record {
            StateRecord::ClockCloses(closes) => {
                if self.closes.get(&closes.partition).is_none_or(|held| held.sequence < closes.sequence) {
                    self.closes.insert(closes.partition, closes);
                }
                None
            }
            StateRecord::Underlying { progress, memory } => {
                let underlying = progress.underlying;
                let is_first = !self.names.contains_key(&underlying);
                let (held, memories) =
                    self.names.entry(underlying).or_insert_with(|| (progress.clone(), Memories::default()));
                if let Some((slot, memory)) = memory {
                    memories.set(slot, progress.sequence, memory);
                }
                let is_newer = rank(&progress) > rank(held);
                if is_newer {
                    *held = progress;
                }
                (is_first || is_newer).then_some(underlying)
            }
        }
    }

    /// Every underlying's progress, in no order.
    pub fn underlyings(&self) -> impl Iterator<Item = &Progress> {
        self.names.values().map(|(progress, _)| progress)
    }

    pub fn progress(&self, underlying: Symbol) -> Option<&Progress> {
        self.names.get(&underlying).map(|(progress, _)| progress)
    }

    /// The ledger as a file, for the next run of `fit`.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut names: Vec<_> = self.names.values().collect();
        names.sort_unstable_by_key(|(progress, _)| progress.underlying);
        state::encode_file(names.into_iter().flat_map(|(progress, memories)| {
            let kept = progress.days.iter().filter_map(|day| Some((day.slot, memories.get(day.slot)?.clone())));
            (kept.map(Some).chain([None])).map(|memory| StateRecord::Underlying { progress: progress.clone(), memory })
        }))
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, UnreadableState> {
        let mut ledger = Self::default();
        for record in state::decode_file(bytes)? {
            ledger.apply(record);
        }
        Ok(ledger)
    }
}

/// When an underlying moves, its old partition may carry a day that its new one fits. The fit wins.
pub(super) fn rank(progress: &Progress) -> impl Ord + use<> {
    (progress.days.last().map(|day| day.date), progress.sequence)
}
