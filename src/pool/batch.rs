//! The pipeline without a broker: a history in, each day's outcomes out.
//!
//! Records must come in order of [`Rules::trading_date`], and in any order within a date. One
//! day is read while the one before it is fitted, so memory does not grow with the history.

use std::{
    num::NonZero,
    sync::{Arc, mpsc},
    time::Duration,
};

use super::Workers;
use crate::{
    fit,
    market::Chain,
    pipeline::{Fitted, Intake, Ledger, Refusal, Rules},
    wire::{Record, state::Summary},
};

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
        let markers = self.intake.last_markers();
        self.end_day(&markers, sink)?;
        self.drain(sink)?;
        self.hand_over(sink)?;
        Ok(self.intake.into_ledger())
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
        while self.intake.is_busy() {
            match self.results.recv_timeout(Duration::from_millis(100)) {
                Ok(((summary, memory), fitted)) => {
                    self.intake.published(fitted.outcome.surface.underlying, summary, memory);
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
        strays.iter().try_for_each(|(chain, refusal): &(Chain, Refusal)| {
            chain.quotes().iter().try_for_each(|&quote| sink(Event::Refused(Record::Quote(quote), *refusal)))
        })
    }

    fn hand_over<E>(&mut self, sink: &mut impl FnMut(Event) -> Result<(), E>) -> Result<(), E> {
        self.finished.sort_by_key(|fitted| (fitted.outcome.surface.quote_date, fitted.outcome.surface.underlying));
        self.finished.drain(..).try_for_each(|fitted| sink(Event::Fitted(fitted)))
    }
}
