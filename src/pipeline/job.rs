//! One underlying's day of work, which gives a surface whatever goes wrong.

use std::{
    borrow::Cow,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::{Duration, Instant},
};

use jiff::civil::Date;

use super::{Rules, open_chain::OpenChain, references::References};
use crate::{
    fit::{self, Memory, Outcome, Reason, Settings},
    market::{Chain, Market, Symbol},
    surface::{Cause, Status},
    wire::{self, state::Summary},
};

/// The signature of [`fit::fit`]. Tests stand a panicking or endless one in for it.
pub type Fitter = fn(&Chain, &Market, &Memory, &Settings) -> Outcome;

/// A closed chain, or a day without one, and the θ to start from.
#[derive(Debug)]
pub struct Job {
    pub underlying: Symbol,
    /// Whether no surface of a later day has been published, or is to be before this one.
    pub is_newest: bool,
    /// Whether the chain is still open, so that the surface is an intraday one.
    pub(super) is_live: bool,
    pub(super) subject: Subject,
    pub(super) references: References,
    pub(super) memory: Option<Arc<[u8]>>,
    pub(super) rules: Arc<Rules>,
}

#[derive(Debug)]
pub(super) enum Subject {
    Quotes(Box<OpenChain>),
    Silence(Date),
    /// What is left of a job whose fit cannot be had.
    Abandoned {
        date: Date,
        revision: u32,
        cause: Cause,
    },
}

/// A finished job.
#[derive(Debug, Clone)]
pub struct Fitted {
    /// The quotes that were fitted; `None` if there were none, or the fit was given up.
    pub chain: Option<Chain>,
    pub outcome: Outcome,
    /// Whether the chain is only one partition's part of the day.
    pub is_split: bool,
    /// Whether the day had been fitted before.
    pub is_revised: bool,
    /// From the closed chain to the verified surface.
    pub duration: Duration,
}

impl Job {
    pub fn date(&self) -> Date {
        match self.subject {
            Subject::Quotes(ref chain) => chain.date,
            Subject::Silence(date) | Subject::Abandoned { date, .. } => date,
        }
    }

    /// The number of contracts, to which the work is about proportional.
    pub fn size(&self) -> usize {
        if let Subject::Quotes(chain) = &self.subject { chain.len() } else { 0 }
    }

    /// The encoded θ that the job starts from.
    pub fn memory(&self) -> Option<&[u8]> {
        self.memory.as_deref()
    }

    /// The name's conventions, with the reference data that messages had brought.
    pub fn market(&self) -> Cow<'_, Market> {
        self.references.added_to(&self.rules.profile(self.underlying).market)
    }

    /// Whether the chain is only one partition's part of the day.
    pub fn is_split(&self) -> bool {
        matches!(&self.subject, Subject::Quotes(chain) if chain.is_split)
    }

    /// The closed chain, if the day had one.
    pub fn into_chain(self) -> Option<Chain> {
        if let Subject::Quotes(chain) = self.subject { Some(chain.into_chain(self.underlying)) } else { None }
    }

    /// How long the job may run before it is given up.
    pub(crate) fn timeout(&self) -> Duration {
        self.rules.limits.fit_timeout
    }

    /// The job that carries this one's day instead of fitting it.
    pub(crate) fn abandoned(&self, cause: Cause) -> Self {
        let revision = if let Subject::Quotes(chain) = &self.subject { chain.revision } else { 0 };
        let subject = Subject::Abandoned { date: self.date(), revision, cause };
        let (references, memory, rules) = (self.references.clone(), self.memory.clone(), self.rules.clone());
        Self { subject, references, memory, rules, ..*self }
    }

    pub fn run(self, fitter: Fitter) -> Fitted {
        let started = Instant::now();
        let (underlying, date, is_split) = (self.underlying, self.date(), self.is_split());
        let is_revised = matches!(&self.subject, Subject::Quotes(chain) if chain.round > 0);
        let profile = self.rules.profile(underlying);
        let (market, settings) = (&*self.references.added_to(&profile.market), &profile.settings);
        let memory =
            self.memory.as_deref().map_or(Ok(Memory::default()), wire::decode_memory).unwrap_or_else(|error| {
                tracing::warn!(%underlying, %date, %error, "the stored θ is unreadable; starting cold");
                Memory::default()
            });
        let carry = |revision, cause| {
            let from = |memory| fit::carry(underlying, date, cause, market, memory, settings);
            let cold = Memory::default();
            let mut outcome = catch_unwind(AssertUnwindSafe(|| from(&memory))).unwrap_or_else(|_| from(&cold));
            outcome.surface.revision = revision;
            (None, outcome)
        };

        let (chain, mut outcome) = match self.subject {
            Subject::Silence(_) => carry(0, Cause::NoQuotes),
            Subject::Abandoned { revision, cause, .. } => carry(revision, cause),
            Subject::Quotes(chain) if chain.overflowed => carry(chain.revision, Cause::TooLarge),
            Subject::Quotes(chain) => {
                let chain = chain.into_chain(underlying);
                let mut expirations: Vec<Date> = chain.series().map(|quotes| quotes[0].contract.expiration).collect();
                expirations.dedup();
                if expirations.len() > self.rules.limits.expiries {
                    carry(chain.revision, Cause::TooLarge)
                } else {
                    match catch_unwind(AssertUnwindSafe(|| fitter(&chain, market, &memory, settings))) {
                        Ok(outcome) if wire::fits_one_message(&outcome.surface) => (Some(chain), outcome),
                        Ok(_) => carry(chain.revision, Cause::TooLarge),
                        Err(_) => carry(chain.revision, Cause::FitError),
                    }
                }
            }
        };
        let surface = &mut outcome.surface;
        surface.intraday = self.is_live;
        if self.is_live && (surface.status, surface.cause) == (Status::Degraded, Some(Cause::BeforeClose)) {
            (surface.status, surface.cause) = (Status::Fresh, None);
        }
        if is_split {
            (surface.status, surface.cause) = (surface.status.max(Status::Degraded), Some(Cause::SplitFeed));
            // Tomorrow must not start from a fragment.
            outcome.memory = memory;
        }
        Fitted { chain, outcome, is_split, is_revised, duration: started.elapsed() }
    }
}

impl Fitted {
    /// What [`Pipeline::published`](super::Pipeline::published) is to remember of this day.
    pub fn to_remember(&self) -> (Summary, Arc<[u8]>) {
        let surface = &self.outcome.surface;
        let count = |&reason| (reason, self.outcome.flags.iter().filter(|flag| flag.reason == reason).count() as u32);
        let summary = Summary {
            date: surface.quote_date,
            status: surface.status,
            quotes: surface.quality.quotes,
            rejected: surface.quality.rejected,
            fitted: surface.quality.fitted,
            rectified: surface.quality.rectified,
            flags: Reason::ALL.iter().map(count).filter(|&(_, quotes)| quotes > 0).collect(),
            is_split: self.is_split,
            roll_score: surface.roll_score,
        };
        (summary, wire::encode_memory(&self.outcome.memory).into())
    }
}
