//! Sends outputs, dead letters, state and checkpoints, and tells the engine when the broker has them.

use std::{
    sync::{Arc, mpsc::Sender},
    time::Instant,
};

use rdkafka::types::RDKafkaErrorCode;
use tokio::runtime::Handle;

use super::{
    Shared, Topics,
    events::{Event, Owner},
    guard::Rank,
    producer::{Outgoing, Producer, Refused},
    settings::Extra,
};
use crate::{
    fit::Outcome,
    market::Symbol,
    pipeline::Fitted,
    wire::{
        self, DeadLetter, Encoding,
        state::{Checkpoint, CheckpointPlace, StateRecord},
    },
};

/// A checkpoint is cut into parts that any broker takes.
const PART_BYTES: usize = 900_000;

/// What goes with a job to its worker, and comes back with the result.
pub(super) struct Ticket {
    pub owner: Owner,
    pub closed: Instant,
    pub is_newest: bool,
}

#[derive(Clone)]
pub(super) struct Publisher {
    pub producer: Arc<Producer>,
    pub runtime: Handle,
    pub shared: Arc<Shared>,
    pub events: Sender<Event>,
}

impl Publisher {
    /// Encodes on the calling thread, which is a worker's.
    pub fn publish(&self, Ticket { owner, closed, is_newest }: Ticket, mut fitted: Fitted) {
        let (topics, surface) = (&self.shared.settings.topics, &fitted.outcome.surface);
        let (messages, (summary, memory)) = (outputs(topics, &fitted.outcome), fitted.to_remember());
        let (underlying, rank) = (surface.underlying, Rank::of_surface(surface).to_header());
        let encoded = messages.iter().find(|message| is_newest && message.topic == topics.surfaces_protobuf);
        let latest = encoded.and_then(|message| message.payload.clone());
        if self.shared.options.observer.is_none() {
            fitted.chain = None;
        }
        let this = self.clone();
        self.spawn(async move {
            let latest = async {
                let Some(surface) = latest else { return };
                let message = |topic: &str| Outgoing {
                    rank: Some(rank),
                    ..Outgoing::protobuf(topic, underlying.as_str(), surface)
                };
                this.deliver_extra(Extra::Latest, |topic| vec![message(topic)]).await;
            };
            tokio::join!(this.producer.deliver(messages), latest).0?;
            this.shared.metrics.published(&fitted, closed.elapsed());
            if let Some(observer) = &this.shared.options.observer {
                observer(fitted);
            }
            Ok(Event::Published { owner, underlying, summary, memory })
        });
    }

    pub fn publish_live(&self, fitted: &Fitted) {
        let (this, surface) = (self.clone(), &fitted.outcome.surface);
        let (underlying, payload) = (surface.underlying, wire::encode_surface(surface, Encoding::Protobuf));
        self.spawn(async move {
            let message = |topic: &str| vec![Outgoing::protobuf(topic, underlying.as_str(), payload)];
            if this.deliver_extra(Extra::Live, message).await.is_some() {
                this.shared.metrics.live_surface();
            }
            Ok(Event::LiveDone)
        });
    }

    /// Deletes a retired name from the compacted surface topics.
    pub fn withdraw(&self, owner: Owner, underlying: Symbol) {
        let this = self.clone();
        self.spawn(async move {
            for extra in [Extra::Latest, Extra::Live] {
                this.deliver_extra(extra, |topic| vec![Outgoing::protobuf(topic, underlying.as_str(), None)]).await;
            }
            tracing::info!(%underlying, "retired");
            Ok(Event::Acknowledged { owner, underlying })
        });
    }

    /// Sends a dead letter about so many readable records, and then gives the engine `then`.
    pub fn dead_letter(&self, letter: &DeadLetter, reason: &'static str, records: u64, key: &[u8], then: Event) {
        let (this, message) = (self.clone(), dead_letter(&self.shared.settings.topics, letter, key));
        self.spawn(async move {
            this.producer.deliver(vec![message]).await?;
            this.shared.metrics.dead_letter(reason, records);
            Ok(then)
        });
    }

