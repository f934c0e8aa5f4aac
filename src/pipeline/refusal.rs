//! Why a readable record joins no chain.

use jiff::civil::Date;

use crate::market::Symbol;

/// Why a record was not taken. The service dead-letters it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("{underlying} {date} has closed at revision {revision}; send the whole day with a higher revision")]
    Late { underlying: Symbol, date: Date, revision: u32 },
    #[error("{underlying} has gone on to {latest}, and {date} is not one of the days that can still be restated")]
    TooOld { underlying: Symbol, date: Date, latest: Date },
    #[error(
        "the quote_time is after {underlying}'s close on {date}; give a quote_date instead, or set its calendar's close"
    )]
    AfterClose { underlying: Symbol, date: Date },
    #[error("{underlying} {date} had not begun when the message was sent; check the producer's clock and dates")]
    Future { underlying: Symbol, date: Date },
    #[error("{underlying} had only a few quotes for {date}, a day far from its others")]
    Stray { underlying: Symbol, date: Date },
    #[error("{underlying} {date} has more than {limit} contracts (limits.contracts)")]
    TooManyContracts { underlying: Symbol, date: Date, limit: usize },
    #[error("{underlying} already has {limit} days open (limits.open_days)")]
    TooManyOpenDays { underlying: Symbol, limit: usize },
    #[error("the partition already holds {limit} underlyings (limits.underlyings)")]
    TooManyUnderlyings { limit: usize },
}

impl Refusal {
    /// Every value of [`reason`](Self::reason).
    pub const REASONS: [&str; 7] =
        ["late", "after_close", "future", "stray", "too_many_contracts", "too_many_open_days", "too_many_underlyings"];

    /// The name in dead letters and metric labels.
    pub fn reason(&self) -> &'static str {
        let [late, after_close, future, stray, contracts, open_days, underlyings] = Self::REASONS;
        match self {
            Self::Late { .. } | Self::TooOld { .. } => late,
            Self::AfterClose { .. } => after_close,
            Self::Future { .. } => future,
            Self::Stray { .. } => stray,
            Self::TooManyContracts { .. } => contracts,
            Self::TooManyOpenDays { .. } => open_days,
            Self::TooManyUnderlyings { .. } => underlyings,
        }
    }
}
