//! Arrow IPC streams, measured before they are read.
//!
//! A few bytes of IPC can ask for gigabytes: through a compressed buffer, through buffers or
//! names that are used many times over, or through columns that need no data. So the metadata is
//! walked first, and the reader is given only a stream whose cost is known.

use std::{
    borrow::Cow,
    io::Cursor,
    panic::{AssertUnwindSafe, catch_unwind},
};

use arrow::{
    array::RecordBatch,
    datatypes::SchemaRef,
    error::ArrowError,
    ipc::{
        self, CompressionType,
        reader::StreamReader,
        writer::{IpcWriteOptions, StreamWriter},
    },
};

use crate::wire::DecodeError;

/// What the reader is taken to spend on a column's description.
const BYTES_PER_FIELD: u64 = 128;

/// What each message of a stream starts with, before its length.
const CONTINUATION: [u8; 4] = [0xFF; 4];

/// Why a stream was not read.
#[derive(Debug, thiserror::Error)]
pub(in crate::wire) enum Refusal {
    #[error("the Arrow stream unpacks to more than the limit of {0} bytes")]
    TooManyBytes(usize),
    #[error("the Arrow stream has more than the limit of {0} rows")]
    TooManyRows(usize),
    #[error("the Arrow stream is damaged: {0}")]
    Damaged(String),
}

impl From<ArrowError> for Refusal {
    fn from(error: ArrowError) -> Self {
        Self::Damaged(error.to_string())
    }
}

/// Writes a whole stream, compressed only if it would pass `max_bytes` and this build can.
pub(in crate::wire) fn write(batch: &RecordBatch, max_bytes: usize) -> Vec<u8> {
    let write = |compression| {
        let options =
            IpcWriteOptions::try_new(8, false, ipc::MetadataVersion::V5)?.try_with_compression(compression)?;
        let room = Vec::with_capacity(batch.get_array_memory_size().min(max_bytes) + 8_192);
        let mut writer = StreamWriter::try_new_with_options(room, batch.schema_ref(), options)?;
        writer.write(batch)?;
        writer.into_inner()
    };
    let plain = write(None).expect("plain columns can always be written to memory");
    if plain.len() <= max_bytes { plain } else { write(Some(CompressionType::ZSTD)).unwrap_or(plain) }
}

/// Opens one of rectivol's own messages or files, whose repeated columns compress well.
pub(in crate::wire) fn read_output(bytes: &[u8]) -> Result<Batches<'_>, DecodeError> {
    let max_bytes = bytes.len().saturating_mul(32).max(32 << 20);
    read(bytes, max_bytes, max_bytes / 32).map_err(DecodeError::malformed)
}

/// Opens a stream, or the stream inside an IPC file.
pub(in crate::wire) fn read(bytes: &[u8], max_bytes: usize, max_rows: usize) -> Result<Batches<'_>, Refusal> {
    let stream = match bytes.strip_prefix(b"ARROW1") {
        Some(padded) => {
            let start = bytes.len() - padded.iter().skip_while(|&&byte| byte == 0).count();
            stream_by_footer(bytes, start).map_or(Cow::from(&bytes[start..]), Cow::from)
        }
        None => bytes.into(),
    };
    let cost = Cost::of(&stream)?;
    if cost.bytes > max_bytes as u64 {
        return Err(Refusal::TooManyBytes(max_bytes));
    }
    if cost.rows.max(cost.longest) > max_rows as u64 {
        return Err(Refusal::TooManyRows(max_rows));
    }
    let reader = guarded(|| StreamReader::try_new(Cursor::new(stream), None))?;
    Ok(Batches { schema: reader.schema(), reader: Some(reader) })
}

/// A sound stream for a file that holds none. Polars leaves the schema at `start` unframed, and may
/// put dictionaries last, so only the footer says where the messages are.
fn stream_by_footer(file: &[u8], start: usize) -> Option<Vec<u8>> {
    let (rest, length) = file.strip_suffix(b"ARROW1")?.split_last_chunk()?;
    let (body, footer) = rest.split_at_checked(rest.len().checked_sub(u32::from_le_bytes(*length) as usize)?)?;
    let footer = ipc::root_as_footer(footer).ok().filter(|_| !file[start..].starts_with(&CONTINUATION))?;
    let blocks = || footer.dictionaries().into_iter().flatten().chain(footer.recordBatches().into_iter().flatten());
    let first = blocks().map(|block| block.offset()).min().map_or(Some(body.len()), |first| first.try_into().ok())?;
    let schema = body.get(start..first).filter(|schema| ipc::root_as_message(schema).is_ok())?;

    let mut stream = [&CONTINUATION[..], &u32::try_from(schema.len()).ok()?.to_le_bytes(), schema].concat();
    for block in blocks() {
        let length = block.bodyLength().checked_add(block.metaDataLength().into())?;
        let message = body.get(usize::try_from(block.offset()).ok()?..)?.get(..usize::try_from(length).ok()?)?;
        // Blocks that overlap could make the stream any size.
        stream.extend_from_slice(Some(message).filter(|_| stream.len() + message.len() <= file.len())?);
    }
    Some(stream)
}

