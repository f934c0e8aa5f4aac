//! One underlying: which quotes join a chain, what closes it, and which days are carried.
//!
//! Everything here follows from the records and their positions, so a replay repeats it. A step
//! may queue several tasks, and a crash may fall between them; the step is then taken again on
//! the state that the last saved task left, and must queue exactly the rest.

mod closing;
mod notices;
mod revising;
mod task;

use std::{collections::VecDeque, sync::Arc};

use jiff::{
    Timestamp, ToSpan,
    civil::{Date, Time},
};

pub(super) use self::task::{Task, Wait, Work};
use super::{
    Profile, Refusal, Rules,
    ledger::Memories,
    open_chain::{OpenChain, SNAPSHOT_WINDOW},
};
use crate::{
    market::{Calendar, Quote, QuoteTime, Symbol, instant},
    surface::Status,
    wire::state::{Position, Progress},
};

#[derive(Debug)]
pub(super) struct Name {
    pub profile: Arc<Profile>,
    /// As it will be once every task is done. Its `open` is that of the restored state.
    pub progress: Progress,
    /// As the tasks done so far have left them.
    pub memories: Memories,
    /// By date.
    pub open: Vec<OpenChain>,
    /// Each starts from what the one before it leaves, so they run one at a time.
    pub tasks: VecDeque<Task>,
    /// Whether its latest day came from another partition, which then does the carrying.
    pub is_elsewhere: bool,
    /// The day of a chain that the last quote started, for the partition to take.
    pub started: Option<Date>,
    /// Ticks after the close that joined a chain, for the partition to take.
    pub evening_ticks: u64,
    /// The packed chain of the last of `progress.days`.
    closed: Option<Arc<[u8]>>,
    /// The offset at which that was last unpacked, and how often there.
    unpacked: (i64, u32),
    /// The Kafka timestamp of the step being taken.
    sent: Option<i64>,
    /// Records before this position are in the restored state already.
    replay_until: Position,
    session: Option<Session>,
}

/// One day's instants, kept so that a tick needs no time-zone look-up.
#[derive(Debug, Clone, Copy)]
struct Session {
    date: Date,
    is_trading_day: bool,
    start: Timestamp,
    close: Timestamp,
}

impl Session {
    fn new(calendar: &Calendar, date: Date) -> Self {
        let start = instant(&calendar.time_zone, date, Time::midnight());
        Self { date, is_trading_day: calendar.is_trading_day(date), start, close: calendar.close_on(date) }
    }
}

/// Where and when a record arrived.
#[derive(Debug, Clone, Copy)]
pub(super) struct Arrival {
    pub position: Position,
    /// The message's Kafka timestamp, in milliseconds.
    pub sent: Option<i64>,
    /// A day that starts after this is in the future.
    pub horizon: Timestamp,
}

impl Name {
    pub fn new(profile: Arc<Profile>, progress: Progress, memories: Memories) -> Self {
        let mut name = Self {
            profile,
            replay_until: progress.position,
            progress: Progress::new(progress.underlying, progress.partition),
            memories: Memories::default(),
            open: Vec::new(),
            tasks: VecDeque::new(),
            is_elsewhere: false,
            started: None,
            evening_ticks: 0,
            closed: None,
            unpacked: (0, 0),
            sent: None,
            session: None,
        };
        name.adopt(progress, memories);
        name
    }

    /// Goes on from stored state.
    pub fn adopt(&mut self, mut progress: Progress, memories: Memories) {
        // The first release stored the size of the latest chain only.
        let usual = progress.latest.as_ref().map(|latest| latest.quotes);
        progress.days.iter_mut().for_each(|day| day.contracts = day.contracts.or(usual));
        (self.closed, self.progress, self.memories) = (memories.chain().cloned(), progress, memories);
    }

