//! Turning what could not be used into dead letters.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    time::{Duration, Instant},
};

use rdkafka::{Message, message::Headers};

use crate::{
    market::Chain,
    pipeline::Refusal,
    wire::{self, DeadLetter, Encoding, Record},
};

/// The refused records of one message, by reason: the first refusal, and how many there were.
#[derive(Debug, Default)]
pub(super) struct Refusals(pub Vec<(Refusal, u64)>);

impl Refusals {
    #[cold]
    pub fn add(&mut self, refusal: Refusal) {
        match self.0.iter_mut().find(|(first, _)| first.reason() == refusal.reason()) {
            Some((_, count)) => *count += 1,
            None => self.0.push((refusal, 1)),
        }
    }
}

pub(super) fn content_type(message: &impl Message) -> Option<&[u8]> {
    header(message, "content-type")
}

pub(super) fn header<'a>(message: &'a impl Message, name: &str) -> Option<&'a [u8]> {
    let headers = message.headers()?;
    // rdkafka panics on a header whose name is not UTF-8, which would stop every replica in turn.
    let header = |index| catch_unwind(AssertUnwindSafe(|| headers.try_get(index))).ok().flatten();
    let mut headers = (0..headers.count()).filter_map(header);
    headers.find(|header| header.key.eq_ignore_ascii_case(name))?.value
}

pub(super) fn about_message(message: &impl Message, reason: &str, detail: String) -> DeadLetter {
    DeadLetter {
        topic: message.topic().to_owned(),
        partition: message.partition(),
        offset: message.offset(),
        reason: reason.to_owned(),
        detail,
        key: message.key().unwrap_or_default().to_vec(),
        content_type: String::from_utf8_lossy(content_type(message).unwrap_or_default()).into_owned(),
        payload: message.payload().unwrap_or_default().to_vec(),
        bytes_cut: 0,
    }
}

/// A discarded chain's messages are gone by now, so its quotes are written out again.
pub(super) fn about_chain(chain: &Chain, refusal: Refusal, topic: &str, partition: i32, offset: i64) -> DeadLetter {
    let records: Vec<Record> = chain.quotes().iter().copied().map(Record::Quote).collect();
    DeadLetter {
        topic: topic.to_owned(),
        partition,
        offset,
        reason: refusal.reason().to_owned(),
        detail: refusal.to_string(),
        key: chain.underlying.as_str().into(),
        content_type: Encoding::Protobuf.content_type().to_owned(),
        payload: wire::encode_records(&records, Encoding::Protobuf),
        bytes_cut: 0,
    }
}

/// Logs at most one dead letter a second, so that a flood fills the topic and not the log.
#[derive(Debug, Default)]
pub(super) struct LetterLog {
    last: Option<Instant>,
    unlogged: u64,
}

impl LetterLog {
    pub fn note(&mut self, DeadLetter { partition, offset, reason, detail, .. }: &DeadLetter) {
        if self.last.is_some_and(|last| last.elapsed() < Duration::from_secs(1)) {
            self.unlogged += 1;
            return;
        }
        let (detail, unlogged) = (detail.escape_debug(), std::mem::take(&mut self.unlogged));
        tracing::warn!(partition, offset, reason, %detail, unlogged, "dead letter");
        self.last = Some(Instant::now());
    }
}
