//! The poll loop: group membership, pausing and commits. It never waits for a fit.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use jiff::Timestamp;
use rdkafka::{
    ClientContext, Offset, TopicPartitionList,
    client::OAuthToken,
    config::RDKafkaLogLevel,
    consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext, Rebalance},
    error::{KafkaError, KafkaResult},
    types::RDKafkaErrorCode,
};

use super::{
    Error, Shared,
    client::{Log, is_permanent, partition_list},
    engine::Engine,
    lock,
    producer::Producer,
};

/// Between two looks at the workers and the clock, at most this much is read.
const MESSAGES_PER_TURN: usize = 2_000;
const BYTES_PER_TURN: usize = 4 << 20;

const TICK: Duration = Duration::from_millis(500);
/// The first assignment comes sooner than this, if there is to be one.
const JOIN_PATIENCE: Duration = Duration::from_secs(3);
/// Unchanged offsets are committed again this often, in case a commit failed.
const RECOMMIT: Duration = Duration::from_secs(30);

/// The engine lives in the consumer's context, because a revoke has to drain it from a callback.
pub(super) struct Member {
    pub engine: Mutex<Engine>,
    pub shared: Arc<Shared>,
    pub log: Log,
}

impl ClientContext for Member {
    const ENABLE_REFRESH_OAUTH_TOKEN: bool = true;

    fn generate_oauth_token(&self, config: Option<&str>) -> Result<OAuthToken, Box<dyn std::error::Error>> {
        self.log.generate_oauth_token(config)
    }

    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.log.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.log.error(error, reason);
    }
}

impl ConsumerContext for Member {
    fn pre_rebalance(&self, consumer: &BaseConsumer<Self>, rebalance: &Rebalance) {
        let numbers =
            |list: &TopicPartitionList| list.elements().iter().map(|element| element.partition()).collect::<Vec<_>>();
        match rebalance {
            Rebalance::Assign(list) => lock(&self.engine).assign(&numbers(list)),
            Rebalance::Revoke(list) => self.give_up(consumer, &numbers(list)),
            Rebalance::Error(error) => tracing::warn!(%error, "a rebalance failed"),
        }
    }

    fn commit_callback(&self, result: KafkaResult<()>, _: &TopicPartitionList) {
        if let Err(error) = result {
            tracing::warn!(%error, "a commit failed; the next owner would only read more again");
        }
    }
}

impl Member {
    fn topic(&self) -> &str {
        &self.shared.input
    }

    fn give_up(&self, consumer: &BaseConsumer<Self>, partitions: &[i32]) {
        let mut engine = lock(&self.engine);
        // Partitions that were lost have another owner already.
        if !consumer.assignment_lost() {
            engine.drain(partitions, self.shared.settings.timeouts.drain);
            self.commit(consumer, &mut engine, false);
        }
        let is_paused = |number: &i32| engine.partitions.get(number).is_some_and(|partition| partition.is_paused);
        let paused: Vec<i32> = partitions.iter().copied().filter(is_paused).collect();
        self.set_paused(consumer, &paused, false);
        engine.release(partitions);
    }

    /// A commit only shortens a replay, so it is never waited for.
    fn commit(&self, consumer: &BaseConsumer<Self>, engine: &mut Engine, unchanged_too: bool) {
        let mut offsets = TopicPartitionList::new();
        for (&number, partition) in &mut engine.partitions {
            let safe = partition.pipeline.as_ref().and_then(|pipeline| pipeline.safe_offset());
            if let Some(offset) = safe.filter(|_| unchanged_too || safe != partition.committed) {
                partition.committed = safe;
                offsets.add_partition_offset(self.topic(), number, Offset::Offset(offset)).ok();
            }
        }
        if offsets.count() > 0 {
            self.commit_callback(consumer.commit(&offsets, CommitMode::Async), &offsets);
        }
    }

    fn apply_back_pressure(&self, consumer: &BaseConsumer<Self>, engine: &mut Engine) {
        let pause = engine.is_paused;
        let changed = engine.partitions.iter().filter(|(_, partition)| partition.is_paused != pause);
        if self.set_paused(consumer, &changed.map(|(&number, _)| number).collect::<Vec<_>>(), pause) {
            engine.partitions.values_mut().for_each(|partition| partition.is_paused = pause);
        }
    }

    fn set_paused(&self, consumer: &BaseConsumer<Self>, partitions: &[i32], pause: bool) -> bool {
        if partitions.is_empty() {
            return false;
        }
        let list = partition_list(self.topic(), partitions, Offset::Invalid);
        let result = if pause { consumer.pause(&list) } else { consumer.resume(&list) };
        result.inspect_err(|error| tracing::warn!(%error, pause, "cannot pause or resume")).is_ok()
    }

