//! One underlying's quotes of one day, in about 25 bytes each.

use jiff::{Timestamp, civil::Date};
use prost::Message;

use super::codec::{Result, each, from_days, malformed, symbol, to_days};
use crate::{
    market::{Contract, ExerciseStyle, OptionType, Price, Quote, QuoteTime, Symbol, UnderlyingKind},
    wire::proto,
};

/// A number that is a whole count of these parts is stored as that count.
const PARTS: f64 = 10_000.0;
const STYLES: [ExerciseStyle; 2] = [ExerciseStyle::European, ExerciseStyle::American];

/// The first bit of each field of `traits`, as `state.proto` lists them.
mod bit {
    pub const PUT: u32 = 0;
    pub const TIMED: u32 = 1;
    pub const GIVEN: u32 = 2;
    pub const PRICE: u32 = 7;
    pub const STYLE: u32 = 9;
    pub const KIND: u32 = 11;
}

/// Quotes as they were sent, in no order.
#[derive(Debug, Clone, PartialEq)]
pub struct StoredChain {
    pub date: Date,
    /// Whether some contract was quoted at more than one time up to the close.
    pub has_ticked: bool,
    pub quotes: Vec<Quote>,
}

impl StoredChain {
    pub fn encode(date: Date, has_ticked: bool, quotes: impl Iterator<Item = Quote>) -> Vec<u8> {
        let mut stored = proto::StoredChain { date: to_days(date), has_ticked, ..Default::default() };
        let mut roots: Vec<Symbol> = Vec::new();
        for quote @ Quote { contract, time, price, exercise_style, underlying_kind, revision, .. } in quotes {
            let root = roots.iter().position(|&root| root == contract.root).unwrap_or_else(|| {
                roots.push(contract.root);
                roots.len() - 1
            });
            stored.root.push(root as u32);
            stored.expiry_days.push(to_days(contract.expiration) - stored.date);
            stored.revision.push(revision);
            if let QuoteTime::At(instant) = time {
                stored.nanoseconds.push((instant.as_nanosecond() - midnight(stored.date)) as i64);
            }
            let (price_kind, low, high) = match price {
                Price::Market { bid, ask } => (0, bid, ask),
                Price::Settlement(price) => (1, Some(price), None),
                Price::ImpliedVol(vol) => (2, Some(vol), None),
            };
            let numbers = [low, high, quote.underlying_price, quote.rate, quote.forward];
            for number in [contract.strike].into_iter().chain(numbers.into_iter().flatten()) {
                let parts = (number * PARTS + 0.5) as u32;
                let is_whole = (f64::from(parts) / PARTS).to_bits() == number.to_bits();
                stored.numbers.push(if is_whole { u64::from(parts) + 1 } else { 0 });
                stored.exact.extend((!is_whole).then_some(number));
            }
            stored.traits.push(
                u32::from(contract.option_type == OptionType::Put) << bit::PUT
                    | u32::from(matches!(time, QuoteTime::At(_))) << bit::TIMED
                    | numbers.iter().rev().fold(0, |given, number| 2 * given + u32::from(number.is_some()))
                        << bit::GIVEN
                    | price_kind << bit::PRICE
                    | code(&STYLES, exercise_style) << bit::STYLE
                    | code(UnderlyingKind::ALL, underlying_kind) << bit::KIND,
            );
        }
        stored.roots = roots.iter().map(Symbol::to_string).collect();
        stored.encode_to_vec()
    }

    pub fn decode(bytes: &[u8], underlying: Symbol) -> Result<Self> {
        let stored = proto::StoredChain::decode(bytes).map_err(malformed)?;
        let (date, roots) = (from_days(stored.date)?, each(&stored.roots, |root| symbol(root))?);
        let (mut times, mut numbers, mut exact) =
            (stored.nanoseconds.iter(), stored.numbers.iter(), stored.exact.iter());
        let mut number = || match *numbers.next()? {
            0 => exact.next().copied(),
            parts => Some((parts - 1) as f64 / PARTS),
        };
        let mut quote = |(index, &traits): (usize, &u32)| {
            let field = |first: u32, bits: u32| (traits >> first & ((1 << bits) - 1)) as usize;
            let contract = Contract {
                root: *roots.get(*stored.root.get(index)? as usize)?,
                expiration: from_days(stored.date.checked_add(*stored.expiry_days.get(index)?)?).ok()?,
                strike: number()?,
                option_type: [OptionType::Call, OptionType::Put][field(bit::PUT, 1)],
            };
            let time = match field(bit::TIMED, 1) {
                0 => QuoteTime::Close(date),
                _ => {
                    QuoteTime::At(Timestamp::from_nanosecond(midnight(stored.date) + i128::from(*times.next()?)).ok()?)
                }
            };
            let mut given = [None; 5];
            for place in (0..5).filter(|place| field(bit::GIVEN + place, 1) == 1) {
                given[place as usize] = Some(number()?);
            }
            let [low, high, underlying_price, rate, forward] = given;
            let price = match field(bit::PRICE, 2) {
                0 => Price::Market { bid: low, ask: high },
                1 => Price::Settlement(low?),
                _ => Price::ImpliedVol(low?),
            };
            Some(Quote {
                underlying_price,
                rate,
                forward,
                exercise_style: STYLES.get(field(bit::STYLE, 2).wrapping_sub(1)).copied(),
                underlying_kind: UnderlyingKind::ALL.get(field(bit::KIND, 4).wrapping_sub(1)).copied(),
                revision: *stored.revision.get(index)?,
                ..Quote::new(underlying, time, contract, price)
            })
        };
        let quotes =
            each(stored.traits.iter().enumerate(), |row| quote(row).ok_or_else(|| malformed("a chain is damaged")))?;
        Ok(Self { date, has_ticked: stored.has_ticked, quotes })
    }
}

/// The start of a day in UTC, in nanoseconds.
fn midnight(days: i32) -> i128 {
    i128::from(days) * 86_400_000_000_000
}

/// A value's place among `all`, from one; zero for none.
fn code<T: PartialEq>(all: &[T], value: Option<T>) -> u32 {
    value.and_then(|value| all.iter().position(|other| *other == value)).map_or(0, |place| place as u32 + 1)
}
