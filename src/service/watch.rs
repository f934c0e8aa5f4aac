//! Two threads that keep the engine informed: one follows the state topic, one the input's ends.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        mpsc::{Receiver, Sender},
    },
    thread,
    time::Duration,
};

use rdkafka::{
    Message, Offset,
    consumer::{BaseConsumer, Consumer},
    error::KafkaResult,
};

use super::{
    Error, Shared,
    client::{Log, Probe, is_permanent, partition_list},
    engine::Event,
};
use crate::wire::state::StateRecord;

/// Reads the whole state topic, for ever. Every replica thus knows every underlying's θ, and an
/// underlying keeps its warm start whichever partition it turns up in.
pub(super) struct StateReader {
    pub consumer: BaseConsumer<Log>,
    pub probe: Arc<Probe>,
    pub shared: Arc<Shared>,
    pub events: Sender<Event>,
    /// Each number asks for an [`Event::Restored`], once all that is now in the topic has been passed on.
    pub requests: Receiver<u64>,
}

impl StateReader {
    pub fn run(self) {
        let topic = &self.shared.settings.topics.state;
        let (mut next, mut request, mut ends) = (BTreeMap::new(), None, None);
        while !self.shared.stop.is_set() {
            if let Some(latest) = self.requests.try_iter().last() {
                (request, ends) = (Some(latest), None);
            }
            if let Some(number) = request {
                ends = ends.or_else(|| {
                    let found = self.find_ends(&mut next);
                    found.inspect_err(|error| tracing::warn!(topic, %error, "cannot restore yet")).ok()
                });
                if ends
                    .as_ref()
                    .is_some_and(|ends: &BTreeMap<_, _>| ends.iter().all(|(p, end)| next.get(p) >= Some(end)))
                {
                    self.events.send(Event::Restored(number)).ok();
                    request = None;
                }
            }
            match self.consumer.poll(Duration::from_millis(if request.is_some() && ends.is_none() { 500 } else { 20 }))
            {
                Some(Ok(message)) => {
                    next.insert(message.partition(), message.offset() + 1);
                    self.pass_on(&message);
                }
                Some(Err(error)) if is_permanent(&error) => {
                    return self.shared.fail(Error::Broker(format!("cannot read the topic {topic}: {error}")));
                }
                _ => {}
            }
        }
    }

    /// Starts on any partition not yet being read, and returns where each now ends.
    fn find_ends(&self, next: &mut BTreeMap<i32, i64>) -> KafkaResult<BTreeMap<i32, i64>> {
        let topic = &self.shared.settings.topics.state;
        let partitions = self.probe.partitions(topic)?;
        let starts = self.probe.offsets(topic, &partitions, Offset::Beginning)?;
        let ends = self.probe.offsets(topic, &partitions, Offset::End)?;
        let new: Vec<i32> = partitions.into_iter().filter(|partition| !next.contains_key(partition)).collect();
        let mut assignment = partition_list(topic, &new, Offset::Beginning);
        for (&partition, &offset) in next.iter().filter(|_| !new.is_empty()) {
            assignment.add_partition_offset(topic, partition, Offset::Offset(offset))?;
        }
        if !new.is_empty() {
            self.consumer.assign(&assignment)?;
        }
        for (partition, start) in starts {
            next.entry(partition).and_modify(|next| *next = start.max(*next)).or_insert(start);
        }
        Ok(ends)
    }

    fn pass_on(&self, message: &impl Message) {
        match message.payload().map(StateRecord::decode) {
            Some(Ok(record)) => drop(self.events.send(Event::State(record))),
            Some(Err(error)) => self.shared.metrics.state_error(&format!(
                "skipped offset {} of {} partition {}: {error}",
                message.offset(),
                message.topic(),
                message.partition()
            )),
            None => {}
        }
    }
}

/// Asks where the owned input partitions end. That gives the backlog, also while reading is
/// paused, and shows whether the brokers can be reached.
pub(super) fn watch_input(probe: &Probe, shared: &Shared, events: &Sender<Event>) {
    while !shared.stop.is_set() {
        let partitions: Vec<i32> = shared.status().partitions.into_keys().collect();
        let ends = probe.offsets(&shared.settings.topics.quotes, &partitions, Offset::End);
        events.send(Event::InputEnds(ends)).ok();
        shared.metrics.upkeep();
        thread::sleep(Duration::from_secs(1));
    }
}
