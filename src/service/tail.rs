//! Reads a topic outside any consumer group: from its beginning, or single messages of it.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use rdkafka::{
    Message, Offset, TopicPartitionList,
    consumer::{BaseConsumer, Consumer},
    error::KafkaError,
    message::{BorrowedMessage, OwnedMessage},
};

use super::{
    Error, Settings,
    client::{Log, Probe, is_permanent, partition_list, partitions_in},
};

/// A topic's messages, each partition's in order.
pub struct Tail {
    consumer: BaseConsumer<Log>,
    topic: String,
    group: String,
    /// Partitions whose end has not been reached yet.
    unfinished: BTreeSet<i32>,
    follow: bool,
    patience: Duration,
}

impl Tail {
    /// Unless it is to `follow`, it ends when it has reached the end of every partition.
    pub fn open(settings: &Settings, topic: &str, follow: bool) -> Result<Self, Error> {
        let patience = settings.timeouts.connect;
        let metadata = Probe::new(&settings.connection)?.connect(patience, &|| false)?;
        let partitions = partitions_in(&metadata, topic).map_err(|_| {
            Error::Broker(format!(
                "there is no topic {topic} at {} that this principal may read; has `rectivol run` been started?",
                settings.connection.brokers
            ))
        })?;
        let consumer = settings.connection.reader(&settings.group)?;
        let tail = Self {
            consumer,
            topic: topic.to_owned(),
            group: settings.group.clone(),
            unfinished: partitions.iter().copied().collect(),
            follow,
            patience,
        };
        tail.consumer
            .assign(&partition_list(topic, &partitions, Offset::Beginning))
            .map_err(|error| tail.failure(error))?;
        Ok(tail)
    }

    fn failure(&self, cause: impl std::fmt::Display) -> Error {
        Error::Broker(format!("cannot read the topic {} in the group {}: {cause}", self.topic, self.group))
    }
}

impl Iterator for Tail {
    type Item = Result<OwnedMessage, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let started = Instant::now();
        while self.follow || !self.unfinished.is_empty() {
            match self.consumer.poll(Duration::from_millis(100)) {
                Some(Ok(message)) => return Some(Ok(message.detach())),
                Some(Err(KafkaError::PartitionEOF(partition))) => drop(self.unfinished.remove(&partition)),
                Some(Err(error)) if is_permanent(&error) => return Some(Err(self.failure(error))),
                _ if !self.follow && started.elapsed() > self.patience => {
                    return Some(Err(self.failure("the broker has stopped answering")));
                }
                _ => {}
            }
        }
        None
    }
}

/// What `take` makes of the messages at these partitions and offsets, in the order given.
pub(super) fn fetch<T>(
    settings: &Settings,
    topic: &str,
    places: &[(i32, i64)],
    take: impl Fn(&BorrowedMessage) -> T,
) -> Result<Vec<T>, Error> {
    let failure = |cause: &dyn std::fmt::Display| {
        Error::Broker(format!("cannot read the topic {topic} in the group {}: {cause}", settings.group))
    };
    let (consumer, mut assignment) = (settings.connection.reader(&settings.group)?, TopicPartitionList::new());
    let mut wanted: BTreeSet<_> = places.iter().copied().collect();
    for &(partition, offset) in &wanted {
        if assignment.find_partition(topic, partition).is_none() {
            assignment
                .add_partition_offset(topic, partition, Offset::Offset(offset))
                .map_err(|error| failure(&error))?;
        }
    }
    consumer.assign(&assignment).map_err(|error| failure(&error))?;
    let (mut found, mut heard) = (BTreeMap::new(), Instant::now());
    while !wanted.is_empty() {
        let (partition, passed) = match consumer.poll(Duration::from_millis(100)) {
            Some(Ok(message)) => {
                let place = (message.partition(), message.offset());
                found.extend(wanted.remove(&place).then(|| (place, take(&message))));
                heard = Instant::now();
                place
            }
            Some(Err(KafkaError::PartitionEOF(partition))) => (partition, i64::MAX),
            Some(Err(error)) if is_permanent(&error) => return Err(failure(&error)),
            _ if heard.elapsed() > settings.timeouts.connect => {
                return Err(failure(&"the broker has stopped answering"));
            }
            _ => continue,
        };
        if let Some((_, offset)) = wanted.range((partition, i64::MIN)..(partition, passed)).next() {
            return Err(failure(&format_args!("offset {offset} of partition {partition} is gone")));
        }
    }
    Ok(places.iter().filter_map(|place| found.remove(place)).collect())
}
