//! What all of the state's records are made of: a version, dates, names and positions.

use jiff::civil::{Date, date};

use crate::{
    market::Symbol,
    wire::{proto, table::date_from_days},
};

pub(super) const VERSION: u32 = 1;
const EPOCH: Date = date(1970, 1, 1);

/// Why bytes are not state.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum UnreadableState {
    #[error("the state has version {0}, and this rectivol reads up to {VERSION}; use the newer rectivol that wrote it")]
    NewerVersion(u32),
    #[error("this is not rectivol state: {0}")]
    Malformed(String),
}

pub(super) type Result<T> = std::result::Result<T, UnreadableState>;

/// A record's place in an input partition.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub offset: i64,
    /// Counts a message's records from 1; zero is just before the message.
    pub index: u64,
}

impl Position {
    pub fn before(offset: i64) -> Self {
        Self { offset, index: 0 }
    }

    pub(super) fn to_proto(self) -> Option<proto::RecordPosition> {
        Some(proto::RecordPosition { offset: self.offset, index: self.index })
    }

    pub(super) fn from_proto(position: Option<proto::RecordPosition>) -> Self {
        position.map_or_else(Self::default, |proto::RecordPosition { offset, index }| Self { offset, index })
    }
}

pub(super) fn check_version(version: u32) -> Result<()> {
    match version {
        0 => Err(malformed("it has no version")),
        VERSION => Ok(()),
        _ => Err(UnreadableState::NewerVersion(version)),
    }
}

pub(super) fn malformed(fault: impl ToString) -> UnreadableState {
    UnreadableState::Malformed(fault.to_string())
}

pub(super) fn symbol(name: &str) -> Result<Symbol> {
    Symbol::new(name).map_err(malformed)
}

pub(super) fn to_days(date: Date) -> i32 {
    (date.duration_since(EPOCH).as_hours() / 24) as i32
}

pub(super) fn from_days(days: i32) -> Result<Date> {
    date_from_days(days.into()).ok_or_else(|| malformed("a date is out of range"))
}

/// Converts each item, and fails at the first that cannot be.
pub(super) fn each<A, B>(items: impl IntoIterator<Item = A>, convert: impl FnMut(A) -> Result<B>) -> Result<Vec<B>> {
    items.into_iter().map(convert).collect()
}
