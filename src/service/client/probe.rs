//! Questions to the brokers about topics and offsets, and what their errors mean.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use rdkafka::{
    Offset, TopicPartitionList,
    consumer::{BaseConsumer, Consumer},
    error::{KafkaError, KafkaResult},
    metadata::Metadata,
    types::RDKafkaErrorCode,
};

use super::Log;
use crate::service::{Connection, Error, lock};

/// Asks the brokers questions, on a connection that no fetch is waiting on.
pub(in crate::service) struct Probe {
    client: BaseConsumer<Log>,
    brokers: String,
}

impl Probe {
    const PATIENCE: Duration = Duration::from_secs(5);
    /// How long news of a topic may take to reach every broker.
    const SPREAD: Duration = Duration::from_secs(3);

    pub fn new(connection: &Connection) -> Result<Self, Error> {
        Ok(Self { client: connection.create(&[], Log::default())?, brokers: connection.brokers.clone() })
    }

    /// The cluster's metadata, as soon as a broker gives it. Fails at the timeout, or once `give_up`.
    pub fn connect(&self, timeout: Duration, give_up: &dyn Fn() -> bool) -> Result<Metadata, Error> {
        let (started, mut patience) = (Instant::now(), Duration::from_secs(1));
        // With OAUTHBEARER, the first event asks for the token.
        self.serve_events();
        loop {
            let answer = self.client.fetch_metadata(None, patience.min(timeout));
            self.serve_events();
            match answer {
                Ok(metadata) => return Ok(metadata),
                Err(error) if started.elapsed() >= timeout || give_up() => {
                    let cause = lock(&self.client.context().last_error).take().unwrap_or_else(|| error.to_string());
                    let (brokers, seconds) = (&self.brokers, started.elapsed().as_secs());
                    return Err(Error::Broker(format!("no broker at {brokers} answered in {seconds} s: {cause}")));
                }
                Err(_) => std::thread::sleep(Duration::from_millis(100)),
            }
            patience = (2 * patience)
                .min(Self::PATIENCE)
                .min(timeout.saturating_sub(started.elapsed()))
                .max(Duration::from_millis(100));
        }
    }

    /// `metadata`, or a later one if it lacks any of `topics`: a broker may not yet know of a topic made a moment ago.
    pub fn await_topics(&self, mut metadata: Metadata, topics: &[&str]) -> Metadata {
        let started = Instant::now();
        while topics.iter().any(|topic| partitions_in(&metadata, topic).is_err()) && started.elapsed() < Self::SPREAD {
            std::thread::sleep(Duration::from_millis(200));
            metadata = self.client.fetch_metadata(None, Self::PATIENCE).unwrap_or(metadata);
        }
        metadata
    }

    pub fn partitions(&self, topic: &str) -> KafkaResult<Vec<i32>> {
        partitions_in(&self.client.fetch_metadata(Some(topic), Self::PATIENCE)?, topic)
    }

    /// Each partition's first offset, or the one after its last: `Offset::Beginning` or `End`.
    pub fn offsets(&self, topic: &str, partitions: &[i32], which: Offset) -> KafkaResult<BTreeMap<i32, i64>> {
        self.serve_events();
        if partitions.is_empty() {
            return self.partitions(topic).map(|_| BTreeMap::new());
        }
        let answer = self.client.offsets_for_times(partition_list(topic, partitions, which), Self::PATIENCE)?;
        (answer.elements().iter())
            .map(|element| match (element.error(), element.offset()) {
                (Ok(()), Offset::Offset(offset)) => Ok((element.partition(), offset)),
                (error, _) => Err(error.err().unwrap_or(KafkaError::OffsetFetch(RDKafkaErrorCode::NoOffset))),
            })
            .collect()
    }

    fn serve_events(&self) {
        while self.client.poll(Duration::from_millis(1)).is_some() {}
    }
}

pub(in crate::service) fn partitions_in(metadata: &Metadata, topic: &str) -> KafkaResult<Vec<i32>> {
    let unknown = KafkaError::MetadataFetch(RDKafkaErrorCode::UnknownTopicOrPartition);
    let found = metadata.topics().iter().find(|found| found.name() == topic).ok_or(unknown)?;
    match found.error() {
        Some(error) => Err(KafkaError::MetadataFetch(error.into())),
        None => Ok(found.partitions().iter().map(|partition| partition.id()).collect()),
    }
}

pub(in crate::service) fn partition_list(topic: &str, partitions: &[i32], offset: Offset) -> TopicPartitionList {
    let mut list = TopicPartitionList::new();
    for &partition in partitions {
        // Only a negative number is not an offset, and none is passed.
        list.add_partition_offset(topic, partition, offset).ok();
    }
    list
}

/// Whether a consumer's error will stay until somebody acts. librdkafka retries all the others.
pub(in crate::service) fn is_permanent(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{
        ClusterAuthorizationFailed, GroupAuthorizationFailed, InconsistentGroupProtocol, InvalidGroupId,
        InvalidSessionTimeout, NotImplemented, TopicAuthorizationFailed, UnsupportedCompressionType,
    };
    matches!(error, KafkaError::MessageConsumptionFatal(_))
        || matches!(
            error.rdkafka_error_code(),
            Some(
                TopicAuthorizationFailed
                    | GroupAuthorizationFailed
                    | ClusterAuthorizationFailed
                    | InconsistentGroupProtocol
                    | InvalidGroupId
                    | InvalidSessionTimeout
                    // A batch in a compression that the client lacks, or that the broker will not send it.
                    | NotImplemented
                    | UnsupportedCompressionType
            )
        )
}
