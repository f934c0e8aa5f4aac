//! The pipeline without a broker: a history in, each day's outcomes out.
//!
//! Records must come in order of [`Rules::trading_date`], and in any order within a date. One
//! day is read while the one before it is fitted, so memory does not grow with the history.

use std::{
    num::NonZero,
    sync::{Arc, mpsc},
    time::Duration,
};

use jiff::Timestamp;

use super::{Decision, Fitted, Ledger, Markers, Pipeline, Refusal, Rules, Workers};
use crate::{
    fit,
    market::Chain,
    surface::Status,
    wire::{Record, state::Summary},
};

/// No partition of a topic has this number, so a file's positions are never taken for offsets.
const NO_PARTITION: i32 = -1;

/// What a [`Batch`] hands to its caller.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "events are consumed one at a time")]
pub enum Event {
    /// These come by date, and then by underlying.
    Fitted(Fitted),
    Refused(Record, Refusal),
}

type Remembered = (Summary, Arc<[u8]>);

/// Fits a history on every core. The results do not depend on the number of threads.
pub struct Batch {
    intake: Intake,
    workers: Workers<()>,
    results: mpsc::Receiver<(Remembered, Fitted)>,
    finished: Vec<Fitted>,
}

impl Batch {
    /// Starts from `ledger`. Its latest days may come again, and are then refitted from the θ
    /// that they first started from, so that running a file twice gives the same twice.
    pub fn new(rules: Arc<Rules>, ledger: Ledger, threads: NonZero<usize>) -> Self {
        let (sender, results) = mpsc::channel();
        let deliver = move |(), fitted: Fitted| drop(sender.send((fitted.to_remember(), fitted)));
        let workers = Workers::new(threads, fit::fit, deliver);
        Self { intake: Intake::new(rules, ledger), workers, results, finished: Vec::new() }
    }

    pub fn push<E>(&mut self, record: Record, sink: &mut impl FnMut(Event) -> Result<(), E>) -> Result<(), E> {
        let markers = self.intake.markers_before(&record);
        self.end_day(&markers, sink)?;
        self.intake.accept(&record).or_else(|refusal| sink(Event::Refused(record, refusal)))
    }

    /// Ends the last day, and returns what the next run should start from.
    pub fn finish<E>(mut self, sink: &mut impl FnMut(Event) -> Result<(), E>) -> Result<Ledger, E> {
        let markers = self.intake.markers.finish();
        self.end_day(&markers, sink)?;
        self.drain(sink)?;
        self.hand_over(sink)?;
        Ok(self.intake.ledger)
    }

    /// Waits for the day before, starts this one, and hands the day before over meanwhile.
    fn end_day<E>(&mut self, markers: &[Record], sink: &mut impl FnMut(Event) -> Result<(), E>) -> Result<(), E> {
        if markers.is_empty() {
            return Ok(());
        }
        self.drain(sink)?;
        self.intake.end_day(markers);
        self.act(sink)?;
        self.hand_over(sink)
    }

    fn drain<E>(&mut self, sink: &mut impl FnMut(Event) -> Result<(), E>) -> Result<(), E> {
        while self.intake.running > 0 {
            match self.results.recv_timeout(Duration::from_millis(100)) {
                Ok(((summary, memory), fitted)) => {
                    self.intake.running -= 1;
                    self.intake.pipeline.published(fitted.outcome.surface.underlying, summary, memory);
                    self.finished.push(fitted);
                    self.act(sink)?;
                }
                Err(_) => self.workers.abandon_overdue(),
            }
        }
        Ok(())
    }

    fn act<E>(&mut self, sink: &mut impl FnMut(Event) -> Result<(), E>) -> Result<(), E> {
        let (mut jobs, mut strays) = (Vec::new(), Vec::new());
        self.intake.decide(&mut jobs, &mut strays);
        self.workers.submit(jobs.into_iter().map(|job| ((), job)));
        strays.iter().flat_map(Chain::quotes).try_for_each(|quote| {
            let record = Record::Quote(*quote);
            let (underlying, date) = (quote.underlying, self.intake.rules.trading_date(&record));
            sink(Event::Refused(record, Refusal::Stray { underlying, date }))
        })
    }

    fn hand_over<E>(&mut self, sink: &mut impl FnMut(Event) -> Result<(), E>) -> Result<(), E> {
        self.finished.sort_by_key(|fitted| (fitted.outcome.surface.quote_date, fitted.outcome.surface.underlying));
        self.finished.drain(..).try_for_each(|fitted| sink(Event::Fitted(fitted)))
    }
}

/// Groups a history into the chains that [`Batch`] would fit, leaving out what it would refuse.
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
        let markers = self.0.markers.finish();
        self.end_day(&markers)
    }

    fn end_day(&mut self, markers: &[Record]) -> Vec<Chain> {
        self.0.end_day(markers);
        let (mut chains, mut jobs) = (Vec::new(), Vec::new());
        self.0.decide(&mut jobs, &mut Vec::new());
        while let Some(job) = jobs.pop() {
            let summary = Summary::empty(job.date(), Status::Failed);
            self.0.pipeline.published(job.underlying, summary, Arc::default());
            chains.extend(job.into_chain().filter(|chain| !chain.quotes().is_empty()));
            self.0.decide(&mut jobs, &mut Vec::new());
        }
        chains.sort_by_key(|chain| (chain.quote_date, chain.underlying));
        chains
    }
}

/// A pipeline whose state is saved at once, and whose days end where the history's dates change.
struct Intake {
    rules: Arc<Rules>,
    pipeline: Pipeline,
    ledger: Ledger,
    markers: Markers,
    /// Jobs given out and not yet reported back.
    running: usize,
}

impl Intake {
    fn new(rules: Arc<Rules>, mut ledger: Ledger) -> Self {
        let mut markers = Markers::default();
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

    fn markers_before(&mut self, record: &Record) -> Vec<Record> {
        self.markers.before(record.underlying(), self.rules.trading_date(record))
    }

    /// A history's own marker may stand anywhere among its day's rows, so it only names the day.
    fn accept(&mut self, record: &Record) -> Result<(), Refusal> {
        if matches!(record, Record::Quote(_)) { self.pipeline.accept(record, &self.ledger) } else { Ok(()) }
    }

    fn end_day(&mut self, markers: &[Record]) {
        for marker in markers {
            // Only a name past the limit is refused, and its quotes have been reported.
            self.pipeline.accept(marker, &self.ledger).ok();
        }
        self.pipeline.begin_message(self.pipeline.next_offset().unwrap_or(0), None, Timestamp::MAX);
    }

    fn decide(&mut self, jobs: &mut Vec<super::Job>, strays: &mut Vec<Chain>) {
        while let Some(decision) = self.pipeline.next_decision() {
            match decision {
                Decision::Fit(job) => {
                    self.running += 1;
                    jobs.push(job);
                }
                Decision::Discard { chain, .. } => {
                    self.pipeline.discarded(chain.underlying);
                    strays.push(chain);
                }
                Decision::Save(record) => {
                    self.pipeline.saved(&record);
                    self.ledger.apply(record);
                }
            }
        }
    }
}
