//! Writing quotes and markers, as a feed does.

use prost::Message;
use serde_json::{Map, Value, json};

use super::Record;
use crate::{
    market::{Dividend, Event, Price, Quote, QuoteTime, RatePoint},
    wire::{
        Encoding, MAX_MESSAGE_BYTES,
        encoding::to_json,
        proto,
        table::{Columns, Day, Instant, Plain, Rows, columns, ipc},
    },
};

/// This many records fit Kafka's default limit in every encoding.
pub const RECORDS_PER_MESSAGE: usize = 2_000;

columns! {
    QUOTE for proto::Quote {
        underlying: Plain,
        root: Plain,
        expiration: Day,
        strike: Plain,
        option_type: Plain,
        quote_time: Instant,
        quote_date: Day,
        bid: Plain,
        ask: Plain,
        price: Plain,
        implied_vol: Plain,
        underlying_price: Plain,
        rate: Plain,
        exercise_style: Plain,
        revision: Plain,
        end_of_day: Day,
        underlying_kind: Plain,
        forward: Plain,
    }
    NOTICE for proto::Quote {
        days: Plain,
        currency: Plain,
        retire: Plain,
        refit: Day,
    }
    EVENT for proto::AnnouncedEvent {
        date: Day,
        when: Plain,
        cancelled: Plain,
    }
    DIVIDEND for proto::AnnouncedDividend {
        ex_date: Day,
        amount: Plain,
    }
}

/// Writes records as one message: a single one bare, and several as a batch.
pub fn encode_records(records: &[Record], encoding: Encoding) -> Vec<u8> {
    let quotes: Vec<_> = records.iter().map(message).collect();
    match (encoding, &quotes[..]) {
        (Encoding::Protobuf, [only]) => only.encode_to_vec(),
        (Encoding::Protobuf, _) => proto::QuoteBatch { quotes }.encode_to_vec(),
        (Encoding::Json, [only]) => to_json(&object(only)).into_bytes(),
        (Encoding::Json, _) => to_json(&quotes.iter().map(object).collect::<Vec<_>>()).into_bytes(),
        (Encoding::Arrow, _) => {
            let mut columns = Columns::default();
            let rows: Rows<_> = quotes.iter().map(|quote| (Some(quote), 1)).collect();
            columns.add(QUOTE, &rows);
            if records.iter().any(|record| !matches!(record, Record::Quote(_) | Record::EndOfDay { .. })) {
                columns.add(NOTICE, &rows);
                columns.add_struct("event", EVENT, quotes.iter().map(|quote| quote.event.as_ref()));
                columns.add_struct("dividend", DIVIDEND, quotes.iter().map(|quote| quote.dividend.as_ref()));
            }
            ipc::write(&columns.finish(), MAX_MESSAGE_BYTES)
        }
    }
}

fn message(record: &Record) -> proto::Quote {
    let mut message = proto::Quote { underlying: record.underlying().as_str().into(), ..Default::default() };
    match *record {
        Record::EndOfDay { date, revision, .. } => proto::Quote { end_of_day: date.to_string(), revision, ..message },
        Record::Event { event: Event { date, when }, cancelled, .. } => {
            let when = when.map_or("", |when| when.as_str()).into();
            proto::Quote { event: Some(proto::AnnouncedEvent { date: date.to_string(), when, cancelled }), ..message }
        }
        Record::Dividend { dividend: Dividend { ex_date, amount }, .. } => {
            let dividend = proto::AnnouncedDividend { ex_date: ex_date.to_string(), amount: Some(amount) };
            proto::Quote { dividend: Some(dividend), ..message }
        }
        Record::Rate(RatePoint { quote_date, days, rate, currency }) => proto::Quote {
            quote_date: quote_date.to_string(),
            days: Some(days),
            rate: Some(rate),
            currency: currency.map(|currency| currency.to_string()).unwrap_or_default(),
            ..Default::default()
        },
        Record::Retire { .. } => proto::Quote { retire: true, ..message },
        Record::Refit { date, .. } => proto::Quote { refit: date.to_string(), ..message },
        Record::Quote(quote @ Quote { underlying, time, contract, price, .. }) => {
            match time {
                QuoteTime::At(instant) => message.quote_time = instant.to_string(),
                QuoteTime::Close(date) => message.quote_date = date.to_string(),
            }
            match price {
                Price::Market { bid, ask } => (message.bid, message.ask) = (bid, ask),
                Price::Settlement(price) => message.price = Some(price),
                Price::ImpliedVol(vol) => message.implied_vol = Some(vol),
            }
            proto::Quote {
                root: if contract.root == underlying { String::new() } else { contract.root.as_str().into() },
                expiration: contract.expiration.to_string(),
                strike: Some(contract.strike),
                option_type: contract.option_type.as_str().into(),
                underlying_price: quote.underlying_price,
                rate: quote.rate,
                forward: quote.forward,
                exercise_style: quote.exercise_style.map_or("", |style| style.as_str()).into(),
                underlying_kind: quote.underlying_kind.map_or("", |kind| kind.as_str()).into(),
                revision: quote.revision,
                ..message
            }
        }
    }
}

/// The fields that are set. A number that JSON cannot hold goes as text, so the fit still flags it.
fn object(quote: &proto::Quote) -> Map<String, Value> {
    let text = |text: &str| (!text.is_empty()).then(|| Value::from(text));
    let number = |number: Option<f64>| number.map(|n| if n.is_finite() { n.into() } else { n.to_string().into() });
    let fields = [
        ("underlying", text(&quote.underlying)),
        ("root", text(&quote.root)),
        ("expiration", text(&quote.expiration)),
        ("strike", number(quote.strike)),
        ("option_type", text(&quote.option_type)),
        ("quote_time", text(&quote.quote_time)),
        ("quote_date", text(&quote.quote_date)),
        ("bid", number(quote.bid)),
        ("ask", number(quote.ask)),
        ("price", number(quote.price)),
        ("implied_vol", number(quote.implied_vol)),
        ("underlying_price", number(quote.underlying_price)),
        ("rate", number(quote.rate)),
        ("exercise_style", text(&quote.exercise_style)),
        ("end_of_day", text(&quote.end_of_day)),
        ("revision", (quote.revision > 0).then(|| quote.revision.into())),
        ("underlying_kind", text(&quote.underlying_kind)),
        ("forward", number(quote.forward)),
        ("event", quote.event.as_ref().map(|e| json!({"date": e.date, "when": e.when, "cancelled": e.cancelled}))),
        ("dividend", quote.dividend.as_ref().map(|d| json!({"ex_date": d.ex_date, "amount": d.amount}))),
        ("days", number(quote.days)),
        ("currency", text(&quote.currency)),
        ("retire", quote.retire.then_some(true.into())),
        ("refit", text(&quote.refit)),
    ];
    fields.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}