    pub fn accept_quote(&mut self, quote: &Quote, arrival: Arrival, rules: &Rules) -> Result<(), Refusal> {
        let (underlying, at) = (quote.underlying, arrival.position);
        let replayed = self.is_replayed(arrival);
        let session = self.session(quote.time);
        let date = session.date;
        let admitted = self.admit(quote, session, arrival.horizon, rules);
        let index = self.open.iter().position(|chain| chain.date == date);

        if replayed {
            // Its chain was published or its dead letter sent, unless that chain was still open.
            let still_open = self.progress.open.iter().any(|&(open, first)| open == date && first <= at);
            // It may have been taken as an amendment, before a later day closed. It can now do no harm.
            let is_overtaken = || self.progress.days.last().is_some_and(|latest| latest.date > date);
            if still_open && (admitted.is_ok() || is_overtaken()) {
                let index = index.unwrap_or_else(|| self.start(session, at));
                self.open[index].insert(quote, at.offset, &rules.limits);
            }
            return Ok(());
        }

        admitted?;
        let index = match index {
            Some(index) => index,
            None => {
                self.close_day_before(date, at, rules);
                self.make_room(at, rules)?;
                self.start(session, at)
            }
        };
        self.evening_ticks += u64::from(matches!(quote.time, QuoteTime::At(instant) if instant > session.close));
        if self.open[index].insert(quote, at.offset, &rules.limits) {
            self.close_new_days(|earlier| earlier < date, at, rules);
        } else if self.open[index].overflowed {
            return Err(Refusal::TooManyContracts { underlying, date });
        }
        Ok(())
    }

    pub fn accept_marker(&mut self, date: Date, revision: u32, arrival: Arrival, rules: &Rules) -> Result<(), Refusal> {
        // A repeat of an earlier revision's marker says nothing of the restatement now arriving.
        let is_stale = revision > 0 && self.open.iter().any(|chain| chain.date == date && chain.revision > revision);
        if self.is_replayed(arrival) || is_stale {
            return Ok(());
        }
        if self.session(QuoteTime::Close(date)).start > arrival.horizon {
            return Err(Refusal::Future { underlying: self.underlying(), date });
        }
        if !rules.regroup {
            self.end_day(date, arrival.position, rules);
        } else if let Some(chain) = self.open.iter_mut().find(|chain| chain.date == date) {
            // Quotes from the input's other partitions may still be on their way, so the clock ends it.
            (chain.is_ended, chain.unchanged_since) = (true, None);
        }
        Ok(())
    }

    /// Whether what was known on `from` can be carried to `to`, or expires on exactly that day.
    /// A longer gap is a break in the history, and is left empty.
    pub fn is_within_reach(&self, from: Date, to: Date) -> bool {
        self.calendar().trading_days(from, to).nth(self.profile.settings.max_age as usize + 1).is_none()
    }

    /// Whether `date` is at or before the last day that was fitted.
    pub fn is_closed(&self, date: Date) -> bool {
        self.progress.days.last().is_some_and(|latest| date <= latest.date)
    }

    /// Whether its latest surface failed, so that there is nothing to carry until quotes return.
    pub fn has_failed(&self) -> bool {
        self.progress.latest.as_ref().is_some_and(|latest| latest.status == Status::Failed)
    }

    pub fn has_replayed(&self, at: Position) -> bool {
        at < self.replay_until
    }

    pub fn calendar(&self) -> &Calendar {
        &self.profile.market.calendar
    }

    pub fn underlying(&self) -> Symbol {
        self.progress.underlying
    }

    fn is_replayed(&mut self, arrival: Arrival) -> bool {
        self.sent = arrival.sent;
        if arrival.sent > self.progress.last_sent {
            self.progress.last_sent = arrival.sent;
            if self.has_replayed(arrival.position) {
                // An old offset with a new timestamp: the topic was made anew, and offsets with it.
                (self.replay_until, self.progress.position) = Default::default();
            }
        }
        self.has_replayed(arrival.position)
    }

