//! What closes a name's chains, and which days are carried.

use jiff::{ToSpan, civil::Date};

use super::{Name, Work};
use crate::{
    pipeline::{Refusal, Rules, open_chain::OpenChain},
    wire::state::{Action, ClockClose, Day, Position},
};

impl Name {
    /// Does what the clock decided, unless the restored state shows it done.
    pub fn apply(&mut self, close: ClockClose, rules: &Rules) {
        let at = close.position();
        self.sent = close.time;
        match close.action {
            _ if self.has_replayed(at) => {}
            Action::EndDay => self.end_day(close.date, at, rules),
            Action::Discard => self.discard(close.date, at),
            Action::Retire => self.retire(at),
        }
    }

    /// Closes `date`'s chain and those before it. A trading day without one is carried.
    pub(super) fn end_day(&mut self, date: Date, at: Position, rules: &Rules) {
        let index = self.open.iter().position(|chain| chain.date == date);
        if let Some(index) = index.filter(|_| self.is_closed(date)) {
            return self.revise(index, at, rules);
        }
        let earlier = self.open.iter().map(|chain| chain.date).filter(|&open| open < date).max();
        let previous = earlier.max(self.progress.published_through);
        let is_after_a_break = previous.is_some_and(|previous| !self.is_within_reach(previous, date));
        if index.is_none() && (is_after_a_break || self.progress.is_retired) {
            return;
        }
        self.close_new_days(|open| open <= date, at, rules);
        if self.calendar().is_trading_day(date) && self.progress.published_through < Some(date) {
            self.carry_days_before(date, at);
            self.carry(date, at);
        }
    }

    /// Gives up `date`'s chain, whose quotes are then dead-lettered.
    pub(super) fn discard(&mut self, date: Date, at: Position) {
        if let Some(index) = self.open.iter().position(|chain| chain.date == date) {
            let chain = self.open.remove(index);
            self.refuse(chain, Refusal::Stray { underlying: self.underlying(), date }, at);
        }
    }

    pub(super) fn refuse(&mut self, chain: OpenChain, refusal: Refusal, at: Position) {
        let pin = chain.first.offset;
        self.queue(pin, if chain.len() == 0 { Work::Note } else { Work::Discard(Box::new(chain), refusal) }, None, at);
    }

    /// Whether a chain is a few quotes dated far beyond the underlying's other days. Closing it
    /// would make every day in between late.
    pub fn is_stray(&self, index: usize) -> bool {
        let chain = &self.open[index];
        let earlier =
            self.open[..index].iter().rfind(|earlier| earlier.is_substantial()).or(self.open[..index].first());
        let previous = earlier.map(|earlier| earlier.date).max(self.progress.published_through);
        // A name that never has many contracts must still be able to come back after a break.
        let usual =
            earlier.map_or(self.progress.latest.as_ref().map_or(0, |latest| latest.quotes as usize), OpenChain::len);
        let is_few = !chain.is_substantial() && (chain.len() == 1 || 2 * chain.len() < usual);
        is_few && previous.is_some_and(|previous| !self.is_within_reach(previous, chain.date))
    }

    /// The first quote of the next trading day closes a chain. A quote from further ahead does not.
    pub(super) fn close_day_before(&mut self, date: Date, at: Position, rules: &Rules) {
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
    pub(super) fn make_room(&mut self, at: Position, rules: &Rules) -> Result<(), Refusal> {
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
    pub(super) fn close_new_days(&mut self, is_due: impl Fn(Date) -> bool, at: Position, rules: &Rules) {
        let window = rules.closing.restatable_days;
        while let Some(date) =
            self.open.iter().map(|chain| chain.date).find(|&date| !self.is_closed(date) && is_due(date))
        {
            // A day about to leave the window is restated now, while the θ before it is still kept.
            let leaving = self.progress.days.iter().rev().nth(window.saturating_sub(1)).map(|day| day.date);
            while self.open.first().is_some_and(|chain| Some(chain.date) <= leaving) {
                self.revise(0, at, rules);
            }
            // Only the latest day's chain is kept, so this is its last chance to be amended.
            if let Some(index) = self.open.iter().position(|chain| self.is_late(chain)) {
                self.revise(index, at, rules);
            }
            self.carry_days_before(date, at);

            let mut chain = self.open.remove(self.open.partition_point(|chain| chain.date < date));
            let days = &mut self.progress.days;
            days.drain(..days.len().saturating_sub(window));
            let slot = (0..).find(|&slot| days.iter().all(|day| day.slot != slot)).unwrap_or(0);
            chain.settle();
            days.push(Day::new(date, chain.lowest_revision(), slot));
            // Later days that were carried meanwhile are not carried again, as the repeat would differ.
            let carried = self.progress.published_through.filter(|&carried| self.is_within_reach(date, carried));
            self.progress.published_through = carried.max(Some(date));
            self.fit(chain, self.progress.days.len() - 1, at, rules);
        }
    }

    /// Fits `chain` as one of `progress.days`, from the θ that the day before it left.
    pub(super) fn fit(&mut self, mut chain: OpenChain, index: usize, at: Position, rules: &Rules) {
        let is_latest = index + 1 == self.progress.days.len();
        if is_latest {
            self.closed = (!rules.is_history && !chain.overflowed).then(|| chain.pack(self.underlying()).into());
        }
        let days = &mut self.progress.days;
        let from = index.checked_sub(1).map(|before| days[before].slot);
        let day = &mut days[index];
        (day.is_snapshot, day.contracts, day.published) = (chain.end(), Some(chain.len() as u32), chain.revision);
        // Once a later day has started from this day's θ, that θ must stay as it was.
        let keep = is_latest.then(|| (day.slot, self.closed.clone()));
        self.progress.is_retired = false;
        self.queue(chain.first.offset, Work::Fit { chain: Box::new(chain), from }, keep, at);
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
}
