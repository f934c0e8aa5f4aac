//! What a partition does as time passes.

use jiff::Timestamp;

use super::{Decision, Pipeline};
use crate::{
    pipeline::{
        name::{Name, Wait},
        open_chain::OpenChain,
    },
    wire::state::ClockClose,
};

impl Pipeline {
    /// Lets the clock close what is due. `caught_up` says that the partition has no message waiting.
    pub fn tick(&mut self, now: Timestamp, caught_up: bool) {
        self.names.iter_mut().flat_map(|name| &mut name.open).for_each(OpenChain::settle);
        self.clock.observe(now, self.next_offset, caught_up);
        if self.journal.is_saving() {
            return;
        }
        self.end_waits(now);
        if caught_up {
            self.close_what_is_due(now);
        }
        self.decisions.extend(self.journal.begin_saving().map(Decision::Save));
        self.drop_retired();
    }

    pub(super) fn repeat_closes(&mut self, offset: i64) {
        while let Some(close) = self.journal.next_to_repeat(offset) {
            if let Some(&index) = self.index.get(&close.underlying) {
                self.step(index, |name, rules| name.apply(close, rules));
            }
        }
    }

    fn close_what_is_due(&mut self, now: Timestamp) {
        self.repeat_closes(i64::MAX);
        let (names, index) = (&self.names, &self.index);
        self.journal.retain_closes(|close| {
            let tasks = index.get(&close.underlying).map(|&index| &names[index].tasks);
            tasks.is_some_and(|tasks| tasks.front().is_some_and(|task| task.progress.position <= close.position()))
        });
        let after_rates = self.next_offset.unwrap_or_else(|| self.curves.end_in(self.partition));
        for index in 0..self.names.len() {
            let name = &mut self.names[index];
            let due = self.journal.has_room().then(|| self.clock.due(name, now, &self.rules.closing));
            let Some((date, action)) = due.flatten() else { continue };
            // With no message read yet, anywhere after the underlying's saved state and the saved rates will do.
            let saved = name.progress.position;
            let offset =
                self.next_offset.unwrap_or(saved.offset.saturating_add(i64::from(saved.index > 0)).max(after_rates));
            let close =
                ClockClose { underlying: name.underlying(), date, offset, action, time: Some(now.as_millisecond()) };
            self.journal.add_close(close);
            self.step(index, |name, rules| name.apply(close, rules));
        }
    }

    fn end_waits(&mut self, now: Timestamp) {
        let end = now.checked_add(self.rules.closing.settle).unwrap_or(Timestamp::MAX);
        for (index, name) in self.names.iter_mut().enumerate() {
            for task in &mut name.tasks {
                match task.wait {
                    Wait::FromNextTick => task.wait = Wait::Until(end),
                    Wait::Until(until) if until <= now => {
                        task.wait = Wait::Over;
                        self.ready.push(index);
                    }
                    _ => {}
                }
            }
        }
    }

    /// The ledger has all that there is to know of a retired name, should it come back.
    fn drop_retired(&mut self) {
        let is_done = |name: &Name| name.progress.is_retired && name.tasks.is_empty() && name.open.is_empty();
        if self.names.iter().any(is_done) {
            self.names.retain(|name| !is_done(name));
            self.index = self.names.iter().enumerate().map(|(index, name)| (name.underlying(), index)).collect();
            self.ready = (0..self.names.len()).collect();
        }
    }
}