    fn session(&mut self, time: QuoteTime) -> Session {
        let date = match (time, self.session) {
            (QuoteTime::At(at), Some(session)) if session.start <= at && at <= session.close => return session,
            (QuoteTime::At(at), _) => self.calendar().date_at(at),
            (QuoteTime::Close(date), _) => date,
        };
        let known = self.session.filter(|session| session.date == date);
        *self.session.insert(known.unwrap_or_else(|| Session::new(&self.profile.market.calendar, date)))
    }

    fn admit(&self, quote: &Quote, session: Session, horizon: Timestamp, rules: &Rules) -> Result<(), Refusal> {
        let (underlying, date) = (quote.underlying, session.date);
        if session.start > horizon {
            return Err(Refusal::Future { underlying, date });
        }
        let timed = if let QuoteTime::At(at) = quote.time { Some(at) } else { None };
        if timed.is_some() && !session.is_trading_day && (!rules.is_history || self.has_last_close(date)) {
            return Err(Refusal::ClosedDay { underlying, date });
        }
        let Some(latest) = self.progress.days.last().filter(|latest| date <= latest.date) else { return Ok(()) };
        let day = self.progress.days.iter().rev().take(rules.closing.restatable_days).find(|day| day.date == date);
        let amends = date == latest.date
            && latest.revision == Some(quote.revision)
            && latest.amendments < rules.closing.amendments;
        match (day, timed.filter(|&at| at > session.close)) {
            (Some(day), _) if day.revision.is_none_or(|closed| quote.revision > closed) => Ok(()),
            (_, Some(at)) if amends && (latest.is_snapshot || at.duration_since(session.close) <= SNAPSHOT_WINDOW) => {
                Ok(())
            }
            (_, Some(_)) => Err(Refusal::AfterClose { underlying, date }),
            _ if amends => Ok(()),
            (Some(day), _) => Err(Refusal::Late { underlying, date, revision: day.revision.unwrap_or(0) }),
            (None, _) => Err(Refusal::TooOld { underlying, date, latest: latest.date }),
        }
    }

    /// Whether it has a chain of the last trading day before `date`, or of a day in between.
    fn has_last_close(&self, date: Date) -> bool {
        let days = self.progress.days.iter().map(|day| day.date).chain(self.open.iter().map(|chain| chain.date));
        let before = days.filter(|&day| day < date).max();
        before.is_some_and(|before| self.calendar().trading_days(before, date.saturating_sub(1.day())).next().is_none())
    }

    fn start(&mut self, session: Session, at: Position) -> usize {
        let index = self.open.partition_point(|chain| chain.date < session.date);
        let mut chain = OpenChain::new(session.date, session.close, at);
        let day = self.progress.days.iter().find(|day| day.date == session.date);
        chain.round = day.map_or(0, |day| day.published.saturating_add(1));
        self.open.insert(index, chain);
        self.started = Some(session.date);
        index
    }

    fn queue(&mut self, pin: i64, work: Work, keep: Option<(u32, Option<Arc<[u8]>>)>, at: Position) {
        self.is_elsewhere = false;
        self.progress.position = self.progress.position.max(at);
        let open = self.open.iter().map(|chain| (chain.date, chain.first)).collect();
        let progress = Progress { open, ..self.progress.clone() };
        let wait =
            if matches!(&work, Work::Fit { chain, .. } if chain.is_doubtful) { Wait::FromNextTick } else { Wait::Over };
        match (self.tasks.back_mut(), work) {
            (Some(last @ Task { work: Some(Work::Note), .. }), Work::Note) => {
                (last.steps, last.pin, last.progress) = (last.steps + 1, last.pin.min(pin), progress);
            }
            (_, work) => {
                let (size, sent) = (work.size(), self.sent);
                self.tasks.push_back(Task { work: Some(work), size, steps: 1, pin, sent, wait, keep, progress });
            }
        }
    }
}
