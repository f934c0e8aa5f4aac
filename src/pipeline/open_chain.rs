//! The last quote of each contract, while a day is still arriving.

use foldhash::HashMap;
use jiff::{SignedDuration, Timestamp, civil::Date};

use crate::{
    market::{Chain, Contract, ExerciseStyle, OptionType, Price, Quote, QuoteTime, Symbol, UnderlyingKind},
    wire::state::Position,
};

/// A chain with fewer contracts may be nothing but a wrong date, and so proves no passing of time.
pub(super) const SUBSTANTIAL: usize = 20;

const MAX_PENDING: usize = 16;

#[derive(Debug)]
pub(super) struct OpenChain {
    pub date: Date,
    /// Where its first quote stood. The partition's offset is not committed past it.
    pub first: Position,
    /// The offset of its latest quote.
    pub last_offset: i64,
    /// The `last_offset` that the clock last saw, and since when.
    pub unchanged_since: Option<(i64, Timestamp)>,
    pub revision: u32,
    /// Whether it passed the limit on contracts. It then holds none, as which of them would
    /// have been kept depends on their order.
    pub overflowed: bool,
    close: Timestamp,
    roots: HashMap<Symbol, u32>,
    /// Feeds send one root at a time, so the last one saves nearly every look-up.
    last_root: Option<(Symbol, u32)>,
    ticks: HashMap<Key, Tick>,
    /// Not yet in `ticks`. In a feed of many names each look-up misses the cache, and misses made
    /// one straight after another overlap.
    pending: Vec<(Key, Tick)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Key {
    strike: u64,
    expiration: Date,
    /// Twice the root's number, plus one for a put.
    root_and_type: u32,
}

/// A quote less what its chain and key say, in a third of the space.
///
/// The greatest tick of a contract stands. The order is total, so that neither duplicates nor
/// the order of arrival matter: the highest revision, then the latest, and at equal times a
/// sound quote before an unsound one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Tick {
    revision: u32,
    /// Nanoseconds after the close, so at most zero; or [`AT_THE_CLOSE`].
    time: i64,
    sound: bool,
    kind: Kind,
    /// Bit `i` says whether `numbers[i]` was given.
    given: u8,
    /// The bits of the bid (or only price), ask, underlying price and rate.
    numbers: [u64; 5],
    exercise_style: Option<ExerciseStyle>,
    underlying_kind: Option<UnderlyingKind>,
}

const AT_THE_CLOSE: i64 = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    ImpliedVol,
    Settlement,
    Market,
}

impl OpenChain {
    pub fn new(date: Date, close: Timestamp, first: Position) -> Self {
        Self {
            date,
            first,
            last_offset: first.offset,
            unchanged_since: None,
            revision: 0,
            overflowed: false,
            close,
            roots: HashMap::default(),
            last_root: None,
            ticks: HashMap::default(),
            pending: Vec::new(),
        }
    }

    /// The contracts held. Once the chain is substantial it may lag until the next [`settle`](Self::settle).
    pub fn len(&self) -> usize {
        self.ticks.len()
    }

    pub fn close(&self) -> Timestamp {
        self.close
    }

    pub fn is_substantial(&self) -> bool {
        self.overflowed || self.len() >= SUBSTANTIAL
    }

    /// Takes a quote of this day, and says whether it made the chain substantial.
    pub fn insert(&mut self, quote: &Quote, offset: i64, max_contracts: usize) -> bool {
        self.revision = self.revision.max(quote.revision);
        self.last_offset = offset;
        if self.overflowed {
            return false;
        }
        let (before, entry) = (self.len(), (self.key(&quote.contract), Tick::new(quote, self.close)));
        self.pending.push(entry);
        // The exact count matters only where it can make the chain substantial, or too large.
        if before >= SUBSTANTIAL && self.pending.len() < MAX_PENDING && before + self.pending.len() <= max_contracts {
            return false;
        }
        self.settle();
        if self.len() > max_contracts {
            (self.overflowed, self.ticks, self.roots) = (true, HashMap::default(), HashMap::default());
        }
        before < SUBSTANTIAL && self.len() == SUBSTANTIAL
    }

