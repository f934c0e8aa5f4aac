//! An input message that could not be used, with its origin and the reason.

use std::fmt::Write;

use prost::Message;

use super::{DecodeError, SCHEMA_VERSION, encoding::to_json, error::check_version, proto};

const MAX_PAYLOAD_BYTES: usize = 900_000;
const MAX_FIELD_BYTES: usize = 1_000;

/// An input message of which some or all could not be used.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct DeadLetter {
    /// The topic that it came from.
    pub topic: String,
    /// Its partition there.
    pub partition: i32,
    /// Its offset there.
    pub offset: i64,
    /// A fixed name for what was wrong, such as a [`Fault`](super::Fault)'s.
    pub reason: String,
    /// What was wrong, for a person to read.
    pub detail: String,
    /// Its key.
    pub key: Vec<u8>,
    /// Its `content-type` header, or nothing.
    pub content_type: String,
    /// Its value.
    pub payload: Vec<u8>,
    /// How many bytes have been cut from the end of `payload`.
    pub bytes_cut: u64,
}

impl DeadLetter {
    /// As protobuf, cut short where it would not fit a Kafka message.
    pub fn encode(&self) -> Vec<u8> {
        let text = |text: &str| text[..text.floor_char_boundary(MAX_FIELD_BYTES)].to_owned();
        let (payload, cut) = self.payload.split_at(self.payload.len().min(MAX_PAYLOAD_BYTES));
        proto::DeadLetter {
            schema_version: SCHEMA_VERSION,
            topic: text(&self.topic),
            partition: self.partition,
            offset: self.offset,
            reason: text(&self.reason),
            detail: text(&self.detail),
            key: self.key[..self.key.len().min(MAX_FIELD_BYTES)].to_vec(),
            content_type: text(&self.content_type),
            payload: payload.to_vec(),
            bytes_cut: self.bytes_cut.saturating_add(cut.len() as u64),
        }
        .encode_to_vec()
    }

    /// Reads what [`encode`](Self::encode) wrote.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let letter = proto::DeadLetter::decode(bytes).map_err(DecodeError::malformed)?;
        check_version(letter.schema_version)?;
        let proto::DeadLetter {
            topic, partition, offset, reason, detail, key, content_type, payload, bytes_cut, ..
        } = letter;
        Ok(Self { topic, partition, offset, reason, detail, key, content_type, payload, bytes_cut })
    }

    /// One line of JSON. A payload that is not plain text is given as `payload_hex`.
    pub fn to_json(&self) -> String {
        let plain = |text: &&str| text.chars().all(|letter| !letter.is_control() || letter.is_ascii_whitespace());
        let (name, payload) = match std::str::from_utf8(&self.payload).ok().filter(plain) {
            Some(text) => ("payload", text.to_owned()),
            None => ("payload_hex", hex(&self.payload)),
        };
        to_json(&serde_json::json!({
            "schema_version": SCHEMA_VERSION,
            "topic": self.topic,
            "partition": self.partition,
            "offset": self.offset,
            "reason": self.reason,
            "detail": self.detail,
            "key": String::from_utf8_lossy(&self.key),
            "content_type": self.content_type,
            name: payload,
            "bytes_cut": self.bytes_cut,
        }))
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut text, byte| {
        // Writing to a string cannot fail.
        let _ = write!(text, "{byte:02x}");
        text
    })
}
