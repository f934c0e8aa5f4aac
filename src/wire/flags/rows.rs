//! Flags as Arrow rows, one each.
//!
//! A message may have no rows, so its schema's metadata says whose flags it holds and which part.

use std::sync::Arc;

use arrow::array::RecordBatch;

use crate::wire::{
    DecodeError, MAX_MESSAGE_BYTES,
    error::{check_version, parse},
    proto,
    table::{Columns, Day, Plain, Reader, Rows, columns, ipc},
};

columns! {
    CHAIN for proto::Flags {
        underlying: Plain,
        quote_date: Day,
        revision: Plain,
    }
    FLAG for proto::Flag {
        root: Plain,
        expiration: Day,
        strike: Plain,
        option_type: Plain,
        verdict: Plain,
        reason: Plain,
        bid: Plain,
        ask: Plain,
        observed_price: Plain,
        observed_vol: Plain,
        rectified_price: Plain,
        rectified_vol: Plain,
        miss: Plain,
    }
    VERSION for proto::Flags {
        schema_version: Plain,
    }
}

pub(super) fn write(message: &proto::Flags) -> RecordBatch {
    let chain = [(Some(message), message.flags.len())];
    let mut columns = Columns::default();
    columns.add(CHAIN, &chain);
    columns.add(FLAG, &message.flags.iter().map(|flag| (Some(flag), 1)).collect::<Rows<_>>());
    columns.add(VERSION, &chain);
    columns.finish()
}

pub(super) fn read(batch: &RecordBatch) -> Result<Vec<proto::Flags>, DecodeError> {
    let table = Reader::of(batch);
    let mut chains: Vec<proto::Flags> = Vec::new();
    for row in 0..batch.num_rows() {
        let chain = table.read(&[CHAIN, VERSION], row)?;
        check_version(chain.schema_version)?;
        let flag = table.read(&[FLAG], row)?;
        match chains.last_mut() {
            Some(last) if identity(last) == identity(&chain) => last.flags.push(flag),
            _ => chains.push(proto::Flags { part: 1, parts: 1, flags: vec![flag], ..chain }),
        }
    }
    Ok(chains)
}

fn identity(chain: &proto::Flags) -> (&str, &str, u32) {
    (&chain.underlying, &chain.quote_date, chain.revision)
}

pub(super) fn write_stream(message: &proto::Flags) -> Vec<u8> {
    let metadata = [
        ("schema_version", message.schema_version.to_string()),
        ("underlying", message.underlying.clone()),
        ("quote_date", message.quote_date.clone()),
        ("revision", message.revision.to_string()),
        ("part", message.part.to_string()),
        ("parts", message.parts.to_string()),
    ];
    let (schema, columns, _) = write(message).into_parts();
    let metadata: std::collections::HashMap<_, _> = metadata.map(|(key, value)| (key.to_owned(), value)).into();
    let schema = Arc::unwrap_or_clone(schema).with_metadata(metadata);
    let batch = RecordBatch::try_new(Arc::new(schema), columns).expect("only the metadata has changed");
    ipc::write(&batch, MAX_MESSAGE_BYTES)
}

pub(super) fn read_stream(bytes: &[u8]) -> Result<proto::Flags, DecodeError> {
    let batches = ipc::read_output(bytes)?;
    let text = |key: &str| batches.schema.metadata().get(key).cloned().ok_or_else(|| DecodeError::invalid(key));
    let count = |key: &str| parse(key, &text(key)?);
    let mut message = proto::Flags {
        schema_version: count("schema_version")?,
        underlying: text("underlying")?,
        quote_date: text("quote_date")?,
        revision: count("revision")?,
        part: count("part")?,
        parts: count("parts")?,
        flags: Vec::new(),
    };
    for batch in batches {
        let chains = read(&batch.map_err(DecodeError::malformed)?)?;
        message.flags.extend(chains.into_iter().flat_map(|chain| chain.flags));
    }
    Ok(message)
}
