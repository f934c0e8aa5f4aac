//! A history in order of date, taken through the pipeline with no broker.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Decision, Job, Ledger, Markers, Pipeline, Refusal, Rules};
use crate::{
    market::{Chain, Symbol},
    surface::Status,
    wire::{Record, state::Summary},
};

/// No partition of a topic has this number, so a file's positions are never taken for offsets.
const NO_PARTITION: i32 = -1;

/// Groups a history into the chains that would be fitted, leaving out what would be refused.
pub struct Chains(Intake);

impl Chains {
    pub fn new(rules: Arc<Rules>) -> Self {
        Self(Intake::new(rules, Ledger::default()))
    }

    /// Takes a record, and returns the chains that it closes, by date and then underlying.
    pub fn push(&mut self, record: Record) -> Vec<Chain> {
        let markers = self.0.markers_before(&record);
        let closed = if markers.is_empty() { Vec::new() } else { self.end_day(&markers) };
        self.0.accept(&record).ok();
        closed
    }

    pub fn finish(mut self) -> Vec<Chain> {
        let markers = self.0.last_markers();
        self.end_day(&markers)
    }

    fn end_day(&mut self, markers: &[Record]) -> Vec<Chain> {
        self.0.end_day(markers);
        let (mut chains, mut jobs) = (Vec::new(), Vec::new());
        self.0.decide(&mut jobs, &mut Vec::new());
        while let Some(job) = jobs.pop() {
            let summary = Summary::empty(job.date(), Status::Failed);
            self.0.published(job.underlying, summary, Arc::default());
            chains.extend(job.into_chain().filter(|chain| !chain.quotes().is_empty()));
            self.0.decide(&mut jobs, &mut Vec::new());
        }
        chains.sort_by_key(|chain| (chain.quote_date, chain.underlying));
        chains
    }
}

/// A pipeline whose state is saved at once, and whose days end where the history's dates change.
pub(crate) struct Intake {
    rules: Arc<Rules>,
    pipeline: Pipeline,
    ledger: Ledger,
    markers: Markers,
    /// Jobs given out and not yet reported back.
    running: usize,
}

impl Intake {
    pub fn new(rules: Arc<Rules>, mut ledger: Ledger) -> Self {
        let (rules, mut markers) =
            (Arc::new(Rules { is_history: true, regroup: false, ..Rules::clone(&rules) }), Markers::default());
        for (progress, _) in ledger.names.values_mut() {
            (progress.partition, progress.position, progress.open) = (NO_PARTITION, Default::default(), Vec::new());
            progress.days.iter_mut().for_each(|day| day.revision = None);
            // Days that were carried since the last fit are carried again if they come again.
            progress.published_through = progress.days.last().map(|day| day.date);
            if let Some(date) = progress.published_through {
                markers.expect(progress.underlying, date);
            }
        }
        let mut pipeline = Pipeline::restore(rules.clone(), NO_PARTITION, &ledger);
        pipeline.begin_message(0, None, Timestamp::MAX);
        Self { rules, pipeline, ledger, markers, running: 0 }
    }

    pub fn markers_before(&mut self, record: &Record) -> Vec<Record> {
        let date = self.rules.trading_date(record);
        date.map_or_else(Vec::new, |date| self.markers.before(record.underlying(), date))
    }

    pub fn last_markers(&mut self) -> Vec<Record> {
        self.markers.finish()
    }

    pub fn published(&mut self, underlying: Symbol, summary: Summary, memory: Arc<[u8]>) {
        self.running -= 1;
        self.pipeline.published(underlying, summary, memory);
    }

    pub fn is_busy(&self) -> bool {
        self.running > 0
    }

    pub fn into_ledger(self) -> Ledger {
        self.ledger
    }

    /// A history's own marker may stand anywhere among its day's rows, so it only names the day.
    pub fn accept(&mut self, record: &Record) -> Result<(), Refusal> {
        if matches!(record, Record::EndOfDay { .. }) { Ok(()) } else { self.pipeline.accept(record, &self.ledger) }
    }

    pub fn end_day(&mut self, markers: &[Record]) {
        for marker in markers {
            // Only a name past the limit is refused, and its quotes have been reported.
            self.pipeline.accept(marker, &self.ledger).ok();
        }
        self.pipeline.begin_message(self.pipeline.next_offset().unwrap_or(0), None, Timestamp::MAX);
    }

    pub fn decide(&mut self, jobs: &mut Vec<Job>, strays: &mut Vec<(Chain, Refusal)>) {
        while let Some(decision) = self.pipeline.next_decision() {
            match decision {
                Decision::Fit(job) => {
                    self.running += 1;
                    jobs.push(job);
                }
                Decision::Discard { chain, refusal, .. } => {
                    self.pipeline.acknowledged(chain.underlying);
                    strays.push((chain, refusal));
                }
                Decision::Retire(underlying) => self.pipeline.acknowledged(underlying),
                Decision::Save(record) => {
                    self.pipeline.saved(&record);
                    self.ledger.apply(record);
                }
            }
        }
    }
}
