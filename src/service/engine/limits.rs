//! The limits on what a replica holds over all of its partitions.

use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::Engine;
use crate::{market::Symbol, pipeline::Pipeline, wire::state::Progress};

/// Reading pauses above this much waiting work, and resumes below half of it.
const MAX_WAITING_BYTES: usize = 64 << 20;
const BYTES_PER_CONTRACT: usize = 100;

const FORGET_EVERY: Duration = Duration::from_secs(60);

impl Engine {
    /// Whether reading must wait for the fits or the broker. Held messages count only `with_held`,
    /// as reading them is what frees them.
    pub(super) fn is_overloaded(&self, with_held: bool) -> bool {
        let held: usize = self.partitions.values().filter(|_| with_held).map(|partition| partition.held_bytes).sum();
        let waiting = BYTES_PER_CONTRACT * self.pipelines().map(Pipeline::waiting_contracts).sum::<usize>();
        let closed: usize = self.pipelines().map(Pipeline::closed_contracts).sum();
        let share = if self.is_paused { 2 } else { 1 };
        held + waiting + self.letter_bytes > MAX_WAITING_BYTES / share
            || closed > self.shared.options.rules.limits.total_contracts / 2 / share
    }

    /// Past the limit on open contracts the largest chains are given up, as a flood is more
    /// likely to be among them than a real name is. It frees a tenth more, to count seldom.
    #[inline]
    pub(super) fn shed(&mut self) {
        let limit = self.shared.options.rules.limits.total_contracts;
        if self.open_contracts <= limit {
            return;
        }
        let mut sizes: Vec<usize> = self.pipelines().flat_map(Pipeline::open_sizes).collect();
        let (total, aim): (usize, _) = (sizes.iter().sum(), limit - limit / 10);
        self.open_contracts = total.min(aim);
        if total <= limit {
            return;
        }
        sizes.sort_unstable();
        sizes.dedup();
        let mut excess = total - aim;
        while let Some(size) = sizes.pop().filter(|_| excess > 0) {
            let pipelines = self.partitions.values_mut().flat_map(|partition| &mut partition.pipeline);
            let shed: Vec<Symbol> = pipelines.flat_map(|pipeline| pipeline.shed(size, &mut excess)).collect();
            let (first, chains) = (shed.first().map(Symbol::as_str), shed.len());
            tracing::warn!(
                first,
                chains,
                contracts = size,
                limit,
                "gave up the largest open chains (limits.total_contracts)"
            );
        }
    }

    pub(super) fn count_names(&mut self) {
        let limits = &self.shared.options.rules.limits;
        let room = limits.underlyings.saturating_sub(self.pipelines().map(Pipeline::underlyings).sum());
        self.room = if self.ledger.bytes() < limits.state_bytes { room } else { 0 };
    }

    /// Deletes the state of long-retired names, once no replay can reach their messages.
    pub(super) fn forget_expired(&mut self, now: Timestamp) {
        if self.forgot.elapsed() < FORGET_EVERY {
            return;
        }
        self.forgot = Instant::now();
        let is_passed = |progress: &&Progress| {
            let Some(partition) = self.partitions.get(&progress.partition) else { return false };
            let is_held = self.pipelines().any(|pipeline| pipeline.holds(progress.underlying));
            !is_held && partition.committed.is_some_and(|committed| committed > progress.position.offset)
        };
        let expired = self.ledger.expired(&self.shared.options.rules.closing, now.as_millisecond());
        let expired: Vec<Symbol> = expired.filter(is_passed).map(|progress| progress.underlying).collect();
        for underlying in expired {
            self.publisher.forget(underlying, self.ledger.forget(underlying));
        }
    }
}
