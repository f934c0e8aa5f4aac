//! One underlying: which quotes join a chain, what closes it, and which days are carried.
//!
//! Everything here follows from the records and their positions, so a replay repeats it. A step
//! may queue several tasks, and a crash may fall between them; the step is then taken again on
//! the state that the last saved task left, and must queue exactly the rest.

use std::{collections::VecDeque, sync::Arc};

use jiff::{
    Timestamp, ToSpan,
    civil::{Date, Time},
};

use super::{Profile, Refusal, Rules, ledger::Memories, open_chain::OpenChain};
use crate::{
    market::{Calendar, Quote, QuoteTime, Symbol, instant},
    surface::Status,
    wire::state::{Day, Position, Progress},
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
    /// Records before this position are in the restored state already.
    replay_until: Position,
    session: Option<Session>,
}

#[derive(Debug)]
pub(super) struct Task {
    /// Taken when the task starts.
    pub work: Option<Work>,
    /// The first offset from which a replay would queue this task again.
    pub pin: i64,
    /// Where its θ is to be kept, if it is.
    pub slot: Option<u32>,
    /// The state to save when it is done.
    pub progress: Progress,
}

#[derive(Debug)]
pub(super) enum Work {
    Fit { chain: OpenChain, from: Option<u32> },
    Carry { date: Date, from: Option<u32> },
    Discard(OpenChain),
}

impl Work {
    /// In contracts. A task without any still counts, so that a flood of markers is held back too.
    pub fn size(&self) -> usize {
        match self {
            Self::Fit { chain, .. } | Self::Discard(chain) => chain.len().max(10),
            Self::Carry { .. } => 10,
        }
    }
}

/// One day's instants, kept so that a tick needs no time-zone look-up.
#[derive(Debug, Clone, Copy)]
struct Session {
    date: Date,
    start: Timestamp,
    close: Timestamp,
}

