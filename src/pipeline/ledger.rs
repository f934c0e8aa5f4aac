//! What is remembered of every underlying: the state topic, read into a table.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use jiff::civil::Date;

use super::{Closing, curves::Curves};
use crate::{
    market::Symbol,
    wire::state::{self, Claim, Journal, Progress, Slot, StateRecord, UnreadableState},
};

/// An underlying's latest θs by slot, each with the sequence number of its record. They stay
/// encoded, so that a fit starts from the same bytes whether or not the process has restarted.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Memories(Vec<(u64, Slot)>);

impl Memories {
    pub fn get(&self, number: u32) -> Option<&Arc<[u8]>> {
        self.0.iter().find(|(_, slot)| slot.number == number).map(|(_, slot)| &slot.memory)
    }

    /// The chain of the latest day. No other is held.
    pub fn chain(&self) -> Option<&Arc<[u8]>> {
        self.0.last()?.1.chain.as_ref()
    }

    pub fn set(&mut self, sequence: u64, slot: Slot) {
        self.0.retain(|(held, other)| other.number != slot.number || *held >= sequence);
        if self.get(slot.number).is_none() {
            self.0.insert(self.0.partition_point(|&(held, _)| held < sequence), (sequence, slot));
        }
        self.0.iter_mut().rev().skip(1).for_each(|(_, slot)| slot.chain = None);
    }

    fn bytes(&self) -> usize {
        self.0.iter().map(|(_, slot)| slot.memory.len()).chain(self.chain().map(|chain| chain.len())).sum()
    }
}

/// What a record has changed in a [`Ledger`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum News {
    Underlying(Symbol),
    /// Of this partition.
    Journal(i32),
    /// Of this day and partition.
    Curve(Date, i32),
}

/// The newest state of every underlying and partition. Records may be applied in any order.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Ledger {
    pub(super) names: HashMap<Symbol, (Progress, Memories)>,
    /// By partition, each with its claims as a set.
    pub(super) journals: HashMap<i32, (Journal, Arc<HashSet<Claim>>)>,
    pub(super) curves: Curves,
    bytes: usize,
}

impl Ledger {
    /// Takes a record in, and says what is new if it is the newest of its kind.
    pub fn apply(&mut self, record: StateRecord) -> Option<News> {
        match record {
            StateRecord::Journal(journal) => {
                let partition = journal.partition;
                self.journals.get(&partition).is_none_or(|(held, _)| held.sequence < journal.sequence).then(|| {
                    let claims = Arc::new(journal.claims.iter().copied().collect());
                    self.journals.insert(partition, (journal, claims));
                    News::Journal(partition)
                })
            }
            StateRecord::Curve(curve) => {
                let news = News::Curve(curve.date, curve.partition);
                self.curves.set(Arc::new(curve)).then_some(news)
            }
            StateRecord::Underlying { progress, fitted } => {
                let underlying = progress.underlying;
                let is_first = !self.names.contains_key(&underlying);
                let (held, memories) =
                    self.names.entry(underlying).or_insert_with(|| (progress.clone(), Memories::default()));
                if let Some(slot) = fitted {
                    self.bytes -= memories.bytes();
                    memories.set(progress.sequence, slot);
                    self.bytes += memories.bytes();
                }
                let is_newer = rank(&progress) > rank(held);
                if is_newer {
                    *held = progress;
                }
                (is_first || is_newer).then_some(News::Underlying(underlying))
            }
        }
    }

    /// The size of all θs and kept chains.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The retired names that have been silent for so long, at `now` in milliseconds, that they can be forgotten.
    pub fn expired(&self, closing: &Closing, now: i64) -> impl Iterator<Item = &Progress> {
        self.underlyings().filter(move |progress| progress.is_retired && closing.has_expired(progress, now))
    }

    /// Drops a name if it is retired, and returns the keys of its records.
    pub fn forget(&mut self, underlying: Symbol) -> Vec<String> {
        let is_retired = self.progress(underlying).is_some_and(|progress| progress.is_retired);
        let Some((_, memories)) = is_retired.then(|| self.names.remove(&underlying)).flatten() else {
            return Vec::new();
        };
        self.bytes -= memories.bytes();
        let slots = memories.0.iter().map(|(_, slot)| Some(slot.number));
        slots.chain([None]).map(|slot| StateRecord::key_of(underlying, slot)).collect()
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
            let kept = progress.days.iter().filter_map(|day| {
                Some(Slot { number: day.slot, memory: memories.get(day.slot)?.clone(), chain: None })
            });
            (kept.map(Some).chain([None])).map(|fitted| StateRecord::Underlying { progress: progress.clone(), fitted })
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
