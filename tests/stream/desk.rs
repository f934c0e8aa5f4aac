//! A pipeline with no broker, no workers and no clock.

use std::sync::Arc;

use jiff::Timestamp;
use rectivol::{
    market::{Chain, Symbol},
    pipeline::{Decision, Ledger, Pipeline, Refusal, Rules},
    wire::{Record, state::StateRecord},
};

use crate::quotes::{Done, march, marker, quotes, utc};

/// A pipeline whose every decision is carried out at once.
pub struct Desk {
    pub pipeline: Pipeline,
    pub ledger: Ledger,
    pub done: Vec<Done>,
    pub discarded: Vec<Chain>,
    pub retired: Vec<Symbol>,
    /// The state topic.
    pub saved: Vec<Vec<u8>>,
    pub refused: Vec<Refusal>,
    pub offset: i64,
    /// The timestamp of the messages.
    pub sent: Timestamp,
}

impl Desk {
    pub fn new() -> Self {
        Self::restored(Rules::default(), 0, Ledger::default())
    }

    pub fn restored(rules: Rules, partition: i32, ledger: Ledger) -> Self {
        let (pipeline, sent) = (Pipeline::restore(Arc::new(rules), partition, &ledger), utc("2026-01-01T00:00Z"));
        let (done, discarded, retired, saved, refused) = Default::default();
        Self { pipeline, ledger, done, discarded, retired, saved, refused, offset: 0, sent }
    }

    pub fn with(change: impl FnOnce(&mut Rules)) -> Self {
        let mut rules = Rules::default();
        change(&mut rules);
        Self::restored(rules, 0, Ledger::default())
    }

    /// The partition's next owner, which knows only what was saved, at the committed offset.
    pub fn heir(&self) -> Self {
        let mut ledger = Ledger::default();
        for bytes in &self.saved {
            ledger.apply(StateRecord::decode(bytes).unwrap());
        }
        let (saved, offset) = (self.saved.clone(), self.pipeline.safe_offset().unwrap_or(0));
        Self { saved, offset, sent: self.sent, ..Self::restored(Rules::default(), 0, ledger) }
    }

    /// Follows what another partition has saved.
    pub fn hear(&mut self, other: &Self) -> &mut Self {
        for bytes in &other.saved {
            if let Some(news) = self.ledger.apply(StateRecord::decode(bytes).unwrap()) {
                self.pipeline.notice(news, &self.ledger);
            }
        }
        self
    }

    /// Each published chain's revision, and its number of contracts.
    pub fn revisions(&self) -> Vec<(u32, usize)> {
        self.done.iter().flat_map(|done| &done.chain).map(|chain| (chain.revision, chain.quotes().len())).collect()
    }

    /// The chain that was published last.
    pub fn last(&self) -> &Chain {
        self.done.last().unwrap().chain.as_ref().unwrap()
    }

    /// One message a record.
    pub fn send(&mut self, records: impl IntoIterator<Item = Record>) -> &mut Self {
        for record in records {
            self.pipeline.begin_message(self.offset, Some(self.sent.as_millisecond()), Timestamp::MAX);
            self.refused.extend(self.pipeline.accept(&record, &self.ledger).err());
            self.offset += 1;
            self.act();
        }
        self
    }

    /// A whole day of thirty contracts, and its marker.
    pub fn day(&mut self, name: &str, day: i8, revision: u32) -> &mut Self {
        self.send(quotes(name, march(day), 30, revision)).send([marker(name, march(day))])
    }

    pub fn tick(&mut self, now: &str, caught_up: bool) -> &mut Self {
        self.pipeline.tick(utc(now), caught_up);
        self.act();
        self
    }

    /// Lets `closing.settle` pass, while the clock closes nothing.
    pub fn wait(&mut self) -> &mut Self {
        self.tick("2025-01-01T00:00Z", false).tick("2025-01-01T00:01Z", false)
    }

    /// Each published day of the month, and its number of contracts.
    pub fn days(&self) -> Vec<(i8, usize)> {
        self.done.iter().map(|done| (done.date.day(), done.contracts())).collect()
    }

    pub fn reasons(&self) -> Vec<&str> {
        self.refused.iter().map(Refusal::reason).collect()
    }

    fn act(&mut self) {
        while let Some(decision) = self.pipeline.next_decision() {
            match decision {
                Decision::Fit(job) => {
                    let done = Done::of(job);
                    self.pipeline.published(done.underlying, done.summary(), done.left.clone());
                    self.done.push(done);
                }
                Decision::Discard { chain, .. } => {
                    self.pipeline.acknowledged(chain.underlying);
                    self.discarded.push(chain);
                }
                Decision::Retire(underlying) => {
                    self.pipeline.acknowledged(underlying);
                    self.retired.push(underlying);
                }
                Decision::Save(record) => {
                    self.pipeline.saved(&record);
                    self.saved.push(record.encode());
                    self.ledger.apply(record);
                }
            }
        }
    }
}
