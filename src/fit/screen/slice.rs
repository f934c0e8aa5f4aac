//! A screened chain, arranged by expiry and strike.

use jiff::{Timestamp, civil::Date};

use super::Digest;
use crate::{
    fit::Reason,
    market::{OptionType, Symbol, UnderlyingKind, black},
    surface::{CashDividend, Root},
};

/// A quote's place in the chain, and why it was rejected.
pub(in crate::fit) type Rejection = (u32, Reason);

/// What the quotes and the settings say, before anything is estimated.
#[derive(Debug, Clone)]
pub(in crate::fit) struct Screened {
    pub quote_date: Date,
    pub as_of: Timestamp,
    pub kind: UnderlyingKind,
    /// The median of the spots that came with the latest quotes.
    pub feed_spot: Option<f64>,
    /// The stated dividends still to come, in order of time.
    pub dividends: Vec<CashDividend>,
    pub roots: Vec<Root>,
    /// In order of time, none empty.
    pub slices: Vec<Slice>,
    pub rejections: Vec<Rejection>,
    /// Of all the quotes, for tomorrow.
    pub digest: Digest,
}

/// The quotes that expire at one instant.
#[derive(Debug, Clone)]
pub(in crate::fit) struct Slice {
    pub root: Symbol,
    pub expiration: Date,
    pub expires_at: Timestamp,
    pub years: f64,
    /// The rate that the quotes, a curve or the settings give.
    pub stated_rate: Option<f64>,
    /// The price of this expiry's own future, if the feed gives it.
    pub stated_forward: Option<f64>,
    /// Whether any of its quotes is American.
    pub american: bool,
    /// Distinct and in order.
    pub strikes: Vec<f64>,
    /// In order of strike, calls first.
    pub entries: Vec<Entry>,
    pub census: Census,
}

/// How many quotes give more than a bound, and how many of those are stale in each way.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::fit) struct Census {
    pub prices: usize,
    pub repeated: usize,
    pub stopped: usize,
}

impl Census {
    pub(super) fn of(entries: &[Entry]) -> Self {
        let count = |entry: &Entry| {
            let (is_price, is) = (!entry.is_bound(), |staleness| entry.stale == Some(staleness));
            let (repeated, stopped) = (is_price & is(Staleness::Repeated), is_price & is(Staleness::Stopped));
            Self { prices: is_price.into(), repeated: repeated.into(), stopped: stopped.into() }
        };
        entries.iter().map(count).fold(Self::default(), Self::plus)
    }

    fn plus(self, other: Self) -> Self {
        let Self { prices, repeated, stopped } = other;
        Self { prices: self.prices + prices, repeated: self.repeated + repeated, stopped: self.stopped + stopped }
    }
}

/// What a quote says of the price.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::fit) enum Kind {
    TwoSided,
    /// One price and no spread.
    Settled,
    /// A volatility, held in `price` until the forward is known.
    Volatility,
    /// An ask with no bid.
    AtMost,
    /// A bid with no ask.
    AtLeast,
}

/// Why a quote may no longer stand.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::fit) enum Staleness {
    /// It is yesterday's, and so are the quotes around it.
    Repeated,
    /// It stopped ticking while the market moved on.
    Stopped,
}

/// A quote that passed screening.
#[derive(Debug, Clone, Copy)]
pub(in crate::fit) struct Entry {
    /// Its place in the chain.
    pub quote: u32,
    /// Its place in the slice's strikes.
    pub strike: u32,
    pub option_type: OptionType,
    pub kind: Kind,
    pub american: bool,
    /// Whether yesterday had the very same, as a quiet contract may by chance.
    pub is_repeat: bool,
    /// A stale quote has no say in the surface, but is judged against it like any other.
    pub stale: Option<Staleness>,
    /// The mid, or the bound.
    pub price: f64,
    /// Half the spread, or what stands in for it; never zero.
    pub half_spread: f64,
}

impl Entry {
    /// Whether it gives a price rather than a bound or a volatility.
    pub fn is_priced(&self) -> bool {
        matches!(self.kind, Kind::TwoSided | Kind::Settled)
    }

    pub fn is_bound(&self) -> bool {
        matches!(self.kind, Kind::AtMost | Kind::AtLeast)
    }

    /// Whether it gives a price that may shape the surface.
    pub fn is_live(&self) -> bool {
        self.is_priced() && self.stale.is_none()
    }

    pub fn is_twin_of(&self, other: &Self) -> bool {
        self.strike == other.strike && self.option_type != other.option_type
    }
}

impl Slice {
    pub fn strike_of(&self, entry: &Entry) -> f64 {
        self.strikes[entry.strike as usize]
    }
}

impl Screened {
    /// The number of entries.
    pub fn len(&self) -> usize {
        self.slices.iter().map(|slice| slice.entries.len()).sum()
    }

    pub fn census(&self) -> Census {
        self.slices.iter().map(|slice| slice.census).fold(Census::default(), Census::plus)
    }

    /// Whether each expiry has an underlying of its own, so that neither forwards nor variances tie them.
    pub fn is_on_futures(&self) -> bool {
        self.kind == UnderlyingKind::Future
    }

    /// The chain with each quoted volatility as the price of the out-of-the-money European, given each
    /// expiry's forward and discount factor.
    pub fn with_volatilities_priced(mut self, terms: impl Iterator<Item = (f64, f64)>) -> Self {
        for (slice, (forward, discount)) in self.slices.iter_mut().zip(terms) {
            for entry in slice.entries.iter_mut().filter(|entry| entry.kind == Kind::Volatility) {
                let (strike, width) = (slice.strikes[entry.strike as usize], entry.price * slice.years.sqrt());
                entry.option_type = OptionType::out_of_the_money(forward, strike);
                entry.price = discount * black::price(entry.option_type, forward, strike, width);
                (entry.kind, entry.half_spread) = (Kind::Settled, crate::fit::tuning::screen::VOL_TICK * forward);
            }
        }
        self
    }
}
