//! Reads a topic from its beginning, outside any consumer group.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use rdkafka::{
    Offset,
    consumer::{BaseConsumer, Consumer},
    error::KafkaError,
    message::OwnedMessage,
};

use super::{
    Error, Settings,
    client::{Log, Probe, is_permanent, partition_list, partitions_in},
};

/// A topic's messages, each partition's in order.
pub struct Tail {
    consumer: BaseConsumer<Log>,
    topic: String,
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
                "there is no topic {topic} at {}; has `rectivol run` been started?",
                settings.connection.brokers
            ))
        })?;
        let consumer = settings.connection.reader(&settings.group)?;
        let tail = Self {
            consumer,
            topic: topic.to_owned(),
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
        Error::Broker(format!("cannot read the topic {}: {cause}", self.topic))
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
