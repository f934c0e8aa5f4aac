//! What is stored of one input partition.

use jiff::civil::Date;

use super::codec::{Position, Result, each, from_days, malformed, symbol, to_days};
use crate::{
    market::{RatePoint, Symbol},
    wire::proto,
};

/// What a partition's owner has done that does not follow from its input alone.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Journal {
    pub partition: i32,
    pub sequence: u64,
    pub closes: Vec<ClockClose>,
    /// Oldest first.
    pub claims: Vec<Claim>,
    pub checkpoint: Option<CheckpointPlace>,
}

/// What the clock did to an underlying, just before `offset`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ClockClose {
    pub underlying: Symbol,
    pub date: Date,
    pub offset: i64,
    pub action: Action,
    /// When, in milliseconds. It stands in for a marker's timestamp.
    pub time: Option<i64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Action {
    /// As a marker would.
    EndDay,
    /// The chain is given up as a stray.
    Discard,
    Retire,
}

/// Tells the other partitions that this one has quotes of an underlying's day.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Claim {
    pub underlying: Symbol,
    pub date: Date,
    /// Zero before the day has closed, and afterwards the revision that the quotes would be published as.
    pub round: u32,
}

/// Where a partition's latest checkpoint is.
#[derive(Debug, Clone, PartialEq)]
pub struct CheckpointPlace {
    /// The topic whose messages it sums up, and the first offset that it does not.
    pub input: String,
    pub offset: i64,
    /// The partition and offset of each part, in the checkpoint topic.
    pub parts: Vec<(i32, i64)>,
}

/// One day's rates as they arrived in one partition, corrections included.
#[derive(Debug, Clone, PartialEq)]
pub struct Curve {
    pub partition: i32,
    pub date: Date,
    pub rates: Vec<SentRate>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SentRate {
    pub point: RatePoint,
    pub position: Position,
    /// Its message's Kafka timestamp, in milliseconds.
    pub sent: Option<i64>,
}

impl ClockClose {
    pub fn position(&self) -> Position {
        Position::before(self.offset)
    }
}

impl Journal {
    pub(super) fn to_proto(&self) -> proto::ClockState {
        let close = |&ClockClose { underlying, date, offset, action, time }| proto::ClockClose {
            underlying: underlying.to_string(),
            date: to_days(date),
            offset,
            discard: action == Action::Discard,
            retire: action == Action::Retire,
            time,
        };
        let claim = |&Claim { underlying, date, round }| proto::Claim {
            underlying: underlying.to_string(),
            date: to_days(date),
            round,
        };
        let place = |CheckpointPlace { input, offset, parts }: &CheckpointPlace| {
            let (partitions, offsets) = parts.iter().copied().unzip();
            proto::CheckpointPlace { input: input.clone(), offset: *offset, partitions, offsets }
        };
        proto::ClockState {
            closes: self.closes.iter().map(close).collect(),
            claims: self.claims.iter().map(claim).collect(),
            checkpoint: self.checkpoint.as_ref().map(place),
        }
    }

    pub(super) fn from_proto(state: proto::ClockState, sequence: u64, partition: i32) -> Result<Self> {
        let closes = each(state.closes, |proto::ClockClose { underlying, date, offset, discard, retire, time }| {
            let action = match (retire, discard) {
                (true, _) => Action::Retire,
                (_, true) => Action::Discard,
                _ => Action::EndDay,
            };
            Ok(ClockClose { underlying: symbol(&underlying)?, date: from_days(date)?, offset, action, time })
        })?;
        let claims = each(state.claims, |proto::Claim { underlying, date, round }| {
            Ok(Claim { underlying: symbol(&underlying)?, date: from_days(date)?, round })
        })?;
        let checkpoint = state.checkpoint.map(|proto::CheckpointPlace { input, offset, partitions, offsets }| {
            CheckpointPlace { input, offset, parts: partitions.into_iter().zip(offsets).collect() }
        });
        Ok(Self { partition, sequence, closes, claims, checkpoint })
    }
}

impl Curve {
    pub(super) fn to_proto(&self) -> proto::CurveState {
        let rate = |&SentRate { point, position, sent }| proto::StoredRate {
            days: point.days,
            rate: point.rate,
            currency: point.currency.map(|currency| currency.to_string()).unwrap_or_default(),
            position: position.to_proto(),
            sent,
        };
        proto::CurveState { date: to_days(self.date), rates: self.rates.iter().map(rate).collect() }
    }

    pub(super) fn from_proto(state: &proto::CurveState, partition: i32) -> Result<Self> {
        let date = from_days(state.date)?;
        let rates = each(&state.rates, |stored| {
            let proto::StoredRate { days, rate, position, sent, .. } = *stored;
            let point = RatePoint { quote_date: date, days, rate, currency: Symbol::new(&stored.currency).ok() };
            let sent = SentRate { point, position: Position::from_proto(position), sent };
            (days + rate).is_finite().then_some(sent).ok_or_else(|| malformed("a rate is not a number"))
        })?;
        Ok(Self { partition, date, rates })
    }
}
