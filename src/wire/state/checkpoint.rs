//! A partition's open chains at one offset.

use prost::Message;

use super::codec::{Position, Result, VERSION, check_version, each, malformed, symbol};
use crate::{market::Symbol, wire::proto};

/// All that the messages before `offset` left, beyond what the state topic has.
#[derive(Debug, Clone, PartialEq)]
pub struct Checkpoint {
    pub offset: i64,
    /// The latest Kafka timestamp among those messages, in milliseconds.
    pub last_sent: Option<i64>,
    pub names: Vec<CheckpointName>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct CheckpointName {
    pub underlying: Symbol,
    pub last_sent: Option<i64>,
    pub chains: Vec<CheckpointChain>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct CheckpointChain {
    /// An encoded [`StoredChain`](super::StoredChain).
    pub chain: Vec<u8>,
    pub first: Position,
    pub revision: u32,
    pub round: u32,
    pub is_doubtful: bool,
    pub is_ended: bool,
    pub overflowed: bool,
}

impl Checkpoint {
    pub fn encode(self) -> Vec<u8> {
        let chain = |CheckpointChain { chain, first, revision, round, is_doubtful, is_ended, overflowed }| {
            let first = first.to_proto();
            proto::CheckpointChain { chain, first, revision, round, doubtful: is_doubtful, ended: is_ended, overflowed }
        };
        let name = |CheckpointName { underlying, last_sent, chains }| proto::CheckpointName {
            underlying: underlying.to_string(),
            last_sent,
            chains: chains.into_iter().map(chain).collect(),
        };
        let Self { offset, last_sent, names } = self;
        let names = names.into_iter().map(name).collect();
        proto::Checkpoint { schema_version: VERSION, offset, last_sent, names }.encode_to_vec()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let proto::Checkpoint { schema_version, offset, last_sent, names } =
            Message::decode(bytes).map_err(malformed)?;
        check_version(schema_version)?;
        let chain = |proto::CheckpointChain { chain, first, revision, round, doubtful, ended, overflowed }| {
            let first = Position::from_proto(first);
            CheckpointChain { chain, first, revision, round, is_doubtful: doubtful, is_ended: ended, overflowed }
        };
        let names = each(names, |proto::CheckpointName { underlying, last_sent, chains }| {
            Ok(CheckpointName {
                underlying: symbol(&underlying)?,
                last_sent,
                chains: chains.into_iter().map(chain).collect(),
            })
        })?;
        Ok(Self { offset, last_sent, names })
    }
}