    pub fn save(&self, owner: Owner, mut record: StateRecord) {
        let this = self.clone();
        self.spawn(async move {
            let topic = &this.shared.settings.topics.state;
            while let Err(refused) =
                this.producer.deliver(vec![Outgoing::protobuf(topic, record.key(), record.encode())]).await
            {
                let is_too_large = refused.error.rdkafka_error_code() == Some(RDKafkaErrorCode::MessageSizeTooLarge);
                let lost = is_too_large.then(|| lighten(&mut record)).flatten().ok_or(refused)?;
                this.shared.metrics.state_error(&format!("{lost} was not stored; raise max.message.bytes of {topic}"));
            }
            Ok(Event::Saved { owner, record })
        });
    }

    /// Deletes these keys from the state topic.
    pub fn forget(&self, underlying: Symbol, keys: Vec<String>) {
        let this = self.clone();
        self.spawn(async move {
            let topic = &this.shared.settings.topics.state;
            this.producer.deliver(keys.into_iter().map(|key| Outgoing::protobuf(topic, key, None)).collect()).await?;
            Ok(Event::Forgotten(underlying))
        });
    }

    pub fn checkpoint(&self, owner: Owner, checkpoint: Checkpoint) {
        let this = self.clone();
        self.spawn(async move {
            let (offset, bytes, key) = (checkpoint.offset, checkpoint.encode(), owner.partition.to_string());
            let parts = |topic: &str| {
                bytes.chunks(PART_BYTES).map(|part| Outgoing::protobuf(topic, &*key, part.to_vec())).collect()
            };
            let place = this.deliver_extra(Extra::Checkpoints, parts).await.map(|parts| {
                this.shared.metrics.checkpoint_written();
                CheckpointPlace { input: this.shared.input.clone(), offset, parts }
            });
            Ok(Event::Checkpointed { owner, place })
        });
    }

    /// Sends to a topic that the service can do without, and does without it once it is refused.
    async fn deliver_extra(
        &self,
        extra: Extra,
        messages: impl FnOnce(&str) -> Vec<Outgoing>,
    ) -> Option<Vec<(i32, i64)>> {
        let topic = self.shared.extra(extra)?;
        self.producer
            .deliver(messages(&topic))
            .await
            .map_err(|refused| self.shared.leave_out(extra, &refused.error))
            .ok()
    }

    /// A refusal stops the service. Nothing is lost, as no offset has passed what was refused.
    fn spawn(&self, send: impl Future<Output = Result<Event, Refused>> + Send + 'static) {
        let (shared, events) = (self.shared.clone(), self.events.clone());
        self.runtime.spawn(async move {
            match send.await {
                Ok(event) => drop(events.send(event)),
                Err(refused) => shared.fail(refused.into()),
            }
        });
    }
}

/// A day's flags and then its surface, in both encodings.
pub(super) fn outputs(topics: &Topics, Outcome { surface, flags, .. }: &Outcome) -> Vec<Outgoing> {
    let mut messages = Vec::new();
    for (encoding, surface_topic, flag_topic) in [
        (Encoding::Protobuf, &topics.surfaces_protobuf, &topics.flags_protobuf),
        (Encoding::Arrow, &topics.surfaces_arrow, &topics.flags_arrow),
    ] {
        let key = surface.underlying.as_str();
        let message = |topic: &str, payload: Vec<u8>| Outgoing { encoding, ..Outgoing::protobuf(topic, key, payload) };
        messages.extend(wire::encode_flags(surface, flags, encoding).into_iter().map(|part| message(flag_topic, part)));
        messages.push(message(surface_topic, wire::encode_surface(surface, encoding)));
    }
    messages
}

pub(super) fn dead_letter(topics: &Topics, letter: &DeadLetter, key: &[u8]) -> Outgoing {
    Outgoing::protobuf(&topics.dead_letters, &key[..key.len().min(256)], letter.encode())
}

/// Takes from an outsized record what is best spared, and says what that was. After a restart the
/// name then cannot be amended, or starts cold; nothing stops.
fn lighten(record: &mut StateRecord) -> Option<String> {
    let StateRecord::Underlying { progress, fitted: Some(slot) } = record else { return None };
    let (what, bytes) = match slot.chain.take() {
        Some(chain) => ("chain", chain.len()),
        None => ("θ", std::mem::take(&mut slot.memory).len()),
    };
    (bytes > 0).then(|| format!("{}'s {what} of {bytes} bytes", progress.underlying))
}
