//! Quotes, end-of-day markers and reference data, from producers that cannot be trusted to get them right.

mod arrow;
mod fields;
mod json;
mod protobuf;
mod write;

use std::fmt::Display;

use jiff::civil::Date;

pub(super) use fields::option_type;
pub use write::{RECORDS_PER_MESSAGE, encode_records};

use super::Encoding;
use crate::{
    market::{Dividend, Event, Quote, RatePoint, Symbol},
    named::named_enum,
};

/// What the input topic carries.
#[derive(Debug, Clone, Copy, PartialEq)]
#[allow(clippy::large_enum_variant, reason = "nearly every record is a quote, and must not allocate")]
pub enum Record {
    /// One contract's price.
    Quote(Quote),
    /// All of an underlying's quotes for a day have been sent.
    EndOfDay {
        /// Whose day has ended.
        underlying: Symbol,
        /// The trading day.
        date: Date,
        /// The revision of the quotes before it, or zero.
        revision: u32,
    },
    /// A cash dividend. An amount of zero withdraws the one of its day.
    Dividend {
        /// Who pays it.
        underlying: Symbol,
        /// Its day and amount.
        dividend: Dividend,
    },
    /// An event, such as an earnings report.
    Event {
        /// Whose event it is.
        underlying: Symbol,
        /// When it is due.
        event: Event,
        /// Whether this withdraws the event of that day.
        cancelled: bool,
    },
    /// A point of a rate curve, which serves every underlying.
    Rate(RatePoint),
    /// An order to stop carrying a name and reporting on it.
    Retire {
        /// The name.
        underlying: Symbol,
    },
    /// An order to fit a name's latest day again.
    Refit {
        /// The name.
        underlying: Symbol,
        /// Its latest day.
        date: Date,
    },
}

impl Record {
    /// The underlying, which is also the message's key. A rate has none, and is keyed `rates`.
    pub fn underlying(&self) -> Symbol {
        match *self {
            Self::Quote(Quote { underlying, .. })
            | Self::EndOfDay { underlying, .. }
            | Self::Dividend { underlying, .. }
            | Self::Event { underlying, .. }
            | Self::Retire { underlying }
            | Self::Refit { underlying, .. } => underlying,
            Self::Rate(_) => Symbol::plain(b"rates").expect("the name is short and visible"),
        }
    }
}

/// The most that one input message may hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    /// Bytes, both as sent and decompressed; by default 32 MiB, several SPX chains in JSON.
    pub message_bytes: usize,
    /// Quotes and markers; by default 250,000, eight SPX chains.
    pub records: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { message_bytes: 32 << 20, records: 250_000 }
    }
}

named_enum! {
    /// What kept a message, or part of one, from being read.
    pub enum Fault {
        /// It is past one of the [`Limits`].
        TooLarge = "too_large",
        /// It is not sound protobuf, JSON or Arrow.
        Malformed = "malformed",
        /// A quote or marker lacks a field, or has one that cannot be understood.
        InvalidRecord = "invalid_record",
    }
}

/// Why some or all of a message was not read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{detail}")]
pub struct Unreadable {
    /// The kind of the first fault.
    pub fault: Fault,
    /// The first fault, and how many records were lost.
    pub detail: String,
}

impl Unreadable {
    #[cold]
    fn new(fault: Fault, detail: impl Display) -> Self {
        Self { fault, detail: detail.to_string() }
    }
}

/// Gives `sink` each record of a message, in order.
///
/// A record that cannot be read costs only itself: the others reach the sink, and the error then
/// sums up the whole message, so that it makes one dead letter. Numbers are not judged here; the
/// fit flags those that are unsound. Sound protobuf is decoded without allocating.
pub fn decode_records(
    payload: &[u8],
    content_type: Option<&[u8]>,
    limits: &Limits,
    mut sink: impl FnMut(Record),
) -> Result<(), Unreadable> {
    if payload.len() > limits.message_bytes {
        let detail = format_args!("the message has {} bytes; the limit is {}", payload.len(), limits.message_bytes);
        return Err(Unreadable::new(Fault::TooLarge, detail));
    }
    let payload = protobuf::without_registry_framing(payload);
    if payload.is_empty() {
        return Err(Unreadable::new(Fault::Malformed, "the message is empty"));
    }
    let mut tally = Tally { sink: &mut sink, limit: limits.records, seen: 0, lost: 0, first: None };
    let ended = match content_type.and_then(Encoding::named_by).unwrap_or_else(|| Encoding::of(payload)) {
        Encoding::Protobuf => protobuf::decode(payload, &mut tally),
        Encoding::Json => json::decode(payload, &mut tally),
        Encoding::Arrow => arrow::decode(payload, limits, &mut tally),
    };
    tally.finish(ended)
}

/// Passes records on, and counts those that were lost.
struct Tally<'a> {
    sink: &'a mut dyn FnMut(Record),
    limit: usize,
    seen: usize,
    lost: usize,
    first: Option<(usize, Unreadable)>,
}

impl Tally<'_> {
    /// Fails only when the rest of the message must be left unread.
    #[inline]
    fn take(&mut self, record: Result<Record, Unreadable>) -> Result<(), Unreadable> {
        if self.seen == self.limit {
            let detail = format_args!("the message has more than the limit of {} records", self.limit);
            return Err(Unreadable::new(Fault::TooLarge, detail));
        }
        self.seen += 1;
        match record {
            Ok(record) => (self.sink)(record),
            Err(unreadable) => {
                self.lost += 1;
                self.first.get_or_insert((self.seen, unreadable));
            }
        }
        Ok(())
    }

    #[inline]
    fn finish(self, ended: Result<(), Unreadable>) -> Result<(), Unreadable> {
        let (seen, lost, kept) = (self.seen, self.lost, self.seen - self.lost);
        match (ended, self.first) {
            (Ok(()), None) => Ok(()),
            (Err(only), _) if seen == 0 => Err(only),
            (Ok(()), Some((_, only))) if seen == 1 => Err(only),
            (Err(Unreadable { fault, detail }), _) => Err(Unreadable::new(
                fault,
                format_args!("{detail}; {kept} of the {seen} records before that were kept"),
            )),
            (Ok(()), Some((place, Unreadable { fault, detail }))) => Err(Unreadable::new(
                fault,
                format_args!("record {place}: {detail}; {lost} of {seen} records were left out and the rest kept"),
            )),
        }
    }
}