    pub fn settle(&mut self) {
        for (key, tick) in self.pending.drain(..) {
            let held = self.ticks.entry(key).or_insert(tick);
            *held = tick.max(*held);
        }
    }

    fn key(&mut self, contract: &Contract) -> Key {
        let root = match self.last_root {
            Some((root, number)) if root == contract.root => number,
            _ => {
                let next = self.roots.len() as u32;
                let number = *self.roots.entry(contract.root).or_insert(next);
                self.last_root = Some((contract.root, number));
                number
            }
        };
        let root_and_type = 2 * root + u32::from(contract.option_type == OptionType::Put);
        Key { strike: contract.strike.to_bits(), expiration: contract.expiration, root_and_type }
    }

    pub fn into_chain(mut self, underlying: Symbol) -> Chain {
        self.settle();
        let mut roots = vec![underlying; self.roots.len()];
        for (&root, &number) in &self.roots {
            roots[number as usize] = root;
        }
        let quotes = self.ticks.iter().map(|(key, tick)| {
            let contract = Contract {
                root: roots[key.root_and_type as usize / 2],
                expiration: key.expiration,
                strike: f64::from_bits(key.strike),
                option_type: if key.root_and_type % 2 == 1 { OptionType::Put } else { OptionType::Call },
            };
            tick.quote(underlying, contract, self.date, self.close)
        });
        let mut chain = Chain::new(underlying, self.date, quotes.collect());
        chain.revision = self.revision;
        chain
    }
}

impl Tick {
    fn new(quote: &Quote, close: Timestamp) -> Self {
        let (kind, low, high) = match quote.price {
            Price::Market { bid, ask } => (Kind::Market, bid, ask),
            Price::Settlement(price) => (Kind::Settlement, Some(price), None),
            Price::ImpliedVol(vol) => (Kind::ImpliedVol, Some(vol), None),
        };
        let numbers = [low, high, quote.underlying_price, quote.rate, quote.forward];
        let (floor, ceiling) = (low.unwrap_or(0.0), high.or(low).unwrap_or(0.0));
        Self {
            revision: quote.revision,
            time: match quote.time {
                QuoteTime::Close(_) => AT_THE_CLOSE,
                // Within a day of the close, so far inside the range.
                QuoteTime::At(instant) => instant.duration_since(close).as_nanos() as i64,
            },
            sound: 0.0 <= floor && floor <= ceiling && numbers.iter().flatten().all(|number| number.is_finite()),
            kind,
            given: numbers.iter().rev().fold(0, |given, number| 2 * given + u8::from(number.is_some())),
            numbers: numbers.map(|number| number.map_or(0, f64::to_bits)),
            exercise_style: quote.exercise_style,
            underlying_kind: quote.underlying_kind,
        }
    }

    fn quote(&self, underlying: Symbol, contract: Contract, date: Date, close: Timestamp) -> Quote {
        let number = |index: usize| (self.given >> index & 1 == 1).then(|| f64::from_bits(self.numbers[index]));
        let price = match self.kind {
            Kind::Market => Price::Market { bid: number(0), ask: number(1) },
            Kind::Settlement => Price::Settlement(f64::from_bits(self.numbers[0])),
            Kind::ImpliedVol => Price::ImpliedVol(f64::from_bits(self.numbers[0])),
        };
        let time = match self.time {
            AT_THE_CLOSE => QuoteTime::Close(date),
            nanoseconds => QuoteTime::At(close.checked_add(SignedDuration::from_nanos(nanoseconds)).unwrap_or(close)),
        };
        Quote {
            underlying_price: number(2),
            rate: number(3),
            forward: number(4),
            exercise_style: self.exercise_style,
            underlying_kind: self.underlying_kind,
            revision: self.revision,
            ..Quote::new(underlying, time, contract, price)
        }
    }
}
