//! Intraday fits of open chains. They change nothing here, and nothing waits for them.

use super::Pipeline;
use crate::{
    pipeline::{Job, job::Subject},
    wire::state::{Position, Progress},
};

impl Pipeline {
    /// Makes a live surface due for every name, unless some of the last round are still to come.
    pub fn begin_live_round(&mut self) {
        if self.live.is_empty() {
            self.live.extend(self.names.iter().filter(|name| !name.open.is_empty()).map(|name| name.underlying()));
        }
    }

    /// A copy of the next chain of this round that has changed, to be fitted from the last close.
    pub fn next_live_job(&mut self) -> Option<Job> {
        loop {
            let underlying = self.live.pop()?;
            if let Some(job) = self.index.get(&underlying).copied().and_then(|index| self.live_job(index)) {
                return Some(job);
            }
        }
    }

    fn live_job(&mut self, index: usize) -> Option<Job> {
        let name = &mut self.names[index];
        let today =
            (0..name.open.len()).rfind(|&open| !name.is_closed(name.open[open].date) && !name.is_stray(open))?;
        let chain = &mut name.open[today];
        if !name.tasks.is_empty() || chain.live_offset.replace(chain.last_offset) == Some(chain.last_offset) {
            return None;
        }
        let (mut chain, name) = (Box::new(chain.clone()), &self.names[index]);
        chain.is_split = self.is_contested(chain.claim(name.underlying()));
        let present = Progress { position: Position::before(i64::MAX), ..name.progress.clone() };
        Some(Job {
            underlying: name.underlying(),
            is_newest: false,
            is_live: true,
            references: self.references(&present, chain.date, None),
            subject: Subject::Quotes(chain),
            memory: name.progress.days.last().and_then(|day| name.memories.get(day.slot).cloned()),
            rules: self.rules.clone(),
        })
    }
}
