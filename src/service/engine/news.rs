//! What the engine does with the other threads' news.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use jiff::Timestamp;
use rdkafka::error::KafkaResult;

use super::{Engine, identity};
use crate::{
    pipeline::{News, Pipeline},
    service::{
        events::{Ends, Event, Owner},
        partition::Partition,
    },
    wire::state::StateRecord,
};

impl Engine {
    /// Handles the news, waiting up to `wait` for the first.
    pub(super) fn hear(&mut self, wait: Duration) {
        let mut next = self.events.recv_timeout(wait).ok();
        while let Some(event) = next {
            self.handle(event);
            next = self.events.try_recv().ok();
        }
        self.workers.abandon_overdue();
    }

    pub(super) fn learn(&mut self, record: StateRecord) {
        let Some(news) = self.ledger.apply(record) else { return };
        for pipeline in self.partitions.values_mut().flat_map(|partition| &mut partition.pipeline) {
            pipeline.notice(news, &self.ledger);
        }
        let News::Underlying(underlying) = news else { return };
        match self.ledger.progress(underlying).filter(|progress| self.partitions.contains_key(&progress.partition)) {
            Some(progress) => self.shared.metrics.show(progress),
            None => self.shared.metrics.hide(underlying),
        }
    }

    /// The partition, unless it has been revoked since `owner` had it.
    pub(super) fn still_owned(partitions: &mut BTreeMap<i32, Partition>, owner: Owner) -> Option<&mut Partition> {
        partitions.get_mut(&owner.partition).filter(|partition| partition.epoch == owner.epoch)
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Published { owner, underlying, summary, memory } => {
                self.tell(owner, |pipeline| pipeline.published(underlying, summary, memory));
            }
            Event::Acknowledged { owner, underlying } => self.tell(owner, |pipeline| pipeline.acknowledged(underlying)),
            Event::LetterAcknowledged { owner, offset, bytes } => {
                self.letter_bytes -= bytes;
                self.tell(owner, |pipeline| pipeline.letter_acknowledged(offset));
            }
            Event::Saved { owner, record } => {
                self.tell(owner, |pipeline| pipeline.saved(&record));
                if let Some(identity) = identity(&record) {
                    self.saving.remove(&identity);
                }
                self.learn(record);
            }
            Event::LiveDone => self.live.iter_mut().for_each(|live| live.in_flight -= 1),
            Event::Checkpointed { owner, place } => {
                self.tell(owner, |pipeline| place.into_iter().for_each(|place| pipeline.checkpointed(place)));
                if let Some(partition) = Self::still_owned(&mut self.partitions, owner) {
                    partition.checkpointed = Some(Instant::now());
                }
            }
            Event::CheckpointRead { owner, checkpoint } => self.resume(owner, checkpoint.as_ref()),
            Event::State(record) if identity(&record).is_some_and(|identity| self.saving.contains(&identity)) => {}
            Event::State(record) => self.learn(record),
            Event::Forgotten(underlying) => drop(self.ledger.forget(underlying)),
            Event::Restored(epoch) if epoch > self.restored_epoch => self.restore(epoch),
            Event::Restored(_) => {}
            Event::InputEnds(ends) => self.note_ends(ends),
        }
    }

    fn tell(&mut self, owner: Owner, news: impl FnOnce(&mut Pipeline)) {
        if let Some(Partition { pipeline: Some(pipeline), .. }) = Self::still_owned(&mut self.partitions, owner) {
            news(pipeline);
        }
    }

    fn restore(&mut self, epoch: u64) {
        self.restored_epoch = epoch;
        for (&number, partition) in &mut self.partitions {
            if partition.pipeline.is_none() && partition.epoch <= epoch {
                let pipeline = Pipeline::restore(self.shared.options.rules.clone(), number, &self.ledger);
                partition.pipeline = Some(pipeline.in_term(Timestamp::now().as_millisecond().unsigned_abs()));
                partition.assigned = Instant::now();
            }
        }
        let own = self.ledger.underlyings().filter(|progress| self.partitions.contains_key(&progress.partition));
        let underlyings = own.inspect(|progress| self.shared.metrics.show(progress)).count();
        tracing::info!(partitions = self.partitions.len(), underlyings, "restored");
        self.count_names();
    }

    fn note_ends(&mut self, ends: KafkaResult<BTreeMap<i32, Ends>>) {
        match (&ends, std::mem::replace(&mut self.is_connected, ends.is_ok())) {
            (Err(error), true) => tracing::warn!(%error, "the input topic cannot be reached"),
            (Ok(_), false) => tracing::info!("the input topic can be reached again"),
            _ => {}
        }
        let ends = ends.unwrap_or_default();
        for (number, partition) in &mut self.partitions {
            let was_reached = std::mem::replace(&mut partition.ends, ends.get(number).copied()).is_some();
            match partition.ends {
                // Until its first message a consumer has no position, but it is at the end.
                Some(ends) => partition.position = partition.position.or(partition.at_end.then_some(ends.readable)),
                None if was_reached && self.is_connected => {
                    tracing::warn!(partition = number, "an input partition cannot be reached")
                }
                None => {}
            }
        }
    }
}
