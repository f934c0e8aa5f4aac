//! Sends a feed that is keyed by anything else on to a topic where it is keyed by underlying.
//!
//! This is a second member of the service's own group, so it starts at the offsets that the group
//! has committed and needs no further ACL. An offset is committed once its records are acknowledged.

use std::{collections::BTreeMap, sync::atomic::Ordering, time::Duration};

use rdkafka::{
    Message, Offset, TopicPartitionList,
    consumer::{BaseConsumer, CommitMode, Consumer},
    message::BorrowedMessage,
};

use super::{
    Error, Shared,
    client::{Log, is_permanent},
    letters::{self, LetterLog},
    producer::Outgoing,
    publisher::{self, Publisher},
};
use crate::{
    market::Symbol,
    wire::{self, Encoding, RECORDS_PER_MESSAGE, Record},
};

/// A batch is sent on when it has this many records, or when no more are waiting.
const RECORDS_PER_BATCH: usize = 50_000;
const LETTERS_PER_BATCH: usize = 32;

#[derive(Default)]
struct Batch {
    /// Each name's records in order, and the latest of their timestamps.
    names: BTreeMap<Symbol, (Vec<Record>, Option<i64>)>,
    records: usize,
    letters: Vec<(&'static str, Outgoing)>,
    /// By partition, the offset after the last message.
    offsets: BTreeMap<i32, i64>,
}

pub(super) fn run(publisher: &Publisher) -> Result<(), Error> {
    let Publisher { shared, producer, runtime, .. } = publisher;
    let (topic, mut connection) = (&shared.settings.topics.quotes, shared.settings.connection.clone());
    let failure =
        |error| Error::Broker(format!("cannot read the topic {topic} in the group {}: {error}", shared.settings.group));
    if let Some(instance) = connection.get("group.instance.id") {
        connection.set("group.instance.id".into(), format!("{instance}-regroup"));
    }
    let consumer: BaseConsumer<Log> = connection.member(&shared.settings.group, Log::default())?;
    consumer.subscribe(&[topic]).map_err(failure)?;
    let mut log = LetterLog::default();
    while !shared.stop.is_set() {
        let (mut batch, mut wait) = (Batch::default(), Duration::from_millis(100));
        while let Some(polled) = (!batch.is_full()).then(|| consumer.poll(std::mem::take(&mut wait))).flatten() {
            match polled {
                Ok(message) => batch.add(&message, shared, &mut log),
                Err(error) if is_permanent(&error) => return Err(failure(error)),
                Err(_) => {}
            }
        }
        shared.regrouping_behind.store(batch.is_full(), Ordering::Relaxed);
        if batch.offsets.is_empty() {
            continue;
        }
        let (reasons, mut messages): (Vec<_>, Vec<_>) = std::mem::take(&mut batch.letters).into_iter().unzip();
        messages.extend(batch.messages(&shared.input));
        let (sender, (done, outcome)) = (producer.clone(), std::sync::mpsc::channel());
        runtime.spawn(async move { done.send(sender.deliver(messages).await).ok() });
        let Ok(delivered) = outcome.recv() else { break };
        delivered?;
        reasons.into_iter().for_each(|reason| shared.metrics.dead_letter(reason, 0));
        shared.metrics.regrouped(batch.records as u64);

        let mut offsets = TopicPartitionList::new();
        for (&partition, &offset) in &batch.offsets {
            offsets.add_partition_offset(topic, partition, Offset::Offset(offset)).map_err(failure)?;
        }
        // A commit that fails only makes repeats, which change no chain.
        consumer.commit(&offsets, CommitMode::Async).ok();
    }
    Ok(())
}

impl Batch {
    fn is_full(&self) -> bool {
        self.records >= RECORDS_PER_BATCH || self.letters.len() >= LETTERS_PER_BATCH
    }

    fn add(&mut self, message: &BorrowedMessage, shared: &Shared, log: &mut LetterLog) {
        let (payload, limits) = (message.payload().unwrap_or_default(), shared.options.rules.limits.of_a_message());
        let sent = message.timestamp().to_millis();
        let decoded = wire::decode_records(payload, letters::content_type(message), &limits, |record| {
            let (records, latest) = self.names.entry(record.underlying()).or_default();
            records.push(record);
            *latest = sent.max(*latest);
            self.records += 1;
        });
        if let Err(unreadable) = decoded {
            let reason = unreadable.fault.as_str();
            let letter = letters::about_message(message, reason, unreadable.detail);
            log.note(&letter);
            self.letters.push((reason, publisher::dead_letter(&shared.settings.topics, &letter, &letter.key)));
        }
        self.offsets.insert(message.partition(), message.offset() + 1);
    }

    fn messages(&self, topic: &str) -> impl Iterator<Item = Outgoing> {
        self.names.iter().flat_map(move |(name, &(ref records, timestamp))| {
            records.chunks(RECORDS_PER_MESSAGE).map(move |records| {
                let payload = wire::encode_records(records, Encoding::Protobuf);
                Outgoing { timestamp, ..Outgoing::protobuf(topic, name.as_str(), payload) }
            })
        })
    }
}
