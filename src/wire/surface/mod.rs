//! The surface message. Every encoding goes through the protobuf type, so all hold the same.

mod message;
mod rows;

use arrow::{array::RecordBatch, datatypes::SchemaRef};
use prost::Message;

use super::{
    DecodeError, Encoding, MAX_MESSAGE_BYTES,
    encoding::{from_json, to_json},
    proto,
    table::ipc,
};
use crate::surface::Surface;

/// Decodes a surface message, recognising protobuf, Arrow or JSON from its bytes.
///
/// The result has been checked, so that no look-up on it can panic or give NaN. A status that a
/// later release added reads as degraded, or as failed if there is no smile; such a model or
/// cause reads as `Other`.
pub fn decode_surface(message: &[u8]) -> Result<Surface, DecodeError> {
    read(message)?.try_into()
}

/// Decodes every surface of an Arrow IPC file or stream, such as the `surfaces.arrow` that
/// `rectivol fit` writes.
pub fn decode_surfaces(table: &[u8]) -> Result<Vec<Surface>, DecodeError> {
    read_table(table)?.into_iter().map(Surface::try_from).collect()
}

/// Writes a surface as the service does, so that [`decode_surface`] gives back the same numbers.
///
/// An Arrow stream is compressed only if it would not otherwise fit a Kafka message.
pub fn encode_surface(surface: &Surface, encoding: Encoding) -> Vec<u8> {
    match encoding {
        Encoding::Protobuf => proto::Surface::from(surface).encode_to_vec(),
        Encoding::Json => to_json(&proto::Surface::from(surface)).into_bytes(),
        Encoding::Arrow => ipc::write(&surface_batch(surface), MAX_MESSAGE_BYTES),
    }
}

/// Whether both the protobuf and the Arrow message fit Kafka's default limit.
pub fn fits_one_message(surface: &Surface) -> bool {
    // Upper bounds on the bytes of each part in either encoding, Arrow's when compressed.
    let nodes: usize = surface.expiries.iter().map(|expiry| expiry.nodes().len()).sum();
    let lists = surface.roots.len() + surface.dividends.len() + surface.events.len();
    let clock = 25 * surface.clock.points.len();
    let rules = if clock == 0 { 0 } else { clock + 100 * surface.expiries.len() };
    20_000 + 60 * nodes + 300 * surface.expiries.len() + 80 * lists + rules <= MAX_MESSAGE_BYTES
}

/// A surface message as one line of JSON, with every name as it was sent.
pub fn surface_json(message: &[u8]) -> Result<String, DecodeError> {
    let message = read(message)?;
    super::error::check_version(message.schema_version)?;
    Ok(to_json(&message))
}

/// The columns of [`surface_batch`].
pub fn surface_schema() -> SchemaRef {
    rows::write(&[]).schema()
}

/// One row per smile node, or a single row if the surface failed.
pub fn surface_batch(surface: &Surface) -> RecordBatch {
    rows::write(&[surface.into()])
}

/// Reads a batch that holds whole surfaces, with their rows in the order written.
pub fn surfaces_from_batch(batch: &RecordBatch) -> Result<Vec<Surface>, DecodeError> {
    let mut surfaces = Vec::new();
    rows::read(batch, &mut surfaces)?;
    surfaces.into_iter().map(Surface::try_from).collect()
}

fn read(message: &[u8]) -> Result<proto::Surface, DecodeError> {
    match Encoding::of(message) {
        Encoding::Protobuf => proto::Surface::decode(message).map_err(DecodeError::malformed),
        Encoding::Json => from_json(message),
        Encoding::Arrow => match <[_; 1]>::try_from(read_table(message)?) {
            Ok([surface]) => Ok(surface),
            Err(all) => Err(DecodeError::Malformed(format!("it holds {} surfaces; use decode_surfaces", all.len()))),
        },
    }
}

fn read_table(table: &[u8]) -> Result<Vec<proto::Surface>, DecodeError> {
    let mut surfaces = Vec::new();
    for batch in ipc::read_output(table)? {
        rows::read(&batch.map_err(DecodeError::malformed)?, &mut surfaces)?;
    }
    Ok(surfaces)
}
