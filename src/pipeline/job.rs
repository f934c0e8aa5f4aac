//! One underlying's day of work, which gives a surface whatever goes wrong.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::{Duration, Instant},
};

use jiff::civil::Date;

use super::{Profile, Rules, open_chain::OpenChain};
use crate::{
    fit::{self, Memory, Outcome, Settings},
    market::{Chain, Market, Symbol},
    surface::Cause,
    wire::{self, state::Summary},
};

/// The signature of [`fit::fit`]. Tests stand a panicking or endless one in for it.
pub type Fitter = fn(&Chain, &Market, &Memory, &Settings) -> Outcome;

/// A closed chain, or a day without one, and the θ to start from.
#[derive(Debug)]
pub struct Job {
    pub underlying: Symbol,
    pub(super) subject: Subject,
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
        Self { underlying: self.underlying, subject, memory: self.memory.clone(), rules: self.rules.clone() }
    }

    pub fn run(self, fitter: Fitter) -> Fitted {
        let started = Instant::now();
        let (underlying, date) = (self.underlying, self.date());
        let Profile { market, settings } = &**self.rules.profile(underlying);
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

        let (chain, outcome) = match self.subject {
            Subject::Silence(_) => carry(0, Cause::NoQuotes),
            Subject::Abandoned { revision, cause, .. } => carry(revision, cause),
            Subject::Quotes(chain) if chain.overflowed => carry(chain.revision, Cause::TooLarge),
            Subject::Quotes(chain) => {
                let chain = chain.into_chain(underlying);
                let expiries = chain.quotes().chunk_by(|a, b| a.contract.expiration == b.contract.expiration).count();
                if expiries > self.rules.limits.expiries {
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
        Fitted { chain, outcome, duration: started.elapsed() }
    }
}

impl Fitted {
    /// What [`Pipeline::published`](super::Pipeline::published) is to remember of this day.
    pub fn to_remember(&self) -> (Summary, Arc<[u8]>) {
        let surface = &self.outcome.surface;
        let summary = Summary {
            date: surface.quote_date,
            status: surface.status,
            quotes: surface.quality.quotes,
            rejected: surface.quality.rejected,
            fitted: surface.quality.fitted,
            rectified: surface.quality.rectified,
        };
        (summary, wire::encode_memory(&self.outcome.memory).into())
    }
}
