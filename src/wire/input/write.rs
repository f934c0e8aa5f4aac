//! Writing quotes and markers, as a feed does.

use prost::Message;
use serde_json::{Map, Value};

use super::Record;
use crate::{
    market::{Price, Quote, QuoteTime},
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
            columns.add(QUOTE, &quotes.iter().map(|quote| (Some(quote), 1)).collect::<Rows<_>>());
            ipc::write(&columns.finish(), MAX_MESSAGE_BYTES)
        }
    }
}

fn message(record: &Record) -> proto::Quote {
    let mut message = proto::Quote { underlying: record.underlying().as_str().into(), ..Default::default() };
    match *record {
        Record::EndOfDay { date, revision, .. } => proto::Quote { end_of_day: date.to_string(), revision, ..message },
        Record::Quote(Quote {
            underlying,
            time,
            contract,
            price,
            underlying_price,
            rate,
            exercise_style,
            revision,
            ..
        }) => {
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
                underlying_price,
                rate,
                exercise_style: exercise_style.map_or("", |style| style.as_str()).into(),
                revision,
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
    ];
    fields.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}
