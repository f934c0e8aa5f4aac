//! A screened chain, arranged by expiry and strike, with what is known so far of each expiry.

use jiff::{Timestamp, civil::Date};

use crate::{
    market::{
        OptionType, Symbol,
        american::{Horizon, Payout},
    },
    surface::Root,
};

#[derive(Debug, Clone)]
pub(super) struct Book {
    pub as_of: Timestamp,
    /// The median of the spots that came with the quotes.
    pub feed_spot: Option<f64>,
    /// The spot that the forwards imply, once they are known.
    pub spot: f64,
    pub payouts: Vec<Payout>,
    pub roots: Vec<Root>,
    /// In order of time, none empty.
    pub slices: Vec<Slice>,
}

/// The quotes that expire at one instant.
#[derive(Debug, Clone)]
pub(super) struct Slice {
    pub root: Symbol,
    pub expiration: Date,
    pub expires_at: Timestamp,
    pub years: f64,
    /// The rate that the quotes or the settings give.
    pub stated_rate: Option<f64>,
    pub forward: f64,
    pub discount: f64,
    /// ln F as the spot and carry alone would have it, up to a constant common to all slices.
    pub expected_growth: f64,
    /// The at-the-money volatility, roughly.
    pub level: f64,
    /// False once the slice as a whole is found to contradict its neighbours.
    pub trusted: bool,
    /// Distinct and in order.
    pub strikes: Vec<f64>,
    /// In order of strike, calls first.
    pub entries: Vec<Entry>,
}

/// What a quote says of the price.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    TwoSided,
    /// One price and no spread.
    Settled,
    /// A volatility, held in `price` until the forward is known and it becomes `Settled`.
    Volatility,
    /// An ask with no bid.
    AtMost,
    /// A bid with no ask.
    AtLeast,
}

/// A quote that passed screening.
#[derive(Debug, Clone, Copy)]
pub(super) struct Entry {
    /// Its place in the chain.
    pub quote: u32,
    /// Its place in the slice's strikes.
    pub strike: u32,
    pub option_type: OptionType,
    pub kind: Kind,
    pub american: bool,
    /// The mid, or the bound.
    pub price: f64,
    /// Half the spread, or what stands in for it; never zero.
    pub half_spread: f64,
    /// The early-exercise premium as a share of the European price.
    pub premium: f64,
}

impl Entry {
    /// Whether it gives a price rather than a bound.
    pub fn is_priced(&self) -> bool {
        matches!(self.kind, Kind::TwoSided | Kind::Settled)
    }

    pub fn european_price(&self) -> f64 {
        self.price / (1.0 + self.premium)
    }
}

impl Slice {
    pub fn strike_of(&self, entry: &Entry) -> f64 {
        self.strikes[entry.strike as usize]
    }

    pub fn has_american(&self) -> bool {
        self.entries.iter().any(|entry| entry.american)
    }

    pub fn horizon<'a>(&self, spot: f64, dividends: &'a [Payout]) -> Horizon<'a> {
        Horizon { spot, forward: self.forward, discount: self.discount, years: self.years, dividends }
    }
}
