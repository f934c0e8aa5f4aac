//! A quote in about 50 bytes, for sorting. It never outlives the process, so it has no version.

use jiff::{Timestamp, civil::Date};

use crate::market::{Contract, ExerciseStyle, OptionType, Price, Quote, QuoteTime, Symbol, UnderlyingKind};

const STYLES: [Option<ExerciseStyle>; 3] = [None, Some(ExerciseStyle::European), Some(ExerciseStyle::American)];

/// Appends all of `quote` but its underlying, date and revision.
pub(super) fn pack(quote: &Quote, out: &mut Vec<u8>) {
    let Contract { root, expiration, strike, option_type } = quote.contract;
    let (kind, first, second) = match quote.price {
        Price::Market { bid, ask } => (0, bid, ask),
        Price::Settlement(price) => (1, Some(price), None),
        Price::ImpliedVol(vol) => (2, Some(vol), None),
    };
    let style = STYLES.iter().position(|style| *style == quote.exercise_style).unwrap_or(0) as u8;
    let is_timed = matches!(quote.time, QuoteTime::At(_));
    out.extend([kind, style, u8::from(option_type == OptionType::Put), u8::from(is_timed), root.as_str().len() as u8]);
    out.push(quote.underlying_kind.map_or(u8::MAX, |kind| kind as u8));
    out.extend(root.as_str().as_bytes());
    out.extend(expiration.year().to_le_bytes());
    out.extend([expiration.month() as u8, expiration.day() as u8]);
    if let QuoteTime::At(instant) = quote.time {
        out.extend(instant.as_second().to_le_bytes());
        out.extend(instant.subsec_nanosecond().to_le_bytes());
    }
    for number in [Some(strike), first, second, quote.underlying_price, quote.rate, quote.forward] {
        out.push(u8::from(number.is_some()));
        out.extend(number.iter().flat_map(|number| number.to_le_bytes()));
    }
}

/// Takes one quote off the front of `bytes`.
pub(super) fn unpack(bytes: &mut &[u8], underlying: Symbol, date: Date, revision: u32) -> Option<Quote> {
    let [kind, style, is_put, is_timed, root_len, underlying_kind] = take(bytes)?;
    let root = Symbol::new(str::from_utf8(bytes.split_off(..usize::from(root_len))?).ok()?).ok()?;
    let (year, [month, day]) = (i16::from_le_bytes(take(bytes)?), take(bytes)?);
    let time = match is_timed {
        0 => QuoteTime::Close(date),
        _ => QuoteTime::At(Timestamp::new(i64::from_le_bytes(take(bytes)?), i32::from_le_bytes(take(bytes)?)).ok()?),
    };
    let mut number = || Some(if take(bytes)? == [0] { None } else { Some(f64::from_le_bytes(take(bytes)?)) });
    let (strike, first, second, underlying_price, rate) = (number()??, number()?, number()?, number()?, number()?);
    let (forward, underlying_kind) = (number()?, UnderlyingKind::ALL.get(usize::from(underlying_kind)).copied());
    let price = match kind {
        0 => Price::Market { bid: first, ask: second },
        1 => Price::Settlement(first?),
        _ => Price::ImpliedVol(first?),
    };
    let option_type = if is_put == 0 { OptionType::Call } else { OptionType::Put };
    let contract = Contract { root, expiration: Date::new(year, month as i8, day as i8).ok()?, strike, option_type };
    let exercise_style = *STYLES.get(usize::from(style))?;
    Some(Quote {
        underlying_price,
        forward,
        rate,
        exercise_style,
        underlying_kind,
        revision,
        ..Quote::new(underlying, time, contract, price)
    })
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}
