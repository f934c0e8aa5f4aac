//! rectivol's messages, in protobuf, Arrow IPC and JSON.
//!
//! A pricer needs [`decode_surface`], which takes a message from either surface topic.
//! [`encode_surface`] writes one, and `docs/messages.md` describes every field. A program that fits
//! chains itself keeps its warm starts between runs with [`encode_memory`] and [`decode_memory`].

mod dead_letter;
mod encoding;
mod error;
mod flags;
mod input;
mod memory;
#[cfg(feature = "files")]
#[doc(hidden)]
pub mod state;
mod surface;
mod table;

pub use encoding::Encoding;
pub use error::DecodeError;
pub use flags::{Flags, decode_flags};
pub use memory::{decode_memory, encode_memory};
pub use surface::{decode_surface, decode_surfaces, encode_surface};

// The program's own half: not part of the API.
#[doc(hidden)]
pub use {
    dead_letter::DeadLetter,
    flags::{encode_flags, flag_batch, flag_schema, flags_from_batch, flags_json},
    input::{Fault, Limits, RECORDS_PER_MESSAGE, Record, Unreadable, decode_records, encode_records},
    surface::{fits_one_message, surface_batch, surface_json, surface_schema, surfaces_from_batch},
};

/// The types generated from `proto/`.
#[allow(dead_code, reason = "without the `cli` feature some messages are never built")]
#[allow(clippy::large_enum_variant, reason = "a state record is decoded and dropped one at a time")]
pub(crate) mod proto {
    include!(concat!(env!("OUT_DIR"), "/rectivol.v1.rs"));
}

/// The version of every message written, and the highest that is read.
const SCHEMA_VERSION: u32 = 1;

/// The largest message written. It leaves room for a key and headers in Kafka's default 1 MB.
const MAX_MESSAGE_BYTES: usize = 990_000;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        fit::Reason,
        surface::{Cause, Model, Status},
    };

    #[test]
    fn the_manual_gives_every_column_and_name() {
        let manual = concat!(
            include_str!("../../docs/messages.md"),
            include_str!("../../docs/statuses.md"),
            include_str!("../../docs/topics.md")
        );
        let (surfaces, flags) = (surface_schema(), flag_schema());
        let names = (surfaces.fields().iter().chain(flags.fields()).map(|field| field.name().as_str()))
            .chain(Status::ALL.iter().map(|status| status.as_str()))
            .chain(Cause::ALL.iter().map(|cause| cause.as_str()))
            .chain(Model::ALL.iter().map(|model| model.as_str()))
            .chain(Reason::ALL.iter().map(|reason| reason.as_str()))
            .chain(Fault::ALL.iter().map(|fault| fault.as_str()));
        let missing: Vec<_> = names.filter(|name| !manual.contains(&format!("`{name}`"))).collect();
        assert!(missing.is_empty(), "add these to the manual: {missing:?}");
    }
}
