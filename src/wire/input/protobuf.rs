//! `Quote` and `QuoteBatch`, read in place.
//!
//! The generated decoder would allocate six strings for each quote, and fail a whole batch for
//! one bad one. This one borrows from the message.

use super::{
    Fault, Tally, Unreadable,
    fields::{Fields, Notice, When},
};

/// The field number of `QuoteBatch.quotes`, which `Quote` reserves.
const BATCH: u64 = 15;

enum Value<'a> {
    Whole(u64),
    Double(f64),
    Bytes(&'a [u8]),
    Float,
}

/// Skips Confluent's prefix, if there is one: a zero, a schema id, and for protobuf the path to
/// the message type. No protobuf, JSON or Arrow message starts with a zero.
#[inline]
pub(super) fn without_registry_framing(payload: &[u8]) -> &[u8] {
    let [0, _, _, _, _, framed @ ..] = payload else { return payload };
    let after_path = || {
        let mut rest = framed;
        // The path's length is zigzag-coded, so it is even, which JSON's brackets are not.
        let length = varint(&mut rest).filter(|length| length % 2 == 0)? / 2;
        (0..length).try_for_each(|_| varint(&mut rest).map(drop))?;
        Some(rest)
    };
    after_path().unwrap_or(framed)
}

pub(super) fn decode(whole: &[u8], tally: &mut Tally<'_>) -> Result<(), Unreadable> {
    let mut message = whole;
    let (mut own, mut is_quote, mut is_batch) = (Fields::default(), false, false);
    while !message.is_empty() {
        match field(&mut message).ok_or_else(broken)? {
            (BATCH, Value::Bytes(quote)) => {
                is_batch = true;
                tally.take(fields(quote).and_then(|fields| fields.record(|| notice(quote))))?;
            }
            (number, value) => is_quote |= set(&mut own, number, value)?,
        }
    }
    if is_quote || !is_batch { tally.take(own.record(|| notice(whole))) } else { Ok(()) }
}

#[inline]
fn fields(mut quote: &[u8]) -> Result<Fields<'_>, Unreadable> {
    let mut fields = Fields::default();
    while !quote.is_empty() {
        let (number, value) = field(&mut quote).ok_or_else(broken)?;
        set(&mut fields, number, value)?;
    }
    Ok(fields)
}

/// Answers whether `Quote` has this field.
#[inline(always)]
fn set<'a>(fields: &mut Fields<'a>, number: u64, value: Value<'a>) -> Result<bool, Unreadable> {
    match (number, value) {
        (1, Value::Bytes(text)) => fields.underlying = text,
        (2, Value::Bytes(text)) => fields.expiration = When::Text(text),
        (3, Value::Double(number)) => fields.strike = Some(number),
        (4, Value::Bytes(text)) => fields.option_type = text,
        (5, Value::Bytes(text)) => fields.quote_time = When::Text(text),
        (6, Value::Bytes(text)) => fields.quote_date = When::Text(text),
        (7, Value::Double(number)) => fields.bid = Some(number),
        (8, Value::Double(number)) => fields.ask = Some(number),
        (9, Value::Double(number)) => fields.price = Some(number),
        (10, Value::Double(number)) => fields.implied_vol = Some(number),
        (11, Value::Bytes(text)) => fields.root = text,
        (12, Value::Double(number)) => fields.underlying_price = Some(number),
        (13, Value::Double(number)) => fields.rate = Some(number),
        (14, Value::Bytes(text)) => fields.exercise_style = text,
        (16, Value::Whole(number)) => fields.revision = Some(number as f64),
        (17, Value::Bytes(text)) => fields.end_of_day = When::Text(text),
        (18, Value::Bytes(text)) => fields.underlying_kind = text,
        (19, Value::Double(number)) => fields.forward = Some(number),
        (0..=17, _) => return Err(broken()),
        _ => return Ok(false),
    }
    Ok(true)
}

#[cold]
fn notice(quote: &[u8]) -> Result<Notice<'_>, Unreadable> {
    let mut notice = Notice::default();
    for outer in all_fields(quote) {
        match outer? {
            (owner @ (20 | 21), Value::Bytes(nested)) => {
                for inner in all_fields(nested) {
                    match (owner, inner?) {
                        (20, (1, Value::Bytes(text))) => notice.event_date = When::Text(text),
                        (20, (2, Value::Bytes(text))) => notice.event_when = text,
                        (20, (3, Value::Whole(flag))) => notice.cancelled = flag != 0,
                        (21, (1, Value::Bytes(text))) => notice.ex_date = When::Text(text),
                        (21, (2, Value::Double(number))) => notice.amount = Some(number),
                        _ => {}
                    }
                }
            }
            (22, Value::Double(number)) => notice.days = Some(number),
            (23, Value::Bytes(text)) => notice.currency = text,
            (24, Value::Whole(flag)) => notice.retire = flag != 0,
            (25, Value::Bytes(text)) => notice.refit = When::Text(text),
            _ => {}
        }
    }
    Ok(notice)
}

fn all_fields(mut message: &[u8]) -> impl Iterator<Item = Result<(u64, Value<'_>), Unreadable>> {
    std::iter::from_fn(move || (!message.is_empty()).then(|| field(&mut message).ok_or_else(broken)))
}

#[inline(always)]
fn field<'a>(bytes: &mut &'a [u8]) -> Option<(u64, Value<'a>)> {
    let tag = varint(bytes)?;
    let value = match tag & 7 {
        0 => Value::Whole(varint(bytes)?),
        1 => Value::Double(f64::from_le_bytes(*bytes.split_off(..8)?.first_chunk()?)),
        2 => {
            let length = usize::try_from(varint(bytes)?).ok()?;
            Value::Bytes(bytes.split_off(..length)?)
        }
        5 => bytes.split_off(..4).map(|_| Value::Float)?,
        _ => return None,
    };
    Some((tag >> 3, value))
}

#[inline(always)]
fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

fn broken() -> Unreadable {
    Unreadable::new(Fault::Malformed, "the bytes are not a protobuf rectivol.v1.Quote or QuoteBatch")
}
