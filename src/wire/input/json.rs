//! JSON input: an object, an array of them, one to a line, or `{"quotes": [...]}`.
//!
//! Objects are cut apart before they are parsed, so that one with bad syntax costs only itself.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::{
    Fault, Record, Tally, Unreadable,
    fields::{Fields, Notice, When, number, refuse},
};
use crate::wire::encoding::BYTE_ORDER_MARK;

/// The aliases are the names in protobuf's own JSON mapping.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Object<'a> {
    underlying: Raw<'a>,
    root: Raw<'a>,
    expiration: Raw<'a>,
    strike: Raw<'a>,
    #[serde(alias = "optionType")]
    option_type: Raw<'a>,
    #[serde(alias = "quoteTime")]
    quote_time: Raw<'a>,
    #[serde(alias = "quoteDate")]
    quote_date: Raw<'a>,
    bid: Raw<'a>,
    ask: Raw<'a>,
    price: Raw<'a>,
    #[serde(alias = "impliedVol")]
    implied_vol: Raw<'a>,
    #[serde(alias = "underlyingPrice")]
    underlying_price: Raw<'a>,
    rate: Raw<'a>,
    #[serde(alias = "exerciseStyle")]
    exercise_style: Raw<'a>,
    revision: Raw<'a>,
    #[serde(alias = "endOfDay")]
    end_of_day: Raw<'a>,
    #[serde(alias = "underlyingKind")]
    underlying_kind: Raw<'a>,
    forward: Raw<'a>,
    event: Raw<'a>,
    dividend: Raw<'a>,
    days: Raw<'a>,
    currency: Raw<'a>,
    retire: Raw<'a>,
    refit: Raw<'a>,
}

/// An event or a dividend.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Nested<'a> {
    date: Raw<'a>,
    when: Raw<'a>,
    cancelled: Raw<'a>,
    #[serde(alias = "exDate")]
    ex_date: Raw<'a>,
    amount: Raw<'a>,
}

type Raw<'a> = Option<&'a RawValue>;

pub(super) fn decode(message: &[u8], tally: &mut Tally<'_>) -> Result<(), Unreadable> {
    let message = message.strip_prefix(BYTE_ORDER_MARK).unwrap_or(message);
    let mut rest = batch_items(message).unwrap_or(message);
    let mut open_arrays = 0_isize;
    loop {
        let between = rest.iter().take_while(|byte| b"[],".contains(byte) || byte.is_ascii_whitespace()).count();
        open_arrays +=
            rest[..between].iter().map(|&byte| isize::from(byte == b'[') - isize::from(byte == b']')).sum::<isize>();
        rest = &rest[between..];
        let length = match rest.first() {
            // What could not be read may have held the closing bracket, and is reported already.
            None if open_arrays > 0 && tally.lost == 0 => {
                return Err(Unreadable::new(Fault::Malformed, "the JSON array is cut short"));
            }
            None => return Ok(()),
            Some(b'{') => object_length(rest),
            Some(_) => rest.iter().position(|&byte| byte == b'{').unwrap_or(rest.len()),
        };
        tally.take(record(&rest[..length]))?;
        rest = &rest[length..];
    }
}

/// The array inside a `QuoteBatch`.
fn batch_items(message: &[u8]) -> Option<&[u8]> {
    let items = [&b"{"[..], b"\"quotes\"", b":"]
        .into_iter()
        .try_fold(message, |rest, token| rest.trim_ascii_start().strip_prefix(token))?;
    let closed = items.trim_ascii_end().strip_suffix(b"}").filter(|array| array.trim_ascii_end().ends_with(b"]"));
    Some(closed.unwrap_or(items))
}

/// Where the object that starts `text` ends. One that is never closed ends where a line starts
/// with a brace that could not be part of it.
fn object_length(text: &[u8]) -> usize {
    let (mut depth, mut quoted, mut escaped, mut last) = (0, false, false, b'{');
    for (index, &byte) in text.iter().enumerate() {
        match byte {
            b'\n' if text.get(index + 1) == Some(&b'{') && (quoted || depth == 1 || !b":[,".contains(&last)) => {
                return index;
            }
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' => quoted = !quoted,
            _ if quoted => {}
            b'}' if depth == 1 => return index + 1,
            b'{' | b'[' => depth += 1,
            b'}' | b']' if depth > 1 => depth -= 1,
            _ => {}
        }
        if !byte.is_ascii_whitespace() {
            last = byte;
        }
    }
    text.len()
}

