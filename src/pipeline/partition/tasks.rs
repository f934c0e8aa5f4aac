//! Hands out the names' tasks as decisions, and takes their acknowledgements.

use std::sync::Arc;

use jiff::civil::Date;

use super::{Decision, Pipeline};
use crate::{
    market::Symbol,
    pipeline::{
        Job,
        curves::Cutoff,
        job::Subject,
        name::{Wait, Work},
        references::References,
    },
    surface::Status,
    wire::state::{Curve, Progress, Slot, StateRecord, Summary},
};

impl Pipeline {
    /// The next thing to do. Call it between messages, until it gives nothing.
    pub fn next_decision(&mut self) -> Option<Decision> {
        if let Some(curve) = self.next_curve_to_save() {
            return Some(Decision::Save(StateRecord::Curve(curve)));
        }
        while self.decisions.is_empty() && !self.journal.is_saving() {
            let index = self.ready.pop()?;
            self.start_task(index);
        }
        self.decisions.pop_front()
    }

    /// The curves that messages have changed since this was last asked. A caller with several
    /// partitions tells the others of them before it takes any decision, without waiting for the broker.
    pub fn take_new_curves(&mut self) -> Vec<Curve> {
        let dates = std::mem::take(&mut self.new_curves).into_iter();
        dates.filter_map(|date| self.curves.get(date, self.partition)).map(|curve| Curve::clone(curve)).collect()
    }

    /// The outputs of the underlying's job were acknowledged. `memory` is what it left, encoded.
    pub fn published(&mut self, underlying: Symbol, summary: Summary, memory: Arc<[u8]>) {
        self.save(underlying, Some((summary, memory)));
    }

    /// The underlying's discarded chain was dead-lettered, or its surface withdrawn.
    pub fn acknowledged(&mut self, underlying: Symbol) {
        self.save(underlying, None);
    }

    /// The state record was acknowledged.
    pub fn saved(&mut self, record: &StateRecord) {
        match record {
            StateRecord::Journal(_) => self.journal.saved(),
            StateRecord::Curve(curve) => {
                self.saving_curves.remove(&curve.date);
                self.unsaved_rates.retain(|&(date, number, _)| date != curve.date || number > curve.rates.len());
            }
            StateRecord::Underlying { progress, .. } => {
                let Some(&index) = self.index.get(&progress.underlying) else { return };
                if let Some(task) = self.names[index].tasks.pop_front() {
                    self.tasks -= 1;
                    self.closed_contracts -= task.size;
                    self.ready.push(index);
                }
            }
        }
    }

    /// A dead letter about the message at `offset` is on its way.
    pub fn letter_sent(&mut self, offset: i64) {
        *self.letters.entry(offset).or_default() += 1;
    }

    pub fn letter_acknowledged(&mut self, offset: i64) {
        if let Some(count) = self.letters.remove(&offset).filter(|&count| count > 1) {
            self.letters.insert(offset, count - 1);
        }
        let oldest = self.oldest_letter();
        let clear = self.saves.extract_if(.., |(offset, _)| *offset < oldest);
        self.decisions.extend(clear.map(|(_, record)| Decision::Save(record)));
    }

    /// Days that are closed but not yet published and saved.
    pub fn pending_chains(&self) -> usize {
        self.tasks
    }

    /// Whether everything decided so far has been acknowledged.
    pub fn is_idle(&self) -> bool {
        self.tasks == 0 && self.letters.is_empty() && self.journal.is_saved() && self.unsaved_rates.is_empty()
    }

    /// Contracts in closed chains that wait for an earlier day of their underlying. They grow
    /// when history is read faster than it is fitted, which a market's close never does.
    pub fn waiting_contracts(&self) -> usize {
        self.waiting_contracts
    }

    /// Contracts in all of the [pending chains](Self::pending_chains).
    pub fn closed_contracts(&self) -> usize {
        self.closed_contracts
    }

