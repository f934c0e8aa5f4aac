//! Quotes in few bytes, for sorting. They never outlive the process, so they have no version.
//!
//! A record is a quote's type, strike and price in 25 bytes. Its root follows where that differs
//! from the record before, and likewise the rest of the quote.

use jiff::{Timestamp, civil::Date};

use crate::market::{Contract, ExerciseStyle, OptionType, Price, Quote, QuoteTime, Symbol, UnderlyingKind};

const STYLES: [Option<ExerciseStyle>; 3] = [None, Some(ExerciseStyle::European), Some(ExerciseStyle::American)];

// The bits of a record's first byte.
const HAS_BID: u8 = 1;
const HAS_ASK: u8 = 2;
const IS_SETTLEMENT: u8 = 4;
const IS_VOL: u8 = 8;
const IS_PUT: u8 = 16;
const HAS_ROOT: u8 = 32;
const HAS_REST: u8 = 64;

/// Whether two quotes differ in nothing but root, type, strike and price.
#[inline]
pub(super) fn are_alike(a: &Quote, b: &Quote) -> bool {
    let rest = |quote: &Quote| {
        let Quote {
            underlying: _,
            time,
            contract,
            price: _,
            underlying_price,
            forward,
            rate,
            exercise_style,
            underlying_kind,
            revision,
        } = *quote;
        (time, contract.expiration, underlying_price, forward, rate, exercise_style, underlying_kind, revision)
    };
    a.underlying == b.underlying && rest(a) == rest(b)
}

/// Appends all of `quote` but its underlying, date and revision, or less if it is like the one before.
#[inline]
pub(super) fn pack(quote: &Quote, is_alike: bool, has_same_root: bool, out: &mut Vec<u8>) {
    let bit = |is_set: bool, bit: u8| if is_set { bit } else { 0 };
    let (kind, first, second) = match quote.price {
        Price::Market { bid, ask } => (bit(bid.is_some(), HAS_BID) | bit(ask.is_some(), HAS_ASK), bid, ask),
        Price::Settlement(price) => (IS_SETTLEMENT, Some(price), None),
        Price::ImpliedVol(vol) => (IS_VOL, Some(vol), None),
    };
    let follows = bit(!has_same_root, HAS_ROOT) | bit(!is_alike, HAS_REST);
    let mut record = [kind | bit(quote.contract.option_type == OptionType::Put, IS_PUT) | follows; 25];
    record[1..9].copy_from_slice(&quote.contract.strike.to_le_bytes());
    record[9..17].copy_from_slice(&first.unwrap_or(0.0).to_le_bytes());
    record[17..].copy_from_slice(&second.unwrap_or(0.0).to_le_bytes());
    out.extend_from_slice(&record);
    if !has_same_root {
        let root = quote.contract.root.as_str();
        out.push(root.len() as u8);
        out.extend_from_slice(root.as_bytes());
    }
    if !is_alike {
        pack_rest(quote, out);
    }
}

fn pack_rest(quote: &Quote, out: &mut Vec<u8>) {
    let Contract { expiration, .. } = quote.contract;
    let style = STYLES.iter().position(|style| *style == quote.exercise_style).unwrap_or(0) as u8;
    let kind = quote.underlying_kind.map_or(u8::MAX, |kind| kind as u8);
    let is_timed = matches!(quote.time, QuoteTime::At(_));
    out.extend([style, kind, u8::from(is_timed), expiration.month() as u8, expiration.day() as u8]);
    out.extend(expiration.year().to_le_bytes());
    if let QuoteTime::At(instant) = quote.time {
        out.extend(instant.as_second().to_le_bytes());
        out.extend(instant.subsec_nanosecond().to_le_bytes());
    }
    for number in [quote.underlying_price, quote.forward, quote.rate] {
        out.push(u8::from(number.is_some()));
        out.extend(number.iter().flat_map(|number| number.to_le_bytes()));
    }
}

/// Takes one record off the front of `bytes`, and makes `quote`, which is the one before, into it.
/// Says whether more than its root, type, strike and price changed.
#[inline]
pub(super) fn unpack(bytes: &mut &[u8], date: Date, quote: &mut Quote) -> Option<bool> {
    let [bits] = take(bytes)?;
    let mut number = || take(bytes).map(f64::from_le_bytes);
    let (has, strike, first, second) = (|bit: u8| bits & bit != 0, number()?, number()?, number()?);
    quote.contract.strike = strike;
    quote.contract.option_type = if has(IS_PUT) { OptionType::Put } else { OptionType::Call };
    quote.price = match (has(IS_SETTLEMENT), has(IS_VOL)) {
        (true, _) => Price::Settlement(first),
        (_, true) => Price::ImpliedVol(first),
        _ => Price::Market { bid: has(HAS_BID).then_some(first), ask: has(HAS_ASK).then_some(second) },
    };
    if has(HAS_ROOT) {
        let [root_len] = take(bytes)?;
        let root = bytes.split_off(..usize::from(root_len))?;
        quote.contract.root = Symbol::plain(root).or_else(|| Symbol::new(str::from_utf8(root).ok()?).ok())?;
    }
    if has(HAS_REST) {
        unpack_rest(bytes, date, quote)?;
    }
    Some(has(HAS_REST))
}

fn unpack_rest(bytes: &mut &[u8], date: Date, quote: &mut Quote) -> Option<()> {
    let [style, kind, is_timed, month, day] = take(bytes)?;
    quote.contract.expiration = Date::new(i16::from_le_bytes(take(bytes)?), month as i8, day as i8).ok()?;
    quote.time = match is_timed {
        0 => QuoteTime::Close(date),
        _ => QuoteTime::At(Timestamp::new(i64::from_le_bytes(take(bytes)?), i32::from_le_bytes(take(bytes)?)).ok()?),
    };
    for number in [&mut quote.underlying_price, &mut quote.forward, &mut quote.rate] {
        *number = if take(bytes)? == [0] { None } else { Some(f64::from_le_bytes(take(bytes)?)) };
    }
    quote.exercise_style = *STYLES.get(usize::from(style))?;
    quote.underlying_kind = UnderlyingKind::ALL.get(usize::from(kind)).copied();
    Some(())
}

#[inline]
fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (taken, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*taken)
}