/// A stream's batches, up to its first fault.
pub(in crate::wire) struct Batches<'a> {
    pub schema: SchemaRef,
    reader: Option<StreamReader<Cursor<Cow<'a, [u8]>>>>,
}

impl Iterator for Batches<'_> {
    type Item = Result<RecordBatch, Refusal>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut reader = self.reader.take()?;
        let batch = guarded(|| reader.next().transpose()).transpose()?;
        self.reader = batch.is_ok().then_some(reader);
        Some(batch)
    }
}

/// The Arrow crates assert some of what they are given. Bad bytes must not end the caller.
fn guarded<T>(read: impl FnOnce() -> Result<T, ArrowError>) -> Result<T, Refusal> {
    Ok(catch_unwind(AssertUnwindSafe(read)).map_err(|_| damaged("its buffers contradict its metadata"))??)
}

fn damaged(fault: &str) -> Refusal {
    Refusal::Damaged(fault.into())
}

/// What reading a stream would take.
#[derive(Default)]
struct Cost {
    bytes: u64,
    rows: u64,
    /// The most values in any one array.
    longest: u64,
}

impl Cost {
    fn of(mut stream: &[u8]) -> Result<Self, Refusal> {
        let cut_short = || damaged("it is cut short");
        let (mut cost, mut dictionary_bytes) = (Self::default(), 0_u64);
        while !stream.is_empty() {
            let framed = stream.strip_prefix(&CONTINUATION).unwrap_or(stream);
            let (length, rest) = framed.split_first_chunk().ok_or_else(cut_short)?;
            let (metadata, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize).ok_or_else(cut_short)?;
            if metadata.is_empty() {
                break;
            }
            let message = ipc::root_as_message(metadata).map_err(|_| damaged("its metadata cannot be read"))?;
            let body;
            (body, stream) = (usize::try_from(message.bodyLength()).ok())
                .and_then(|length| rest.split_at_checked(length))
                .ok_or_else(cut_short)?;
            let bytes = if let Some(schema) = message.header_as_schema() {
                schema_bytes(schema.fields().into_iter().flatten(), schema.custom_metadata().into_iter().flatten())
            } else if let Some(batch) = message.header_as_record_batch() {
                cost.rows = cost.rows.saturating_add(batch.length().cast_unsigned());
                // A dictionary of numbers or dates is converted again for each batch.
                cost.unpacked_bytes(batch, body)?.saturating_add(dictionary_bytes)
            } else if let Some(dictionary) = message.header_as_dictionary_batch() {
                let batch = dictionary.data().ok_or_else(|| damaged("a dictionary has no values"))?;
                let bytes = cost.unpacked_bytes(batch, body)?;
                dictionary_bytes = dictionary_bytes.saturating_add(bytes);
                // Adding to a dictionary copies it.
                if dictionary.isDelta() { dictionary_bytes } else { bytes }
            } else {
                return Err(damaged("it holds something other than a table"));
            };
            cost.bytes = cost.bytes.saturating_add(bytes);
        }
        Ok(cost)
    }

    fn unpacked_bytes(&mut self, batch: ipc::RecordBatch<'_>, body: &[u8]) -> Result<u64, Refusal> {
        for node in batch.nodes().into_iter().flatten() {
            self.longest = self.longest.max(node.length().cast_unsigned()).max(node.null_count().cast_unsigned());
        }
        batch.buffers().into_iter().flatten().try_fold(0_u64, |total, buffer| {
            let within = || body.get(usize::try_from(buffer.offset()).ok()?..)?.get(..buffer.length().try_into().ok()?);
            let packed = within().ok_or_else(|| damaged("a buffer lies outside its batch"))?;
            // A compressed buffer starts with its full length, or with -1 if it was left as it is.
            let stated = batch.compression().and(packed.first_chunk()).map_or(0, |length| i64::from_le_bytes(*length));
            Ok(total.saturating_add(stated.max(buffer.length()).cast_unsigned()))
        })
    }
}

/// The depth and number of fields are bounded by the check that `root_as_message` makes.
fn schema_bytes<'a>(
    fields: impl Iterator<Item = ipc::Field<'a>>,
    metadata: impl Iterator<Item = ipc::KeyValue<'a>>,
) -> u64 {
    let length = |text: Option<&str>| text.map_or(0, str::len) as u64;
    let field_bytes = |field: ipc::Field<'a>| {
        let within =
            schema_bytes(field.children().into_iter().flatten(), field.custom_metadata().into_iter().flatten());
        let zone = field.type_as_timestamp().and_then(|timestamp| timestamp.timezone());
        BYTES_PER_FIELD + length(field.name()) + length(zone) + within
    };
    metadata.map(|pair| length(pair.key()) + length(pair.value())).chain(fields.map(field_bytes)).sum()
}
