//! Reads a compacted topic for ever, and puts back what an older record has displaced.
//!
//! Every replica follows the whole state topic, so an underlying keeps its warm start whichever
//! partition it turns up in.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{
        Arc,
        mpsc::{Receiver, TryRecvError},
    },
    time::Duration,
};

use rdkafka::{
    Message, Offset, TopicPartitionList,
    consumer::{BaseConsumer, Consumer},
    error::{KafkaError, KafkaResult},
    message::BorrowedMessage,
};

use super::{
    Error,
    client::{Log, Probe, is_permanent},
    events::Event,
    guard::{Guard, Rank},
    letters::header,
    producer::{Outgoing, RANK},
    publisher::Publisher,
    settings::Extra,
    tail,
};
use crate::{market::Symbol, wire::state::StateRecord};

pub(super) struct Follower {
    publisher: Publisher,
    probe: Arc<Probe>,
    consumer: BaseConsumer<Log>,
    topic: String,
    /// By partition, the offset after the last record read.
    next: BTreeMap<i32, i64>,
    /// The partitions whose end has not been met since their last record.
    unfinished: BTreeSet<i32>,
    /// Where those partitions ended that have not been read as far since the last request.
    goals: BTreeMap<i32, i64>,
    guard: Guard,
}

impl Follower {
    pub fn new(publisher: Publisher, probe: Arc<Probe>, topic: String) -> Result<Self, Error> {
        let settings = &publisher.shared.settings;
        let consumer = settings.connection.reader(&settings.group)?;
        let (next, unfinished, goals, guard) = Default::default();
        Ok(Self { publisher, probe, consumer, topic, next, unfinished, goals, guard })
    }

    /// Each request asks for an [`Event::Restored`], once all that is now in the topic has been passed on.
    pub fn follow_state(mut self, requests: &Receiver<u64>) {
        let Publisher { shared, events, .. } = self.publisher.clone();
        let pass_on = |message: &BorrowedMessage| match message.payload().map(StateRecord::decode) {
            Some(Ok(record)) => {
                let rank = Rank::of_state(&record);
                events.send(Event::State(record)).ok();
                Some(rank)
            }
            Some(Err(error)) => {
                let (offset, topic, partition) = (message.offset(), message.topic(), message.partition());
                shared
                    .metrics
                    .state_error(&format!("skipped offset {offset} of {topic} partition {partition}: {error}"));
                None
            }
            None => {
                let name = std::str::from_utf8(message.key()?).ok()?.strip_prefix("progress/")?;
                events.send(Event::Forgotten(Symbol::new(name).ok()?)).ok();
                None
            }
        };
        if let Err(error) = self.follow(requests, pass_on, |epoch| drop(events.send(Event::Restored(epoch)))) {
            shared.fail(Error::Broker(format!(
                "cannot read the topic {} in the group {}: {error}",
                self.topic, shared.settings.group
            )));
        }
    }

    pub fn follow_latest(mut self, requests: &Receiver<u64>) {
        let rank = |message: &BorrowedMessage| Rank::from_header(header(message, RANK)?);
        if let Err(error) = self.follow(requests, rank, drop)
            && self.publisher.shared.extra(Extra::Latest).is_some()
        {
            let topic = &self.topic;
            tracing::warn!(
                "guarding the topic {topic} against older surfaces is left out, as it cannot be read: {error}"
            );
        }
    }

    /// Runs until the requests end, and then reads to the end once more: a repair may be owed.
    fn follow(
        &mut self,
        requests: &Receiver<u64>,
        mut rank: impl FnMut(&BorrowedMessage) -> Option<Rank>,
        mut answer: impl FnMut(u64),
    ) -> KafkaResult<()> {
        let (mut request, mut has_goals, mut is_last) = (Some(0), false, false);
        loop {
            match requests.try_recv() {
                Ok(number) => (request, has_goals) = (Some(number), false),
                Err(TryRecvError::Disconnected) if !is_last => (request, has_goals, is_last) = (Some(0), false, true),
                Err(_) => {}
            }
            if request.is_some() && !has_goals {
                match self.set_goals() {
                    Ok(()) => has_goals = true,
                    Err(_) if is_last => return Ok(()),
                    Err(error) if is_permanent(&error) => return Err(error),
                    Err(error) => tracing::warn!(topic = self.topic, %error, "cannot restore yet"),
                }
            }
            if let Some(number) = request.take_if(|_| has_goals && self.goals.is_empty()) {
                if is_last {
                    self.repair();
                    return Ok(());
                }
                answer(number);
            }
            self.read(Duration::from_millis(if has_goals { 20 } else { 500 }), &mut rank)?;
            if self.unfinished.is_empty() {
                self.repair();
            }
        }
    }

    fn read(&mut self, wait: Duration, rank: &mut impl FnMut(&BorrowedMessage) -> Option<Rank>) -> KafkaResult<()> {
        match self.consumer.poll(wait) {
            Some(Ok(message)) => {
                let (partition, offset) = (message.partition(), message.offset());
                self.guard.see(message.key().unwrap_or_default(), rank(&message), (partition, offset));
                self.next.insert(partition, offset + 1);
                self.unfinished.insert(partition);
                self.goals.retain(|&other, &mut end| other != partition || end > offset + 1);
            }
            // A partition may end in offsets that no consumer is given, such as a transaction's marker.
            Some(Err(KafkaError::PartitionEOF(partition))) => {
                self.unfinished.remove(&partition);
                self.goals.remove(&partition);
            }
            Some(Err(error)) if is_permanent(&error) => return Err(error),
            _ => {}
        }
        Ok(())
    }

    fn set_goals(&mut self) -> KafkaResult<()> {
        let partitions = self.probe.partitions(&self.topic)?;
        let is_any_new = partitions.iter().any(|partition| !self.next.contains_key(partition));
        let starts = self.probe.offsets(&self.topic, &partitions, Offset::Beginning)?;
        self.goals = self.probe.offsets(&self.topic, &partitions, Offset::End)?;
        let mut assignment = TopicPartitionList::new();
        for (partition, start) in starts {
            let next = self.next.entry(partition).or_insert(start);
            *next = start.max(*next);
            assignment.add_partition_offset(&self.topic, partition, Offset::Offset(*next))?;
        }
        self.goals.retain(|partition, end| self.next.get(partition) < Some(end));
        // Assigning anew drops any earlier notice of a partition's end, and brings a fresh one.
        if is_any_new || !self.goals.is_empty() {
            self.consumer.assign(&assignment)?;
            self.unfinished.extend(self.goals.keys());
        }
        Ok(())
    }

    fn repair(&mut self) {
        let places = self.guard.take_displaced();
        if places.is_empty() {
            return;
        }
        let (Publisher { shared, producer, runtime, .. }, topic) = (&self.publisher, &self.topic);
        let again = |message: &BorrowedMessage| Outgoing {
            rank: header(message, RANK).and_then(Rank::from_header).map(Rank::to_header),
            ..Outgoing::protobuf(topic, message.key().unwrap_or_default(), message.payload().map(<[u8]>::to_vec))
        };
        let messages = match tail::fetch(&shared.settings, topic, &places, again) {
            Ok(messages) => messages,
            Err(error) => {
                return shared.metrics.state_error(&format!("older records of {topic} stay in place: {error}"));
            }
        };
        tracing::warn!(topic, records = places.len(), "putting back records that older ones had displaced");
        shared.metrics.repaired(places.len() as u64);
        let sender = producer.clone();
        let sent = runtime.spawn(async move { sender.deliver(messages).await });
        while !sent.is_finished() {
            producer.flush(Duration::from_millis(100));
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}
