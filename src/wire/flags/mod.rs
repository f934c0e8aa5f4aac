//! The flags message: the quotes of a chain that were not believed.

mod rows;

use arrow::{array::RecordBatch, datatypes::SchemaRef};
use jiff::civil::Date;
use prost::Message;

use super::{
    DecodeError, Encoding, SCHEMA_VERSION,
    encoding::{from_json, to_json},
    error::{check_finite, check_version, parse},
    input::option_type,
    proto,
};
use crate::{
    fit::{Flag, Reason, Verdict},
    market::{Contract, Symbol},
    surface::Surface,
};

/// A flag takes under 220 bytes in protobuf or Arrow, so this many fit a message.
const FLAGS_PER_PART: usize = 4_000;

/// One part of the flags that go with a surface.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Flags {
    /// The surface's underlying.
    pub underlying: Symbol,
    /// The surface's trading day.
    pub quote_date: Date,
    /// The surface's revision.
    pub revision: u32,
    /// Which part this is, from 1.
    pub part: u32,
    /// How many parts there are.
    pub parts: u32,
    /// By expiration, root and strike, calls first.
    pub flags: Vec<Flag>,
}

/// Decodes a flags message, recognising protobuf, Arrow or JSON from its bytes.
pub fn decode_flags(message: &[u8]) -> Result<Flags, DecodeError> {
    read(message)?.try_into()
}

/// Writes a surface's flags in parts that each fit a Kafka message. There is always one, so that
/// a reader can tell a clean chain from a missing one.
pub fn encode_flags(surface: &Surface, flags: &[Flag], encoding: Encoding) -> Vec<Vec<u8>> {
    let parts: Vec<_> = flags.chunks(FLAGS_PER_PART).chain(flags.is_empty().then_some(flags)).collect();
    (parts.iter().zip(1..))
        .map(|(flags, part)| {
            let message = proto::Flags { part, parts: parts.len() as u32, ..message(surface, flags) };
            match encoding {
                Encoding::Protobuf => message.encode_to_vec(),
                Encoding::Json => to_json(&message).into_bytes(),
                Encoding::Arrow => rows::write_stream(&message),
            }
        })
        .collect()
}

/// A flags message as one line of JSON, with every name as it was sent.
pub fn flags_json(message: &[u8]) -> Result<String, DecodeError> {
    let message = read(message)?;
    check_version(message.schema_version)?;
    Ok(to_json(&message))
}

/// The columns of [`flag_batch`].
pub fn flag_schema() -> SchemaRef {
    rows::write(&proto::Flags::default()).schema()
}

/// One row per flag.
pub fn flag_batch(surface: &Surface, flags: &[Flag]) -> RecordBatch {
    rows::write(&message(surface, flags))
}

/// Reads a batch of any chains' flags, giving each run of one chain's rows as its only part.
pub fn flags_from_batch(batch: &RecordBatch) -> Result<Vec<Flags>, DecodeError> {
    rows::read(batch)?.into_iter().map(Flags::try_from).collect()
}

fn read(message: &[u8]) -> Result<proto::Flags, DecodeError> {
    match Encoding::of(message) {
        Encoding::Protobuf => proto::Flags::decode(message).map_err(DecodeError::malformed),
        Encoding::Json => from_json(message),
        Encoding::Arrow => rows::read_stream(message),
    }
}

fn message(surface: &Surface, flags: &[Flag]) -> proto::Flags {
    proto::Flags {
        schema_version: SCHEMA_VERSION,
        underlying: surface.underlying.to_string(),
        quote_date: surface.quote_date.to_string(),
        revision: surface.revision,
        part: 1,
        parts: 1,
        flags: flags.iter().map(write_flag).collect(),
    }
}

impl TryFrom<proto::Flags> for Flags {
    type Error = DecodeError;

    fn try_from(message: proto::Flags) -> Result<Self, DecodeError> {
        check_version(message.schema_version)?;
        if !(1..=message.parts).contains(&message.part) {
            return Err(DecodeError::invalid("part"));
        }
        Ok(Self {
            underlying: parse("underlying", &message.underlying)?,
            quote_date: parse("quote_date", &message.quote_date)?,
            revision: message.revision,
            part: message.part,
            parts: message.parts,
            flags: message.flags.iter().map(read_flag).collect::<Result<_, _>>()?,
        })
    }
}

fn write_flag(flag: &Flag) -> proto::Flag {
    let Flag { contract, reason, bid, ask, observed_price, observed_vol, rectified_price, rectified_vol, miss } = *flag;
    proto::Flag {
        root: contract.root.as_str().into(),
        expiration: contract.expiration.to_string(),
        strike: contract.strike,
        option_type: contract.option_type.as_str().into(),
        verdict: reason.verdict().as_str().into(),
        reason: reason.as_str().into(),
        bid,
        ask,
        observed_price,
        observed_vol,
        rectified_price,
        rectified_vol,
        miss,
    }
}

fn read_flag(message: &proto::Flag) -> Result<Flag, DecodeError> {
    let proto::Flag { strike, bid, ask, observed_price, observed_vol, rectified_price, rectified_vol, miss, .. } =
        *message;
    let numbers = [Some(strike), bid, ask, observed_price, observed_vol, rectified_price, rectified_vol, miss];
    check_finite("a flag's numbers", numbers.into_iter().flatten())?;
    let contract = Contract {
        root: parse("root", &message.root)?,
        expiration: parse("expiration", &message.expiration)?,
        strike,
        option_type: option_type(&message.option_type).ok_or_else(|| DecodeError::invalid("option_type"))?,
    };
    // A reason from a later release keeps its verdict.
    let reason = Reason::from_name(&message.reason).or_else(|| match Verdict::from_name(&message.verdict)? {
        Verdict::Rejected => Some(Reason::Other),
        Verdict::Rectified if miss.is_some_and(|miss| miss < 0.0) => Some(Reason::BelowSurface),
        Verdict::Rectified => Some(Reason::AboveSurface),
    });
    let reason = reason.ok_or_else(|| DecodeError::invalid("reason"))?;
    Ok(Flag { contract, reason, bid, ask, observed_price, observed_vol, rectified_price, rectified_vol, miss })
}
