//! The service's producer, which is replaced if the broker loses track of its sequence numbers.
//!
//! That can follow a broker's restart or an unclean election, and librdkafka then fails every send
//! for good. A new producer starts a new sequence, at the price of a possible repeat.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use rdkafka::{
    error::KafkaError,
    message::{Header, OwnedHeaders},
    producer::{DeliveryFuture, FutureProducer, FutureRecord, Producer as _, PurgeConfig},
    types::RDKafkaErrorCode,
};

use super::{
    Connection, Error,
    client::{self, Log},
    lock,
};
use crate::wire::Encoding;

const RETRY_AFTER: Duration = Duration::from_millis(200);

/// The header that orders one name's messages in the latest topic.
pub(super) const RANK: &str = "rank";

type Client = Arc<FutureProducer<Log>>;

pub(super) struct Producer {
    connection: Connection,
    client: Mutex<Client>,
}

pub(super) struct Outgoing {
    pub topic: String,
    pub key: Vec<u8>,
    /// `None` deletes the key from a compacted topic.
    pub payload: Option<Vec<u8>>,
    pub encoding: Encoding,
    pub rank: Option<String>,
    /// By default the key decides.
    pub partition: Option<i32>,
    /// In milliseconds; by default, now.
    pub timestamp: Option<i64>,
}

/// A message that the broker will never take.
#[derive(Debug, thiserror::Error)]
#[error("cannot write to the topic {topic}: {error}")]
pub(super) struct Refused {
    pub topic: String,
    pub error: KafkaError,
}

impl From<Refused> for Error {
    fn from(refused: Refused) -> Self {
        Self::Broker(refused.to_string())
    }
}

impl Outgoing {
    pub fn protobuf(topic: &str, key: impl Into<Vec<u8>>, payload: impl Into<Option<Vec<u8>>>) -> Self {
        let (topic, key, payload) = (topic.to_owned(), key.into(), payload.into());
        Self { topic, key, payload, encoding: Encoding::Protobuf, rank: None, partition: None, timestamp: None }
    }

    fn enqueue(&self, client: &Client) -> Result<DeliveryFuture, KafkaError> {
        let mut headers = content_type(self.encoding);
        if let Some(rank) = &self.rank {
            headers = headers.insert(Header { key: RANK, value: Some(rank) });
        }
        let Self { topic, key, payload, partition, timestamp, .. } = self;
        let (partition, timestamp, headers) = (*partition, *timestamp, Some(headers));
        let record = FutureRecord { topic, partition, payload: payload.as_ref(), key: Some(key), timestamp, headers };
        client.send_result(record).map_err(|(error, _)| error)
    }
}

impl Producer {
    pub fn new(connection: &Connection) -> Result<Self, Error> {
        Ok(Self { client: Mutex::new(connect(connection)?), connection: connection.clone() })
    }

    /// Returns once the broker has acknowledged every message, with the partition and offset of each.
    pub async fn deliver(&self, messages: Vec<Outgoing>) -> Result<Vec<(i32, i64)>, Refused> {
        let mut places = vec![(0, 0); messages.len()];
        let mut unsent: Vec<_> = messages.into_iter().enumerate().collect();
        while !unsent.is_empty() {
            let client = lock(&self.client).clone();
            let sent: Vec<_> = unsent.drain(..).map(|entry| (entry.1.enqueue(&client), entry)).collect();
            for (delivery, (index, message)) in sent {
                match acknowledgement(delivery).await {
                    Ok(place) => places[index] = place,
                    Err(error) if !self.replaces(&client) && is_refusal(&error) => {
                        return Err(Refused { topic: message.topic, error });
                    }
                    Err(error) => {
                        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::QueueFull) {
                            tracing::warn!(topic = message.topic, %error, "a send failed, and will be repeated");
                        }
                        unsent.push((index, message));
                    }
                }
            }
            if !unsent.is_empty() {
                tokio::time::sleep(RETRY_AFTER).await;
            }
        }
        Ok(places)
    }

    /// Sends what is queued at once, and waits for it for up to `timeout`.
    pub fn flush(&self, timeout: Duration) {
        let client = lock(&self.client).clone();
        client.flush(timeout).ok();
    }

    /// Whether `used` has lost its sequence, and another client has taken its place.
    fn replaces(&self, used: &Client) -> bool {
        let Some(reason) = client::lost_sequence(used.client()) else { return false };
        let mut current = lock(&self.client);
        if Arc::ptr_eq(&current, used) {
            let Ok(client) = connect(&self.connection) else { return false };
            tracing::warn!(reason, "the producer lost its sequence, and was replaced");
            *current = client;
            // Its other sends would wait for ever. Failed, they are repeated on the new client.
            used.purge(PurgeConfig::default().queue().inflight().non_blocking());
        }
        true
    }
}

fn connect(connection: &Connection) -> Result<Client, Error> {
    // A close writes to every partition of six topics. With the default of 5 ms nearly each message is a request of its own.
    let mut connection = connection.clone();
    if connection.get("linger.ms").is_none() {
        connection.set("linger.ms".into(), "20".into());
    }
    // With no timeout, an outage holds messages back for as long as it lasts and keeps their order.
    Ok(Arc::new(connection.producer(Duration::ZERO, Log::default())?))
}

async fn acknowledgement(delivery: Result<DeliveryFuture, KafkaError>) -> Result<(i32, i64), KafkaError> {
    let delivered = delivery?.await.map_err(|_| KafkaError::Canceled)?.map_err(|(error, _)| error)?;
    Ok((delivered.partition, delivered.offset))
}

pub(super) fn content_type(encoding: Encoding) -> OwnedHeaders {
    OwnedHeaders::new_with_capacity(1).insert(Header { key: "content-type", value: Some(encoding.content_type()) })
}

/// Whether the broker would answer the same for ever.
fn is_refusal(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{
        ClusterAuthorizationFailed, Fatal, InvalidRecord, InvalidRequiredAcks, InvalidTimestamp, InvalidTopic,
        MessageBatchTooLarge, MessageSizeTooLarge, PolicyViolation, TopicAuthorizationFailed, UnknownTopic,
        UnknownTopicOrPartition, UnsupportedCompressionType, UnsupportedForMessageFormat, UnsupportedVersion,
    };
    matches!(
        error.rdkafka_error_code(),
        Some(
            Fatal
                | TopicAuthorizationFailed
                | ClusterAuthorizationFailed
                | UnknownTopic
                | UnknownTopicOrPartition
                | InvalidTopic
                | InvalidRecord
                | InvalidRequiredAcks
                | InvalidTimestamp
                | UnsupportedCompressionType
                | UnsupportedVersion
                | PolicyViolation
                | MessageSizeTooLarge
                | MessageBatchTooLarge
                | UnsupportedForMessageFormat
        )
    )
}
