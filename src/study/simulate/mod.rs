//! A seeded options market in which the truth behind every quote is known.
//!
//! Smiles are SSVI, which no model here can represent exactly. Each chain depends only on the
//! seed, its name and its day, so chains can be made in any order, on any thread, one at a time.

mod fault;
mod listing;
mod name;
mod quoting;
#[cfg(test)]
mod tests;

use jiff::civil::{Date, date};
use rand::{SeedableRng, rngs::ChaCha8Rng};

pub use fault::Fault;
use name::Name;

use crate::{
    market::{Chain, ExerciseStyle, Market, Symbol, american::Precision},
    wire::Record,
};

/// A Monday, with no holiday in the six weeks that follow.
const FIRST_DAY: Date = date(2025, 3, 3);

/// Which market to simulate. Its quotes need no settings: [`Market::default`] suits them all.
#[derive(Debug, Clone)]
pub struct Scenario {
    seed: u64,
    names: Vec<Name>,
    days: usize,
    faults: Vec<Fault>,
    fault_share: f64,
    precision: Precision,
    market: Market,
}

/// One underlying's day, with the truth about it.
#[derive(Debug, Clone, PartialEq)]
pub struct Simulated {
    /// The quotes as a feed would send them.
    pub chain: Chain,
    /// The truth behind each of the chain's quotes, in the same order.
    pub truth: Vec<Truth>,
    /// The true spot.
    pub spot: f64,
}

/// What a quote should have said.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Truth {
    /// The time to expiry.
    pub years: f64,
    /// The forward price.
    pub forward: f64,
    /// The European volatility.
    pub vol: f64,
    /// The value in the contract's own exercise style. A sound quote's bid and ask enclose it.
    pub price: f64,
    /// What was done to the quote, if anything.
    pub fault: Option<Fault>,
    /// Whether the fault left the mid more than four half-spreads from `price`. A smaller one
    /// cannot be told from a sound quote.
    pub material: bool,
}

impl Scenario {
    /// A week of an index and five American stocks, one of them with earnings ahead, in which
    /// about one quote in twenty has a fault.
    pub fn demo(seed: u64) -> Self {
        let faults = [Fault::ScaledVol, Fault::TimesTen, Fault::SwappedType, Fault::WrongSpot];
        Self { precision: Precision::Fine, ..Self::of(seed, name::demo()) }.with_days(5).with_faults(&faults, 0.05)
    }

    /// One sound day of one name with this many contracts: the index if European, else a stock.
    pub fn one_chain(seed: u64, style: ExerciseStyle, contracts: usize) -> Self {
        let name = match style {
            ExerciseStyle::European => Name::index(),
            ExerciseStyle::American => Name::stock(),
        };
        Self::of(seed, vec![Name { contracts, ..name }])
    }

    /// One sound day of many names, nearly all American, with about this many contracts between
    /// them. As in life, a few chains are huge and most are small; the largest come first.
    pub fn whole_market(seed: u64, names: usize, contracts: usize) -> Self {
        Self::of(seed, name::whole_market(&mut random(seed, [Stream::Names as usize, 0, 0]), names, contracts))
    }

    /// The same market over this many trading days.
    #[must_use]
    pub fn with_days(self, days: usize) -> Self {
        Self { days, ..self }
    }

    /// The same market with `share` of each chain's quotes spoiled, evenly by each of `faults`.
    /// The other quotes are exactly as they would have been.
    #[must_use]
    pub fn with_faults(self, faults: &[Fault], share: f64) -> Self {
        Self { faults: faults.to_vec(), fault_share: share.clamp(0.0, 1.0), ..self }
    }

    /// The underlyings.
    pub fn names(&self) -> impl ExactSizeIterator<Item = Symbol> {
        self.names.iter().map(|name| name.symbol)
    }

    /// The trading days.
    pub fn dates(&self) -> impl Iterator<Item = Date> {
        self.calendar_days().take(self.days)
    }

    /// Every chain, a day at a time.
    pub fn chains(&self) -> impl Iterator<Item = Simulated> {
        (0..self.days).flat_map(move |day| (0..self.names.len()).map(move |name| self.chain(name, day)))
    }

    /// The chain of the `name`th underlying on the `day`th trading day, both from zero.
    ///
    /// # Panics
    /// If there is no such underlying.
    pub fn chain(&self, name: usize, day: usize) -> Simulated {
        let random = |stream: Stream, day| random(self.seed, [stream as usize, name, day]);
        let today = self.calendar_days().nth(day).unwrap_or(Date::MAX);
        let state = self.names[name].state_on(day, &mut random(Stream::Path, 0));
        let session = quoting::Session::new(&self.names[name], state, &self.market, today, self.precision);
        let mut simulated = session.sound_chain(&mut random(Stream::Spreads, day));
        fault::spoil(&mut simulated, &session, &self.faults, self.fault_share, &mut random(Stream::Faults, day));
        simulated
    }

    fn of(seed: u64, names: Vec<Name>) -> Self {
        let (faults, precision, market) = (Vec::new(), Precision::Fast, Market::default());
        Self { seed, names, days: 1, faults, fault_share: 0.0, precision, market }
    }

    fn calendar_days(&self) -> impl Iterator<Item = Date> {
        std::iter::successors(Some(FIRST_DAY), |&day| Some(self.market.calendar.next_trading_day(day)))
    }
}

impl Simulated {
    /// The quotes, and then the day's marker.
    pub fn records(&self) -> impl Iterator<Item = Record> {
        let Chain { underlying, quote_date: date, revision, .. } = self.chain;
        self.chain.quotes().iter().copied().map(Record::Quote).chain([Record::EndOfDay { underlying, date, revision }])
    }

    /// How many quotes have a material fault.
    pub fn material_faults(&self) -> usize {
        self.truth.iter().filter(|truth| truth.material).count()
    }
}

/// Each use of chance has its own stream, so that changing one leaves the others as they were.
enum Stream {
    Names,
    Path,
    Spreads,
    Faults,
}

fn random(seed: u64, [stream, name, day]: [usize; 3]) -> ChaCha8Rng {
    let words = [seed, stream as u64, name as u64, day as u64].map(u64::to_le_bytes);
    ChaCha8Rng::from_seed(std::array::from_fn(|byte| words[byte / 8][byte % 8]))
}