impl Session {
    fn new(calendar: &Calendar, date: Date) -> Self {
        Self { date, start: instant(&calendar.time_zone, date, Time::midnight()), close: calendar.close_on(date) }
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
        let replay_until = progress.position;
        let (open, tasks) = Default::default();
        Self { profile, progress, memories, open, tasks, is_elsewhere: false, replay_until, session: None }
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
            if still_open && admitted.is_ok() {
                let index = index.unwrap_or_else(|| self.start(session, at));
                self.open[index].insert(quote, at.offset, rules.limits.contracts);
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
        if self.open[index].insert(quote, at.offset, rules.limits.contracts) {
            self.close_new_days(|earlier| earlier < date, at, rules);
        } else if self.open[index].overflowed {
            return Err(Refusal::TooManyContracts { underlying, date, limit: rules.limits.contracts });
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
        self.end_day(date, arrival.position, rules);
        Ok(())
    }

    /// Closes `date`'s chain and those before it. A trading day without one is carried.
    pub fn end_day(&mut self, date: Date, at: Position, rules: &Rules) {
        let index = self.open.iter().position(|chain| chain.date == date);
        if let Some(index) = index.filter(|_| self.is_closed(date)) {
            return self.restate(index, at);
        }
        let earlier = self.open.iter().map(|chain| chain.date).filter(|&open| open < date).max();
        let previous = earlier.max(self.progress.published_through);
        if index.is_none() && previous.is_some_and(|previous| !self.is_within_reach(previous, date)) {
            return;
        }
        self.close_new_days(|open| open <= date, at, rules);
        if self.calendar().is_trading_day(date) && self.progress.published_through < Some(date) {
            self.carry_days_before(date, at);
            self.carry(date, at);
        }
    }

    /// Gives up `date`'s chain, whose quotes are then dead-lettered.
    pub fn discard(&mut self, date: Date, at: Position) {
        if let Some(index) = self.open.iter().position(|chain| chain.date == date) {
            let chain = self.open.remove(index);
            self.queue(chain.first.offset, Work::Discard(chain), None, at);
        }
    }

    /// Whether a chain is a few quotes dated far beyond the underlying's other days. Closing it
    /// would make every day in between late.
    pub fn is_stray(&self, index: usize) -> bool {
        let chain = &self.open[index];
        let earlier =
            self.open[..index].iter().rfind(|earlier| earlier.is_substantial()).or(self.open[..index].first());
        let previous = earlier.map(|earlier| earlier.date).max(self.progress.published_through);
        // A name that never has many contracts must still be able to come back after a break.
        let usual = earlier.map_or(self.progress.latest.map_or(0, |latest| latest.quotes as usize), OpenChain::len);
        let is_few = !chain.is_substantial() && (chain.len() == 1 || 2 * chain.len() < usual);
        is_few && previous.is_some_and(|previous| !self.is_within_reach(previous, chain.date))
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
        self.progress.latest.is_some_and(|latest| latest.status == Status::Failed)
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
        if matches!(quote.time, QuoteTime::At(at) if at > session.close) {
            return Err(Refusal::AfterClose { underlying, date });
        }
        let Some(latest) = self.progress.days.last().filter(|latest| date <= latest.date) else { return Ok(()) };
        match self.progress.days.iter().rev().take(rules.closing.restatable_days).find(|day| day.date == date) {
            Some(day) if day.revision.is_none_or(|closed| quote.revision > closed) => Ok(()),
            Some(day) => Err(Refusal::Late { underlying, date, revision: day.revision.unwrap_or(0) }),
            None => Err(Refusal::TooOld { underlying, date, latest: latest.date }),
        }
    }

    fn start(&mut self, session: Session, at: Position) -> usize {
        let index = self.open.partition_point(|chain| chain.date < session.date);
        self.open.insert(index, OpenChain::new(session.date, session.close, at));
        index
    }

    /// The first quote of the next trading day closes a chain. A quote from further ahead does not.
    fn close_day_before(&mut self, date: Date, at: Position, rules: &Rules) {
        let new_days = self.open.iter().filter(|chain| !self.is_closed(chain.date) && chain.date < date);
        // Two strays on consecutive days must close neither the first of them nor a real chain.
        let follows = |date| self.progress.published_through.is_some_and(|last| self.is_within_reach(last, date));
        let credible = (new_days.enumerate())
            .filter(|(rank, chain)| chain.is_substantial() || (*rank == 0 && (chain.len() > 1 || follows(chain.date))));
        let before = credible.last().map(|(_, chain)| chain.date);
        if let Some(before) = before.filter(|&before| date <= self.calendar().next_trading_day(before)) {
            self.close_new_days(|open| open <= before, at, rules);
        }
    }

    /// At the limit a stray gives way, so that wrong dates cannot keep the real day out.
    fn make_room(&mut self, at: Position, rules: &Rules) -> Result<(), Refusal> {
        let limit = rules.limits.open_days;
        if self.open.len() >= limit {
            let smallest =
                self.open.iter().rev().filter(|chain| !chain.is_substantial()).min_by_key(|chain| chain.len());
            let date = smallest.ok_or(Refusal::TooManyOpenDays { underlying: self.underlying(), limit })?.date;
            self.discard(date, at);
        }
        Ok(())
    }

    /// Closes, oldest first, the chains that are due. A restatement is left open: it arrives
    /// among a later day's quotes, which say nothing about whether it is complete.
    fn close_new_days(&mut self, is_due: impl Fn(Date) -> bool, at: Position, rules: &Rules) {
        let window = rules.closing.restatable_days;
        while let Some(date) =
            self.open.iter().map(|chain| chain.date).find(|&date| !self.is_closed(date) && is_due(date))
        {
            // A day about to leave the window is restated now, while the θ before it is still kept.
            let leaving = self.progress.days.iter().rev().nth(window.saturating_sub(1)).map(|day| day.date);
            while self.open.first().is_some_and(|chain| Some(chain.date) <= leaving) {
                self.restate(0, at);
            }
            self.carry_days_before(date, at);

            let chain = self.open.remove(self.open.partition_point(|chain| chain.date < date));
            let days = &mut self.progress.days;
            let from = days.last().map(|day| day.slot);
            days.drain(..days.len().saturating_sub(window));
            let slot = (0..).find(|&slot| days.iter().all(|day| day.slot != slot)).unwrap_or(0);
            days.push(Day { date, revision: Some(chain.revision), slot });
            // Later days that were carried meanwhile are not carried again, as the repeat would differ.
            let carried = self.progress.published_through.filter(|&carried| self.is_within_reach(date, carried));
            self.progress.published_through = carried.max(Some(date));
            self.queue(chain.first.offset, Work::Fit { chain, from }, Some(slot), at);
        }
    }

    /// Refits a closed day from the θ that it first started from.
    fn restate(&mut self, index: usize, at: Position) {
        let days = &mut self.progress.days;
        let Some(day) = days.iter().position(|day| day.date == self.open[index].date) else {
            return self.discard(self.open[index].date, at);
        };
        let chain = self.open.remove(index);
        days[day].revision = Some(chain.revision);
        let from = day.checked_sub(1).map(|before| days[before].slot);
        // Once a later day has started from this day's θ, that θ must stay as it was.
        let slot = (day + 1 == days.len()).then_some(days[day].slot);
        self.queue(chain.first.offset, Work::Fit { chain, from }, slot, at);
    }

    fn carry_days_before(&mut self, date: Date, at: Position) {
        let Some(last) = self.progress.published_through.filter(|&last| self.is_within_reach(last, date)) else {
            return;
        };
        let missed: Vec<Date> = self.calendar().trading_days(last, date.saturating_sub(1.day())).collect();
        for day in missed {
            self.carry(day, at);
        }
    }

    /// A carried day is not closed, and leaves θ alone: if its quotes come after all, they are fitted.
    fn carry(&mut self, date: Date, at: Position) {
        self.progress.published_through = Some(date);
        let from = self.progress.days.last().map(|day| day.slot);
        self.queue(at.offset, Work::Carry { date, from }, None, at);
    }

    fn queue(&mut self, pin: i64, work: Work, slot: Option<u32>, at: Position) {
        self.is_elsewhere = false;
        self.progress.position = self.progress.position.max(at);
        let open = self.open.iter().map(|chain| (chain.date, chain.first)).collect();
        let progress = Progress { open, ..self.progress.clone() };
        self.tasks.push_back(Task { work: Some(work), pin, slot, progress });
    }
}
