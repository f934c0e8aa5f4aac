//! The records of the state topic; see `proto/rectivol/v1/state.proto`.

use std::sync::Arc;

use jiff::{
    SignedDuration,
    civil::{Date, date},
};
use prost::Message;

use super::proto;
use crate::{market::Symbol, surface::Status};

const VERSION: u32 = 1;
const EPOCH: Date = date(1970, 1, 1);

/// One record of the state topic.
#[derive(Debug, Clone, PartialEq)]
pub enum StateRecord {
    /// An underlying after a day was published, with the slot and bytes of any θ that the day left.
    Underlying {
        progress: Progress,
        memory: Option<(u32, Arc<[u8]>)>,
    },
    ClockCloses(ClockCloses),
}

/// A record's place in an input partition.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub offset: i64,
    /// Counts a message's records from 1; zero is just before the message.
    pub index: u64,
}

/// How far an underlying has come.
#[derive(Debug, Clone, PartialEq)]
pub struct Progress {
    pub underlying: Symbol,
    pub sequence: u64,
    pub partition: i32,
    /// The record that last closed or carried a day.
    pub position: Position,
    /// The chains open at `position`, and where each began.
    pub open: Vec<(Date, Position)>,
    /// The latest Kafka timestamp among its messages, in milliseconds.
    pub last_sent: Option<i64>,
    /// The days that can be restated, and the one before them; oldest first.
    pub days: Vec<Day>,
    /// The latest day that was fitted or carried.
    pub published_through: Option<Date>,
    pub last_fresh: Option<Date>,
    pub latest: Option<Summary>,
}

/// A day that was fitted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Day {
    pub date: Date,
    /// A higher revision restates the day; if there is none, any does.
    pub revision: Option<u32>,
    /// Where the θ that it left is kept.
    pub slot: u32,
}

/// The status and counts of a surface.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Summary {
    pub date: Date,
    pub status: Status,
    pub quotes: u32,
    pub rejected: u32,
    pub fitted: u32,
    pub rectified: u32,
}

/// What the clock closed in one partition.
#[derive(Debug, Clone, PartialEq)]
pub struct ClockCloses {
    pub partition: i32,
    pub sequence: u64,
    pub closes: Vec<ClockClose>,
}

/// An end-of-day marker that the clock supplied, just before `offset`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ClockClose {
    pub underlying: Symbol,
    pub date: Date,
    pub offset: i64,
    /// Whether the chain was given up as a stray instead of fitted.
    pub discard: bool,
}

/// Why bytes are not state.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum UnreadableState {
    #[error("the state has version {0}, and this rectivol reads up to {VERSION}; use the newer rectivol that wrote it")]
    NewerVersion(u32),
    #[error("this is not rectivol state: {0}")]
    Malformed(String),
}

type Result<T> = std::result::Result<T, UnreadableState>;

impl Progress {
    pub fn new(underlying: Symbol, partition: i32) -> Self {
        Self {
            underlying,
            sequence: 0,
            partition,
            position: Position::default(),
            open: Vec::new(),
            last_sent: None,
            days: Vec::new(),
            published_through: None,
            last_fresh: None,
            latest: None,
        }
    }
}

impl Summary {
    pub fn empty(date: Date, status: Status) -> Self {
        Self { date, status, quotes: 0, rejected: 0, fitted: 0, rectified: 0 }
    }
}

impl ClockClose {
    pub fn position(&self) -> Position {
        Position { offset: self.offset, index: 0 }
    }
}

