//! The three encodings, and how to tell them apart.

use serde::{Serialize, de::DeserializeOwned};

use super::DecodeError;
use crate::named::named_enum;

pub(super) const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

named_enum! {
    /// How a message is written.
    pub enum Encoding {
        /// The messages of `proto/`.
        Protobuf = "protobuf",
        /// JSON with the same field names.
        Json = "json",
        /// A whole Arrow IPC stream.
        Arrow = "arrow",
    }
}

impl Encoding {
    /// The value of the `content-type` header.
    pub fn content_type(self) -> &'static str {
        match self {
            Self::Protobuf => "application/x-protobuf",
            Self::Json => "application/json",
            Self::Arrow => "application/vnd.apache.arrow.stream",
        }
    }

    /// The encoding that a `content-type` names. Each has several names in use, and all of them
    /// hold its own. One that names none, such as `application/octet-stream`, says nothing.
    pub(super) fn named_by(content_type: &[u8]) -> Option<Self> {
        if content_type == Self::Protobuf.content_type().as_bytes() {
            return Some(Self::Protobuf);
        }
        let media_type = content_type.split(|&byte| byte == b';').next()?;
        let holds = |word: &[u8]| media_type.windows(word.len()).any(|part| part.eq_ignore_ascii_case(word));
        [(Self::Json, "json"), (Self::Protobuf, "proto"), (Self::Arrow, "arrow")]
            .into_iter()
            .find_map(|(encoding, word)| holds(word.as_bytes()).then_some(encoding))
    }

    /// As protobuf tags, `{` and `[` would open groups, which proto3 does not have.
    pub(super) fn of(payload: &[u8]) -> Self {
        if payload.starts_with(&[0xFF; 4]) || payload.starts_with(b"ARROW1") {
            return Self::Arrow;
        }
        match payload.strip_prefix(BYTE_ORDER_MARK).unwrap_or(payload).trim_ascii_start() {
            [b'{' | b'[', ..] => Self::Json,
            _ => Self::Protobuf,
        }
    }
}

pub(super) fn to_json(message: &impl Serialize) -> String {
    serde_json::to_string(message).expect("messages hold only text, numbers and lists")
}

pub(super) fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DecodeError> {
    serde_json::from_slice(bytes).map_err(DecodeError::malformed)
}