    /// Reads what has arrived, waiting up to `wait` for the first message. Says whether it left any.
    fn read(&self, consumer: &BaseConsumer<Self>, wait: Duration) -> Result<bool, Error> {
        let (now, mut bytes) = (Timestamp::now(), 0);
        for count in 0..MESSAGES_PER_TURN {
            match consumer.poll(if count == 0 { wait } else { Duration::ZERO }) {
                Some(Ok(message)) => {
                    bytes += message.payload_len();
                    if !lock(&self.engine).receive(&message, now) || bytes > BYTES_PER_TURN {
                        break;
                    }
                }
                Some(Err(KafkaError::PartitionEOF(number))) => {
                    lock(&self.engine).partitions.entry(number).and_modify(|partition| partition.at_end = true);
                }
                Some(Err(error)) if is_permanent(&error) => {
                    let (topic, group) = (self.topic(), &self.shared.settings.group);
                    return Err(Error::Broker(format!("cannot read the topic {topic} in the group {group}: {error}")));
                }
                // librdkafka has logged these, and reconnects by itself.
                Some(Err(KafkaError::MessageConsumption(
                    RDKafkaErrorCode::AllBrokersDown | RDKafkaErrorCode::BrokerTransportFailure,
                ))) => {}
                Some(Err(error)) => tracing::warn!(%error, topic = self.topic(), "the consumer will try again"),
                None => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Skips what a checkpoint has summed up. If the seek fails, those messages are read and passed over.
    fn seek(&self, consumer: &BaseConsumer<Self>, engine: &mut Engine) {
        for (&number, partition) in &mut engine.partitions {
            if let Some(offset) = partition.seek_to.take()
                && let Err(error) = consumer.seek(self.topic(), number, Offset::Offset(offset), Duration::from_secs(1))
            {
                tracing::warn!(%error, partition = number, "cannot skip to the checkpoint");
            }
        }
    }

    /// Under the newer protocol a member that is given no partition hears nothing at all. It has
    /// joined if the group's coordinator answers it.
    fn is_spare(&self, consumer: &BaseConsumer<Self>) -> bool {
        let protocol = self.shared.settings.connection.get("group.protocol");
        protocol.is_some_and(|protocol| protocol.eq_ignore_ascii_case("consumer"))
            && consumer.committed_offsets(partition_list(self.topic(), &[0], Offset::Invalid), TICK).is_ok()
    }
}

/// Consumes until told to stop, then drains, commits and leaves the group.
pub(super) fn run(consumer: BaseConsumer<Member>, producer: &Producer) {
    let member = consumer.context().clone();
    if let Err(error) = consume(&consumer, &member) {
        member.shared.fail(error);
    }
    let partitions: Vec<i32> = lock(&member.engine).partitions.keys().copied().collect();
    member.give_up(&consumer, &partitions);
    // What is still queued may be older than another owner's, and the followers must see it to put that right.
    producer.flush(TICK);
    lock(&member.engine).close();
}

fn consume(consumer: &BaseConsumer<Member>, member: &Member) -> Result<(), Error> {
    let topic = member.topic();
    consumer.subscribe(&[topic]).map_err(|error| Error::Broker(format!("cannot subscribe to {topic}: {error}")))?;
    let (mut ticked, mut recommitted, mut is_idle) = (Instant::now(), Instant::now(), true);
    let subscribed = Instant::now();
    while !member.shared.stop.is_set() {
        let has_more = member.read(consumer, Duration::from_millis(if is_idle { 50 } else { 2 }))?;
        let (mut engine, is_tick) = (lock(&member.engine), ticked.elapsed() >= TICK);
        if is_tick {
            if !engine.has_joined() && subscribed.elapsed() > JOIN_PATIENCE && member.is_spare(consumer) {
                engine.assign(&[]);
            }
            for element in consumer.position().iter().flat_map(TopicPartitionList::elements) {
                if let (Some(partition), Offset::Offset(offset)) =
                    (engine.partitions.get_mut(&element.partition()), element.offset())
                {
                    partition.position = Some(offset);
                }
            }
            engine.tick(Timestamp::now());
            let unchanged_too = recommitted.elapsed() >= RECOMMIT;
            member.commit(consumer, &mut engine, unchanged_too);
            ticked = Instant::now();
            recommitted = if unchanged_too { ticked } else { recommitted };
        }
        engine.step(has_more && !is_tick);
        member.seek(consumer, &mut engine);
        member.apply_back_pressure(consumer, &mut engine);
        is_idle = engine.is_idle();
    }
    Ok(())
}
