//! A closed day fitted again: restated whole, amended by a part, or refitted as it was.

use jiff::civil::Date;

use super::{Arrival, Name, Work};
use crate::{
    pipeline::{Refusal, Rules, open_chain::OpenChain},
    surface::Status,
    wire::state::{Position, Progress},
};

/// A higher revision with this share of a day's contracts is the whole day, and replaces it.
const WHOLE_DAY: f64 = 0.75;

/// One message may have the closed chain unpacked this often. More would hold up the partition.
const MOST_UNPACKINGS: u32 = 16;

impl Name {
    /// Whether a chain holds nothing but late quotes of the latest closed day.
    pub fn is_late(&self, chain: &OpenChain) -> bool {
        self.progress.days.last().is_some_and(|day| day.date == chain.date && Some(chain.revision) <= day.revision)
    }

    /// Ends an open chain whose day has closed before.
    pub(super) fn revise(&mut self, open: usize, at: Position, rules: &Rules) {
        let (underlying, date) = (self.underlying(), self.open[open].date);
        let Some(index) = self.progress.days.iter().position(|day| day.date == date) else {
            return self.discard(date, at);
        };
        let (mut chain, day) = (self.open.remove(open), self.progress.days[index]);
        chain.settle();
        let Some(closed_at) = day.revision else { return self.restate(chain, index, at, rules) };
        let revision = chain.revision.max(day.published.saturating_add(1));
        if chain.count_above(closed_at) as f64 >= (WHOLE_DAY * f64::from(day.contracts.unwrap_or(0))).max(1.0) {
            chain.keep_above(closed_at);
            chain.revision = revision;
            return self.restate(chain, index, at, rules);
        }

        let is_allowed = day.amendments < rules.closing.amendments;
        let refusal = match is_allowed.then(|| self.unpack(date, at, rules)).flatten() {
            None => Refusal::Fragment { underlying, date, revision: closed_at },
            Some(mut whole) => {
                if whole.amend(&chain, &rules.limits) {
                    whole.revision = revision;
                    self.progress.days[index].amendments += 1;
                    return self.fit(whole, index, at, rules);
                }
                Refusal::Repeated { underlying, date }
            }
        };
        chain.drop_evening(closed_at);
        self.refuse(chain, refusal, at);
    }

    /// Fits the latest day again from its own quotes, with today's settings and reference data.
    pub fn accept_refit(&mut self, date: Date, arrival: Arrival, rules: &Rules) -> Result<(), Refusal> {
        let at = arrival.position;
        if self.is_replayed(arrival) || at == self.replay_until {
            return Ok(());
        }
        let mut chain = self.unpack(date, at, rules).ok_or(Refusal::NoChain { underlying: self.underlying(), date })?;
        let index = self.progress.days.len() - 1;
        (chain.first, chain.revision) = (at, self.progress.days[index].published.saturating_add(1));
        chain.round = chain.revision;
        self.fit(chain, index, at, rules);
        Ok(())
    }

    /// Another partition has published a day that is waiting to be fitted here, so neither has all
    /// of it. If the other took its part for fresh, this one must outrank it.
    pub fn contest(&mut self, theirs: &Progress) {
        let Some(their_day) = theirs.days.last() else { return };
        let is_fresh = theirs.latest.as_ref().is_some_and(|latest| latest.status == Status::Fresh);
        let mut published = None;
        for task in &mut self.tasks {
            if let Some(Work::Fit { chain, .. }) = &mut task.work
                && (chain.date, chain.round) == (their_day.date, 0)
            {
                chain.is_split = true;
                chain.revision = chain.revision.max(their_day.published.saturating_add(is_fresh.into()));
                published = Some(chain.revision);
            }
        }
        let all = self.tasks.iter_mut().map(|task| &mut task.progress).chain([&mut self.progress]);
        for day in all.flat_map(|progress| &mut progress.days).filter(|day| day.date == their_day.date) {
            day.published = day.published.max(published.unwrap_or(0));
        }
    }

    fn restate(&mut self, chain: OpenChain, index: usize, at: Position, rules: &Rules) {
        self.progress.days[index].revision = Some(chain.lowest_revision());
        self.fit(chain, index, at, rules);
    }

    /// The chain that `date` was fitted from, if that is the latest day and its chain was kept.
    fn unpack(&mut self, date: Date, at: Position, rules: &Rules) -> Option<OpenChain> {
        self.unpacked = (at.offset, if self.unpacked.0 == at.offset { self.unpacked.1 + 1 } else { 1 });
        let is_latest = self.progress.days.last().is_some_and(|day| day.date == date);
        let packed = self.closed.as_ref().filter(|_| is_latest && self.unpacked.1 <= MOST_UNPACKINGS)?;
        OpenChain::unpack(packed, self.underlying(), &self.profile, &rules.limits)
            .filter(|chain| chain.date == date && !chain.overflowed)
    }
}