fn record(text: &[u8]) -> Result<Record, Unreadable> {
    if !text.starts_with(b"{") {
        return Err(Unreadable::new(Fault::Malformed, "expected a JSON object for each quote or marker"));
    }
    match serde_json::from_slice::<Object<'_>>(text) {
        Ok(object) => object.record(),
        Err(error) => match serde_json::from_slice::<Object<'_>>(&quote_bare_words(text)) {
            Ok(object) => object.record(),
            Err(_) => Err(Unreadable::new(Fault::Malformed, format_args!("invalid JSON: {error}"))),
        },
    }
}

/// Python writes NaN and infinity as bare words, which JSON does not allow.
fn quote_bare_words(mut text: &[u8]) -> Vec<u8> {
    let mut quoted = Vec::with_capacity(text.len() + 16);
    while let Some(&byte) = text.split_off_first() {
        quoted.push(byte);
        if byte == b':' {
            text = text.trim_ascii_start();
            if let Some(word) = ["NaN", "Infinity", "-Infinity"].iter().find(|word| text.starts_with(word.as_bytes())) {
                quoted.extend(format!("\"{word}\"").bytes());
                text = &text[word.len()..];
            }
        }
    }
    quoted
}

impl Object<'_> {
    fn record(&self) -> Result<Record, Unreadable> {
        let numeric = |field, raw| number(field, &text(field, raw)?);
        Fields {
            underlying: text("underlying", self.underlying)?.as_bytes(),
            root: text("root", self.root)?.as_bytes(),
            expiration: When::Text(text("expiration", self.expiration)?.as_bytes()),
            strike: numeric("strike", self.strike)?,
            option_type: text("option_type", self.option_type)?.as_bytes(),
            quote_time: When::Text(text("quote_time", self.quote_time)?.as_bytes()),
            quote_date: When::Text(text("quote_date", self.quote_date)?.as_bytes()),
            bid: numeric("bid", self.bid)?,
            ask: numeric("ask", self.ask)?,
            price: numeric("price", self.price)?,
            implied_vol: numeric("implied_vol", self.implied_vol)?,
            underlying_price: numeric("underlying_price", self.underlying_price)?,
            rate: numeric("rate", self.rate)?,
            exercise_style: text("exercise_style", self.exercise_style)?.as_bytes(),
            underlying_kind: text("underlying_kind", self.underlying_kind)?.as_bytes(),
            forward: numeric("forward", self.forward).unwrap_or_default(),
            revision: numeric("revision", self.revision)?,
            end_of_day: When::Text(text("end_of_day", self.end_of_day)?.as_bytes()),
        }
        .record(|| self.notice())
    }

    fn notice(&self) -> Result<Notice<'_>, Unreadable> {
        let (event, dividend) = (nested("event", self.event)?, nested("dividend", self.dividend)?);
        let is_true = |raw: Raw<'_>| raw.is_some_and(|raw| raw.get() == "true");
        Ok(Notice {
            event_date: When::Text(plain("event.date", event.date)?),
            event_when: plain("event.when", event.when)?,
            cancelled: is_true(event.cancelled),
            ex_date: When::Text(plain("dividend.ex_date", dividend.ex_date)?),
            amount: number("dividend.amount", &text("dividend.amount", dividend.amount)?)?,
            days: number("days", &text("days", self.days)?)?,
            currency: plain("currency", self.currency)?,
            retire: is_true(self.retire),
            refit: When::Text(plain("refit", self.refit)?),
        })
    }
}

fn nested<'a>(field: &str, raw: Raw<'a>) -> Result<Nested<'a>, Unreadable> {
    let object = Some(raw.map_or("{}", RawValue::get)).filter(|json| json.starts_with('{'));
    object.and_then(|json| serde_json::from_str(json).ok()).ok_or_else(|| refuse(field, "must be an object"))
}

/// A date, code or keyword, none of which needs an escape.
fn plain<'a>(field: &str, raw: Raw<'a>) -> Result<&'a [u8], Unreadable> {
    match text(field, raw)? {
        Cow::Borrowed(text) => Ok(text.as_bytes()),
        Cow::Owned(_) => Err(refuse(field, "must be plain text, with no escapes")),
    }
}

/// A string's contents or a number's digits; nothing for null.
fn text<'a>(field: &str, raw: Raw<'a>) -> Result<Cow<'a, str>, Unreadable> {
    let json = raw.map_or("", RawValue::get);
    match json.as_bytes() {
        [] | [b'-' | b'0'..=b'9', ..] => Ok(json.into()),
        [b'"', inner @ .., b'"'] if !inner.contains(&b'\\') => Ok(json[1..json.len() - 1].into()),
        _ => serde_json::from_str::<String>(json).map(Cow::from).map_err(|_| refuse(field, "must be text or a number")),
    }
}