impl StateRecord {
    /// The Kafka key. Compaction keeps the last record of each.
    pub fn key(&self) -> String {
        match self {
            Self::Underlying { progress, memory: Some((slot, _)) } => format!("theta/{slot}/{}", progress.underlying),
            Self::Underlying { progress, memory: None } => format!("progress/{}", progress.underlying),
            Self::ClockCloses(closes) => format!("clock/{}", closes.partition),
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        self.to_proto().encode_to_vec()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        Self::from_proto(proto::StateRecord::decode(bytes).map_err(malformed)?)
    }

    fn to_proto(&self) -> proto::StateRecord {
        let (sequence, partition, subject) =
            match self {
                Self::Underlying { progress, memory } => {
                    let theta =
                        memory.as_ref().map(|(slot, memory)| proto::ThetaSlot { slot: *slot, memory: memory.to_vec() });
                    let state = proto::UnderlyingState { theta, ..progress_to_proto(progress) };
                    (progress.sequence, progress.partition, proto::state_record::Subject::Underlying(state))
                }
                Self::ClockCloses(ClockCloses { partition, sequence, closes }) => {
                    let closes = closes.iter().map(|&ClockClose { underlying, date, offset, discard }| {
                        proto::ClockClose { underlying: underlying.to_string(), date: to_days(date), offset, discard }
                    });
                    let state = proto::ClockState { closes: closes.collect() };
                    (*sequence, *partition, proto::state_record::Subject::Clock(state))
                }
            };
        proto::StateRecord { schema_version: VERSION, sequence, partition, subject: Some(subject) }
    }

    fn from_proto(record: proto::StateRecord) -> Result<Self> {
        let proto::StateRecord { schema_version, sequence, partition, subject } = record;
        check_version(schema_version)?;
        Ok(match subject.ok_or_else(|| malformed("it has no subject"))? {
            proto::state_record::Subject::Underlying(mut state) => Self::Underlying {
                memory: state.theta.take().map(|theta| (theta.slot, theta.memory.into())),
                progress: progress_from_proto(state, sequence, partition)?,
            },
            proto::state_record::Subject::Clock(state) => {
                let closes = state.closes.iter().map(|close| {
                    let (underlying, date) =
                        (Symbol::new(&close.underlying).map_err(malformed)?, from_days(close.date)?);
                    Ok(ClockClose { underlying, date, offset: close.offset, discard: close.discard })
                });
                Self::ClockCloses(ClockCloses { partition, sequence, closes: closes.collect::<Result<_>>()? })
            }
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

fn progress_to_proto(progress: &Progress) -> proto::UnderlyingState {
    let position = |Position { offset, index }| Some(proto::RecordPosition { offset, index });
    let open = |&(date, first)| proto::OpenDay { date: to_days(date), first: position(first) };
    let closed = |&Day { date, revision, slot }| proto::ClosedDay { date: to_days(date), revision, slot };
    proto::UnderlyingState {
        underlying: progress.underlying.to_string(),
        position: position(progress.position),
        open_days: progress.open.iter().map(open).collect(),
        last_sent: progress.last_sent,
        closed_days: progress.days.iter().map(closed).collect(),
        published_through: progress.published_through.map(to_days),
        last_fresh: progress.last_fresh.map(to_days),
        latest: progress.latest.map(|Summary { date, status, quotes, rejected, fitted, rectified }| {
            proto::DaySummary { date: to_days(date), status: status.to_string(), quotes, rejected, fitted, rectified }
        }),
        theta: None,
    }
}

fn progress_from_proto(state: proto::UnderlyingState, sequence: u64, partition: i32) -> Result<Progress> {
    let position = |position: Option<proto::RecordPosition>| {
        position.map_or_else(Position::default, |proto::RecordPosition { offset, index }| Position { offset, index })
    };
    let open = state.open_days.iter().map(|day| Ok((from_days(day.date)?, position(day.first))));
    let closed =
        |day: &proto::ClosedDay| Ok(Day { date: from_days(day.date)?, revision: day.revision, slot: day.slot });
    let days: Vec<Day> = state.closed_days.iter().map(closed).collect::<Result<_>>()?;
    if !days.is_sorted_by(|a, b| a.date < b.date) {
        return Err(malformed("its days are out of order"));
    }
    let summary = |proto::DaySummary { date, status, quotes, rejected, fitted, rectified }| {
        let status = Status::from_name(&status).ok_or_else(|| malformed("its status is unknown"))?;
        Ok(Summary { date: from_days(date)?, status, quotes, rejected, fitted, rectified })
    };
    Ok(Progress {
        underlying: Symbol::new(&state.underlying).map_err(malformed)?,
        sequence,
        partition,
        position: position(state.position),
        open: open.collect::<Result<_>>()?,
        last_sent: state.last_sent,
        days,
        published_through: state.published_through.map(from_days).transpose()?,
        last_fresh: state.last_fresh.map(from_days).transpose()?,
        latest: state.latest.map(summary).transpose()?,
    })
}

fn check_version(version: u32) -> Result<()> {
    match version {
        0 => Err(malformed("it has no version")),
        VERSION => Ok(()),
        _ => Err(UnreadableState::NewerVersion(version)),
    }
}

fn malformed(fault: impl ToString) -> UnreadableState {
    UnreadableState::Malformed(fault.to_string())
}

fn to_days(date: Date) -> i32 {
    (date.duration_since(EPOCH).as_hours() / 24) as i32
}

fn from_days(days: i32) -> Result<Date> {
    EPOCH.checked_add(SignedDuration::from_hours(24 * i64::from(days))).map_err(malformed)
}
