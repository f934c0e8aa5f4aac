//! The records of the state and checkpoint topics; see `proto/rectivol/v1/state.proto`.

mod chain;
mod checkpoint;
mod codec;
mod partition;
mod progress;

use std::sync::Arc;

use prost::Message;

pub use self::{
    chain::StoredChain,
    checkpoint::{Checkpoint, CheckpointChain, CheckpointName},
    codec::{Position, UnreadableState},
    partition::{Action, CheckpointPlace, Claim, ClockClose, Curve, Journal, SentRate},
    progress::{Day, Progress, Summary},
};
use super::proto::{self, state_record::Subject};
use crate::market::Symbol;
use codec::{Result, VERSION, check_version, malformed};

/// One record of the state topic.
#[derive(Debug, Clone, PartialEq)]
#[allow(clippy::large_enum_variant, reason = "nearly every record is an underlying's")]
pub enum StateRecord {
    /// An underlying after a step, with what a fitted day left.
    Underlying {
        progress: Progress,
        fitted: Option<Slot>,
    },
    Journal(Journal),
    Curve(Curve),
}

/// What a fitted day leaves.
#[derive(Debug, Clone, PartialEq)]
pub struct Slot {
    pub number: u32,
    /// The encoded θ.
    pub memory: Arc<[u8]>,
    /// The encoded [`StoredChain`], from which the day can be amended.
    pub chain: Option<Arc<[u8]>>,
}

impl StateRecord {
    /// The Kafka key. Compaction keeps the last record of each.
    pub fn key(&self) -> String {
        match self {
            Self::Underlying { progress, fitted } => {
                Self::key_of(progress.underlying, fitted.as_ref().map(|slot| slot.number))
            }
            Self::Journal(journal) => format!("clock/{}", journal.partition),
            Self::Curve(curve) => format!("rates/{}/{}", curve.partition, curve.date),
        }
    }

    /// The key of an underlying's records that fill `slot`, or that fill none.
    pub fn key_of(underlying: Symbol, slot: Option<u32>) -> String {
        slot.map_or_else(|| format!("progress/{underlying}"), |slot| format!("theta/{slot}/{underlying}"))
    }

    /// Of two records with one key, the higher stands.
    pub fn sequence(&self) -> u64 {
        match self {
            Self::Underlying { progress, .. } => progress.sequence,
            Self::Journal(journal) => journal.sequence,
            Self::Curve(curve) => curve.rates.len() as u64,
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        self.to_proto().encode_to_vec()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        Self::from_proto(proto::StateRecord::decode(bytes).map_err(malformed)?)
    }

    fn to_proto(&self) -> proto::StateRecord {
        let (partition, subject) = match self {
            Self::Underlying { progress, fitted } => {
                let theta = fitted.as_ref().map(|Slot { number, memory, chain }| proto::ThetaSlot {
                    slot: *number,
                    memory: memory.to_vec(),
                    chain: chain.as_deref().unwrap_or_default().to_vec(),
                });
                (progress.partition, Subject::Underlying(proto::UnderlyingState { theta, ..progress.to_proto() }))
            }
            Self::Journal(journal) => (journal.partition, Subject::Clock(journal.to_proto())),
            Self::Curve(curve) => (curve.partition, Subject::Curve(curve.to_proto())),
        };
        proto::StateRecord { schema_version: VERSION, sequence: self.sequence(), partition, subject: Some(subject) }
    }

    fn from_proto(record: proto::StateRecord) -> Result<Self> {
        let proto::StateRecord { schema_version, sequence, partition, subject } = record;
        check_version(schema_version)?;
        Ok(match subject.ok_or_else(|| malformed("it has no subject"))? {
            Subject::Underlying(mut state) => Self::Underlying {
                fitted: state.theta.take().map(|proto::ThetaSlot { slot, memory, chain }| Slot {
                    number: slot,
                    memory: memory.into(),
                    chain: (!chain.is_empty()).then(|| chain.into()),
                }),
                progress: Progress::from_proto(state, sequence, partition)?,
            },
            Subject::Clock(state) => Self::Journal(Journal::from_proto(state, sequence, partition)?),
            Subject::Curve(state) => Self::Curve(Curve::from_proto(&state, partition)?),
        })
    }
}

pub(crate) fn encode_file(records: impl Iterator<Item = StateRecord>) -> Vec<u8> {
    let records: Vec<_> = records.map(|record| record.to_proto()).collect();
    proto::StateFile { schema_version: VERSION, record_count: Some(records.len() as u64), records }.encode_to_vec()
}

pub(crate) fn decode_file(bytes: &[u8]) -> Result<Vec<StateRecord>> {
    let file = proto::StateFile::decode(bytes).map_err(malformed)?;
    check_version(file.schema_version)?;
    if file.record_count != Some(file.records.len() as u64) {
        return Err(malformed("it was cut short"));
    }
    file.records.into_iter().map(StateRecord::from_proto).collect()
}
