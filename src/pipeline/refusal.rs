//! Why a readable record joins no chain.

use jiff::civil::Date;

use crate::market::Symbol;

/// Why a record was not taken. The service dead-letters it, unless it [is ordinary](Self::is_ordinary).
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("{underlying} {date} has closed at revision {revision}; send the whole day with a higher revision")]
    Late { underlying: Symbol, date: Date, revision: u32 },
    #[error("{underlying} has gone on to {latest}, and {date} is not one of the days that can still be restated")]
    TooOld { underlying: Symbol, date: Date, latest: Date },
    #[error(
        "only a part of {underlying} {date} came, and the day cannot be amended; send all of it with a revision above {revision}"
    )]
    Fragment { underlying: Symbol, date: Date, revision: u32 },
    #[error("{underlying} {date} has closed, and these quotes change nothing in it")]
    Repeated { underlying: Symbol, date: Date },
    #[error("{date} is not {underlying}'s latest day, or its chain was not kept; feed it again with a higher revision")]
    NoChain { underlying: Symbol, date: Date },
    #[error("{underlying} was retired before {date} had closed")]
    Retired { underlying: Symbol, date: Date },
    #[error(
        "the quote_time is after {underlying}'s close on {date}; give a quote_date instead, or set its calendar's close"
    )]
    AfterClose { underlying: Symbol, date: Date },
    #[error("{date} is not a trading day of {underlying}; give a quote_date instead, or set its calendar")]
    ClosedDay { underlying: Symbol, date: Date },
    #[error("{underlying} {date} had not begun when the message was sent; check the producer's clock and dates")]
    Future { underlying: Symbol, date: Date },
    #[error("{underlying} had only a few quotes for {date}, a day far from its others")]
    Stray { underlying: Symbol, date: Date },
    #[error(
        "{underlying} {date} is too large: past limits.contracts or limits.roots, or the largest at limits.total_contracts"
    )]
    TooManyContracts { underlying: Symbol, date: Date },
    #[error("{underlying} already has {limit} days open (limits.open_days)")]
    TooManyOpenDays { underlying: Symbol, limit: usize },
    #[error("there is no room for another underlying (limits.underlyings, limits.state_bytes); retire some")]
    TooManyUnderlyings,
    #[error("{underlying} already has {limit} dividends or events")]
    TooManyAnnounced { underlying: Symbol, limit: usize },
    #[error("the rate curve of {date} has too many points, or there are too many curves")]
    TooManyRates { date: Date },
}

impl Refusal {
    /// Every value of [`reason`](Self::reason).
    pub const REASONS: [&str; 9] = [
        "late",
        "after_close",
        "closed_day",
        "future",
        "stray",
        "too_many_contracts",
        "too_many_open_days",
        "too_many_underlyings",
        "too_many_references",
    ];

    /// The name in dead letters and metric labels.
    pub fn reason(&self) -> &'static str {
        let [late, after_close, closed_day, future, stray, contracts, open_days, underlyings, references] =
            Self::REASONS;
        match self {
            Self::Late { .. }
            | Self::TooOld { .. }
            | Self::Fragment { .. }
            | Self::Repeated { .. }
            | Self::NoChain { .. } => late,
            Self::AfterClose { .. } => after_close,
            Self::ClosedDay { .. } => closed_day,
            Self::Future { .. } => future,
            Self::Stray { .. } | Self::Retired { .. } => stray,
            Self::TooManyContracts { .. } => contracts,
            Self::TooManyOpenDays { .. } => open_days,
            Self::TooManyUnderlyings => underlyings,
            Self::TooManyAnnounced { .. } | Self::TooManyRates { .. } => references,
        }
    }

    /// Whether this is only trading out of hours, which is counted and is no fault.
    pub fn is_ordinary(&self) -> bool {
        matches!(self, Self::AfterClose { .. } | Self::ClosedDay { .. })
    }
}
