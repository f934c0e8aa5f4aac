//! Sends outputs, dead letters and state, and tells the engine when the broker has them.

use std::{
    sync::{Arc, mpsc::Sender},
    time::{Duration, Instant},
};

use rdkafka::{
    error::KafkaError,
    message::{Header, OwnedHeaders},
    producer::{DeliveryFuture, FutureRecord},
    types::RDKafkaErrorCode,
};
use tokio::runtime::Handle;

use super::{
    Error, Shared,
    engine::{Event, Owner},
    producer::{Client, Producer},
};
use crate::{
    fit::Outcome,
    pipeline::Fitted,
    wire::{self, DeadLetter, Encoding, state::StateRecord},
};

const RETRY_AFTER: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub(super) struct Publisher {
    producer: Arc<Producer>,
    runtime: Handle,
    shared: Arc<Shared>,
    events: Sender<Event>,
}

struct Outgoing {
    topic: String,
    key: Vec<u8>,
    encoding: Encoding,
    payload: Vec<u8>,
}

/// A message that the broker will never take.
struct Refused {
    topic: String,
    error: KafkaError,
}

impl Publisher {
    pub fn new(shared: Arc<Shared>, runtime: Handle, events: Sender<Event>) -> Result<Self, Error> {
        Ok(Self { producer: Arc::new(Producer::new(shared.clone())?), runtime, shared, events })
    }

    /// Encodes on the calling thread, which is a worker's.
    pub fn publish(&self, owner: Owner, closed: Instant, mut fitted: Fitted) {
        let (messages, (summary, memory)) = (self.outputs(&fitted.outcome), fitted.to_remember());
        if self.shared.options.observer.is_none() {
            fitted.chain = None;
        }
        let this = self.clone();
        self.spawn(async move {
            this.deliver(messages).await?;
            let underlying = fitted.outcome.surface.underlying;
            this.shared.metrics.published(&fitted.outcome, fitted.duration, closed.elapsed());
            if let Some(observer) = &this.shared.options.observer {
                observer(fitted);
            }
            Ok(Event::Published { owner, underlying, summary, memory })
        });
    }

    /// Sends a dead letter about so many readable records, and then gives the engine `then`.
    pub fn dead_letter(&self, letter: &DeadLetter, reason: &'static str, records: u64, key: &[u8], then: Event) {
        let topic = self.shared.settings.topics.dead_letters.clone();
        let key = key[..key.len().min(256)].to_vec();
        let (this, message) =
            (self.clone(), Outgoing { topic, key, encoding: Encoding::Protobuf, payload: letter.encode() });
        self.spawn(async move {
            this.deliver(vec![message]).await?;
            this.shared.metrics.dead_letter(reason, records);
            Ok(then)
        });
    }

    pub fn save(&self, owner: Owner, mut record: StateRecord) {
        let this = self.clone();
        self.spawn(async move {
            let message = |record: &StateRecord| {
                let topic = this.shared.settings.topics.state.clone();
                vec![Outgoing {
                    topic,
                    key: record.key().into_bytes(),
                    encoding: Encoding::Protobuf,
                    payload: record.encode(),
                }]
            };
            let delivered = this.deliver(message(&record)).await;
            match (delivered, &mut record) {
                // One name's outsized θ costs it a warm start after a restart, and stops nothing.
                (Err(Refused { topic, error }), StateRecord::Underlying { progress, memory: Some((_, memory)) })
                    if error.rdkafka_error_code() == Some(RDKafkaErrorCode::MessageSizeTooLarge) =>
                {
                    let (underlying, bytes) = (progress.underlying, std::mem::take(memory).len());
                    let fault =
                        format!("{underlying}'s θ of {bytes} bytes was not stored; raise max.message.bytes of {topic}");
                    this.shared.metrics.state_error(&fault);
                    this.deliver(message(&record)).await?;
                }
                (delivered, _) => delivered?,
            }
            Ok(Event::Saved { owner, record })
        });
    }

    fn outputs(&self, Outcome { surface, flags, .. }: &Outcome) -> Vec<Outgoing> {
        let topics = &self.shared.settings.topics;
        let mut messages = Vec::new();
        for (encoding, surface_topic, flag_topic) in [
            (Encoding::Protobuf, &topics.surfaces_protobuf, &topics.flags_protobuf),
            (Encoding::Arrow, &topics.surfaces_arrow, &topics.flags_arrow),
        ] {
            let key = surface.underlying.as_str().as_bytes();
            let message =
                |topic: &String, payload| Outgoing { topic: topic.clone(), key: key.to_vec(), encoding, payload };
            messages
                .extend(wire::encode_flags(surface, flags, encoding).into_iter().map(|part| message(flag_topic, part)));
            messages.push(message(surface_topic, wire::encode_surface(surface, encoding)));
        }
        messages
    }

    /// A refusal stops the service. Nothing is lost, as no offset has passed what was refused.
    fn spawn(&self, send: impl Future<Output = Result<Event, Refused>> + Send + 'static) {
        let (shared, events) = (self.shared.clone(), self.events.clone());
        self.runtime.spawn(async move {
            match send.await {
                Ok(event) => drop(events.send(event)),
                Err(Refused { topic, error }) => {
                    shared.fail(Error::Broker(format!("cannot write to the topic {topic}: {error}")));
                }
            }
        });
    }

    /// Returns once the broker has acknowledged every message.
    async fn deliver(&self, mut messages: Vec<Outgoing>) -> Result<(), Refused> {
        while !messages.is_empty() {
            let client = self.producer.client();
            let sent: Vec<_> = messages.drain(..).map(|message| (enqueue(&client, &message), message)).collect();
            for (delivery, message) in sent {
                let error = match delivery {
                    Ok(delivery) => match delivery.await {
                        Ok(Ok(_)) => continue,
                        Ok(Err((error, _))) => error,
                        Err(_) => KafkaError::Canceled,
                    },
                    Err(error) => error,
                };
                if !self.producer.replaces(&client) && is_refusal(&error) {
                    return Err(Refused { topic: message.topic, error });
                }
                tracing::warn!(topic = message.topic, %error, "a send failed, and will be repeated");
                messages.push(message);
            }
            if !messages.is_empty() {
                tokio::time::sleep(RETRY_AFTER).await;
            }
        }
        Ok(())
    }
}

fn enqueue(client: &Client, message: &Outgoing) -> Result<DeliveryFuture, KafkaError> {
    let record = FutureRecord::to(&message.topic).key(&message.key).payload(&message.payload);
    client.send_result(record.headers(content_type(message.encoding))).map_err(|(error, _)| error)
}

pub(super) fn content_type(encoding: Encoding) -> OwnedHeaders {
    OwnedHeaders::new_with_capacity(1).insert(Header { key: "content-type", value: Some(encoding.content_type()) })
}

fn is_refusal(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{
        ClusterAuthorizationFailed, Fatal, InvalidRecord, InvalidTopic, MessageBatchTooLarge, MessageSizeTooLarge,
        PolicyViolation, TopicAuthorizationFailed, UnknownTopic, UnknownTopicOrPartition, UnsupportedForMessageFormat,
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
                | PolicyViolation
                | MessageSizeTooLarge
                | MessageBatchTooLarge
                | UnsupportedForMessageFormat
        )
    )
}
