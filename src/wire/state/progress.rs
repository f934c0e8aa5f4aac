//! What is stored of one underlying.

use jiff::civil::Date;

use super::codec::{Position, Result, each, from_days, malformed, symbol, to_days};
use crate::{
    fit::Reason,
    market::{Dividend, Event, Symbol, When},
    surface::{RollScore, Status},
    wire::proto,
};

/// How far an underlying has come.
#[derive(Debug, Clone, PartialEq)]
pub struct Progress {
    pub underlying: Symbol,
    pub sequence: u64,
    pub partition: i32,
    /// The record that last changed this.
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
    /// Announced in messages, by date. An amount of zero withdraws one from the settings.
    pub dividends: Vec<Dividend>,
    /// Announced in messages, by date, each with whether it was cancelled.
    pub events: Vec<(Event, bool)>,
    pub is_retired: bool,
}

/// A day that was fitted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Day {
    pub date: Date,
    /// The revision at which the whole day was last sent. A higher one restates it; if there is none, any does.
    pub revision: Option<u32>,
    /// Where the θ that it left is kept.
    pub slot: u32,
    /// The revision of its surface, which amendments and refits raise too.
    pub published: u32,
    pub amendments: u32,
    pub contracts: Option<u32>,
    /// Whether its chain is a snapshot that was stamped after the close.
    pub is_snapshot: bool,
}

/// The status and counts of a surface.
#[derive(Debug, Clone, PartialEq)]
pub struct Summary {
    pub date: Date,
    pub status: Status,
    pub quotes: u32,
    pub rejected: u32,
    pub fitted: u32,
    pub rectified: u32,
    /// How many quotes were flagged for each reason that any was.
    pub flags: Vec<(Reason, u32)>,
    /// Whether the day's quotes were spread over partitions.
    pub is_split: bool,
    pub roll_score: Option<RollScore>,
}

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
            dividends: Vec::new(),
            events: Vec::new(),
            is_retired: false,
        }
    }

    /// This progress, at the place in the input where `here` is. Another partition's days and θ
    /// are as good anywhere, but its offsets mean nothing.
    #[must_use]
    pub fn placed_like(&self, here: &Self) -> Self {
        let Self { partition, position, last_sent, .. } = *here;
        Self { partition, position, last_sent, open: here.open.clone(), ..self.clone() }
    }

    pub(super) fn to_proto(&self) -> proto::UnderlyingState {
        let open = |&(date, first): &(Date, Position)| proto::OpenDay { date: to_days(date), first: first.to_proto() };
        let dividend = |&Dividend { ex_date, amount }| proto::StoredDividend { ex_date: to_days(ex_date), amount };
        let event = |&(Event { date, when }, cancelled)| proto::StoredEvent {
            date: to_days(date),
            when: when.map_or("", When::as_str).into(),
            cancelled,
        };
        proto::UnderlyingState {
            underlying: self.underlying.to_string(),
            position: self.position.to_proto(),
            open_days: self.open.iter().map(open).collect(),
            last_sent: self.last_sent,
            closed_days: self.days.iter().map(|day| day.to_proto()).collect(),
            published_through: self.published_through.map(to_days),
            last_fresh: self.last_fresh.map(to_days),
            latest: self.latest.as_ref().map(Summary::to_proto),
            theta: None,
            dividends: self.dividends.iter().map(dividend).collect(),
            events: self.events.iter().map(event).collect(),
            retired: self.is_retired,
        }
    }

    pub(super) fn from_proto(state: proto::UnderlyingState, sequence: u64, partition: i32) -> Result<Self> {
        let days = each(state.closed_days, Day::from_proto)?;
        if !days.is_sorted_by(|a, b| a.date < b.date) {
            return Err(malformed("its days are out of order"));
        }
        Ok(Self {
            underlying: symbol(&state.underlying)?,
            sequence,
            partition,
            position: Position::from_proto(state.position),
            open: each(state.open_days, |day| Ok((from_days(day.date)?, Position::from_proto(day.first))))?,
            last_sent: state.last_sent,
            days,
            published_through: state.published_through.map(from_days).transpose()?,
            last_fresh: state.last_fresh.map(from_days).transpose()?,
            latest: state.latest.map(Summary::from_proto).transpose()?,
            dividends: each(state.dividends, |it| Ok(Dividend { ex_date: from_days(it.ex_date)?, amount: it.amount }))?,
            events: each(state.events, |it| {
                Ok((Event { date: from_days(it.date)?, when: When::from_name(&it.when) }, it.cancelled))
            })?,
            is_retired: state.retired,
        })
    }
}

impl Day {
    /// A day as it was first fitted, of which the size is not known.
    pub fn new(date: Date, revision: u32, slot: u32) -> Self {
        Self {
            date,
            revision: Some(revision),
            slot,
            published: revision,
            amendments: 0,
            contracts: None,
            is_snapshot: false,
        }
    }

    fn to_proto(self) -> proto::ClosedDay {
        let Self { date, revision, slot, published, amendments, contracts, is_snapshot } = self;
        let published = Some(published).filter(|&published| Some(published) != revision);
        proto::ClosedDay {
            date: to_days(date),
            revision,
            slot,
            published,
            amendments,
            contracts,
            snapshot: is_snapshot,
        }
    }

    fn from_proto(day: proto::ClosedDay) -> Result<Self> {
        let proto::ClosedDay { date, revision, slot, published, amendments, contracts, snapshot } = day;
        let published = published.or(revision).unwrap_or(0);
        Ok(Self { date: from_days(date)?, revision, slot, published, amendments, contracts, is_snapshot: snapshot })
    }
}

impl Summary {
    pub fn empty(date: Date, status: Status) -> Self {
        let (quotes, rejected, fitted, rectified, flags, is_split, roll_score) = Default::default();
        Self { date, status, quotes, rejected, fitted, rectified, flags, is_split, roll_score }
    }

    fn to_proto(&self) -> proto::DaySummary {
        let Self { date, status, quotes, rejected, fitted, rectified, is_split, roll_score, .. } = *self;
        let flags = self.flags.iter().map(|&(reason, quotes)| proto::FlagCount { reason: reason.to_string(), quotes });
        proto::DaySummary {
            date: to_days(date),
            status: status.to_string(),
            quotes,
            rejected,
            fitted,
            rectified,
            flags: flags.collect(),
            split: is_split,
            roll_error: roll_score.map(|score| score.error),
            roll_band_held: roll_score.map(|score| score.band_held),
        }
    }

    fn from_proto(summary: proto::DaySummary) -> Result<Self> {
        let proto::DaySummary { date, quotes, rejected, fitted, rectified, split, .. } = summary;
        let status = Status::from_name(&summary.status).ok_or_else(|| malformed("its status is unknown"))?;
        let flags = summary.flags.iter().map(|it| (Reason::from_name(&it.reason).unwrap_or(Reason::Other), it.quotes));
        let score = summary.roll_error.zip(summary.roll_band_held).filter(|(error, held)| (error + held).is_finite());
        let roll_score = score.map(|(error, band_held)| RollScore { error, band_held });
        let (date, flags) = (from_days(date)?, flags.collect());
        Ok(Self { date, status, quotes, rejected, fitted, rectified, flags, is_split: split, roll_score })
    }
}
