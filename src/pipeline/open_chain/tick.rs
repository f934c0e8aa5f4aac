//! A quote as an open chain holds it.

use jiff::{SignedDuration, Timestamp, civil::Date};

use crate::market::{Contract, ExerciseStyle, Price, Quote, QuoteTime, Symbol, UnderlyingKind};

/// Contracts in the order in which they first came, which in a snapshot is nearly their own.
pub(super) type Ticks = indexmap::IndexMap<Key, Tick, foldhash::fast::RandomState>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub strike: u64,
    pub expiration: Date,
    /// Twice the root's number, plus one for a put.
    pub root_and_type: u32,
}

/// A quote less what its chain and key say, in a third of the space.
///
/// The greatest tick of a contract stands. The order is total, so that neither duplicates nor
/// the order of arrival matter: the highest revision, then the latest, and at equal times a
/// sound quote before an unsound one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Tick {
    pub revision: u32,
    /// Nanoseconds after the close, or [`AT_THE_CLOSE`].
    pub time: i64,
    sound: bool,
    kind: Kind,
    /// Bit `i` says whether `numbers[i]` was given.
    given: u8,
    /// The bits of the bid (or only price), ask, underlying price, rate and forward.
    numbers: [u64; 5],
    exercise_style: Option<ExerciseStyle>,
    underlying_kind: Option<UnderlyingKind>,
}

/// The time of a quote that has only a date.
pub(super) const AT_THE_CLOSE: i64 = i64::MAX;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    ImpliedVol,
    Settlement,
    Market,
}

impl Tick {
    #[inline]
    pub fn new(quote: &Quote, close: Timestamp) -> Self {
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

    pub fn is_after_close(&self) -> bool {
        (1..AT_THE_CLOSE).contains(&self.time)
    }

    /// Orders the ticks of one side of the close: the highest revision, then the nearest to it.
    pub fn rank(&self) -> (u32, i64, bool) {
        (self.revision, if self.is_after_close() { -self.time } else { self.time }, self.sound)
    }

    #[inline]
    pub fn quote(&self, underlying: Symbol, contract: Contract, date: Date, close: Timestamp) -> Quote {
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
