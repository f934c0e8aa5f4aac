//! The message formats, as a producer or a pricer meets them.

#![cfg(feature = "cli")]

mod allocation;
mod input;
mod mutation;
mod output;

use rectivol::wire::{Encoding, Limits, Record, Unreadable, decode_records};

const ENCODINGS: [Encoding; 3] = [Encoding::Protobuf, Encoding::Json, Encoding::Arrow];

fn golden(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/wire/golden/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// What a message with no header gives under the default limits.
fn decode(payload: &[u8]) -> (Vec<Record>, Option<Unreadable>) {
    decode_within(payload, &Limits::default())
}

fn decode_within(payload: &[u8], limits: &Limits) -> (Vec<Record>, Option<Unreadable>) {
    let mut records = Vec::new();
    let fault = decode_records(payload, None, limits, |record| records.push(record)).err();
    (records, fault)
}