    pub(super) fn oldest_letter(&self) -> i64 {
        self.letters.first_key_value().map_or(i64::MAX, |(&offset, _)| offset)
    }

    /// The reference data for `date` of a name that stood at `progress` when a message was `sent`.
    pub(super) fn references(&self, progress: &Progress, date: Date, sent: Option<i64>) -> References {
        let cutoff = Cutoff { partition: self.partition, position: progress.position, sent };
        let (dividends, events) = (progress.dividends.clone(), progress.events.clone());
        References { dividends, events, rates: self.curves.known_at(date, cutoff) }
    }

    /// One record of a curve is on its way at a time, so that a shorter one cannot land last.
    fn next_curve_to_save(&mut self) -> Option<Curve> {
        let date = *self.changed_curves.difference(&self.saving_curves).next()?;
        self.changed_curves.remove(&date);
        self.saving_curves.insert(date);
        self.curves.get(date, self.partition).map(|curve| Curve::clone(curve))
    }

    fn start_task(&mut self, index: usize) {
        let task = self.names[index].tasks.front_mut().filter(|task| task.wait == Wait::Over);
        let Some(work) = task.and_then(|task| task.work.take()) else { return };
        let name = &self.names[index];
        let (underlying, task) = (name.underlying(), &name.tasks[0]);
        self.waiting_contracts -= task.size;
        let (date, subject, from) = match work {
            Work::Discard(chain, refusal) => {
                let (offset, chain) = (chain.first.offset, chain.into_chain(underlying));
                return self.decisions.push_back(Decision::Discard { chain, offset, refusal });
            }
            Work::Retire => return self.decisions.push_back(Decision::Retire(underlying)),
            Work::Carry { date, from } if !name.has_failed() => (date, Subject::Silence(date), from),
            Work::Carry { .. } | Work::Note => return self.save(underlying, None),
            Work::Fit { mut chain, from } => {
                chain.is_split |= self.is_contested(chain.claim(underlying));
                (chain.date, Subject::Quotes(chain), from)
            }
        };
        self.decisions.push_back(Decision::Fit(Job {
            underlying,
            is_newest: name.progress.latest.as_ref().is_none_or(|latest| latest.date <= date),
            is_live: false,
            subject,
            references: self.references(&task.progress, date, task.sent),
            memory: from.and_then(|slot| name.memories.get(slot).cloned()),
            rules: self.rules.clone(),
        }));
    }

    fn save(&mut self, underlying: Symbol, result: Option<(Summary, Arc<[u8]>)>) {
        let Some(name) = self.index.get(&underlying).map(|&index| &mut self.names[index]) else { return };
        let Some(task) = name.tasks.front() else { return };
        let (summary, memory) = result.unzip();
        let live = &mut name.progress;
        live.sequence = live.sequence.saturating_add(task.steps);
        if let Some(summary) = summary {
            if summary.status == Status::Fresh {
                live.last_fresh = live.last_fresh.max(Some(summary.date));
            }
            let is_through = task.progress.published_through == Some(summary.date);
            if is_through || live.latest.as_ref().is_none_or(|latest| latest.date <= summary.date) {
                live.latest = Some(summary);
            }
        }
        live.latest.take_if(|_| task.progress.is_retired);
        let Progress { sequence, last_fresh, .. } = *live;
        let progress = Progress { sequence, latest: live.latest.clone(), last_fresh, ..task.progress.clone() };
        let fitted = task.keep.clone().zip(memory).map(|((number, chain), memory)| Slot { number, memory, chain });
        if let Some(slot) = &fitted {
            name.memories.set(sequence, slot.clone());
        }
        let (offset, record) = (progress.position.offset, StateRecord::Underlying { progress, fitted });
        if offset < self.oldest_letter() {
            self.decisions.push_back(Decision::Save(record));
        } else {
            self.saves.push((offset, record));
        }
    }
}
