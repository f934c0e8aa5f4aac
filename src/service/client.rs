//! librdkafka clients: their defaults, their logs, and the first contact with a broker.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use rdkafka::{
    ClientConfig, ClientContext, Offset, TopicPartitionList,
    config::{FromClientConfigAndContext, RDKafkaLogLevel},
    consumer::{BaseConsumer, Consumer, ConsumerContext},
    error::{KafkaError, KafkaResult},
    metadata::Metadata,
    types::RDKafkaErrorCode,
};

use super::{Connection, Error, lock};

/// The largest state record. A kernel's θ has a number per contract, and can pass 1 MB.
pub(super) const MAX_STATE_BYTES: &str = "16777216";

/// The delivery guarantee rests on these, so they take no other value.
const FIXED: [(&str, &[&str]); 6] = [
    ("enable.auto.commit", &["false"]),
    ("enable.partition.eof", &["true"]),
    ("acks", &["all", "-1"]),
    ("request.required.acks", &["all", "-1"]),
    ("delivery.report.only.error", &["false"]),
    ("transactional.id", &[]),
];

const COMMON: [(&str, &str); 4] = [
    ("client.id", "rectivol"),
    ("reconnect.backoff.max.ms", "2000"),
    // So that added partitions are found within half a minute.
    ("topic.metadata.refresh.interval.ms", "30000"),
    ("socket.keepalive.enable", "true"),
];

const CONSUMER: [(&str, &str); 7] = [
    ("enable.auto.commit", "false"),
    // Offsets are committed by name, so librdkafka need not store one for every message.
    ("enable.auto.offset.store", "false"),
    ("enable.partition.eof", "true"),
    ("auto.offset.reset", "earliest"),
    ("fetch.wait.max.ms", "100"),
    // The default sleeps for a second whenever the local queue is full.
    ("fetch.queue.backoff.ms", "10"),
    ("receive.message.max.bytes", "268435456"),
];

const PRODUCER: [(&str, &str); 5] = [
    ("enable.idempotence", "true"),
    ("partitioner", "murmur2_random"),
    ("compression.type", "lz4"),
    ("message.max.bytes", MAX_STATE_BYTES),
    // With the limit above, a batch would otherwise outgrow what other topics take.
    ("batch.size", "900000"),
];

/// Passes librdkafka's log on, and keeps its last error to explain a failure with.
#[derive(Debug, Clone, Default)]
pub(super) struct Log {
    last_error: Arc<Mutex<Option<String>>>,
}

impl ClientContext for Log {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        match level {
            // Every client is given all of the user's properties, also those meant for another kind.
            _ if facility == "CONFWARN" => {}
            RDKafkaLogLevel::Debug | RDKafkaLogLevel::Info | RDKafkaLogLevel::Notice => {
                tracing::debug!(target: "librdkafka", facility, "{message}");
            }
            _ if is_repeat(facility) => {}
            _ => tracing::warn!(target: "librdkafka", facility, "{message}"),
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown) {
            *lock(&self.last_error) = Some(reason.to_owned());
        }
    }
}

impl ConsumerContext for Log {}

/// Whether any client has warned of this kind of thing lately. In an outage each would many times a second.
fn is_repeat(facility: &str) -> bool {
    static WARNED: Mutex<BTreeMap<String, Instant>> = Mutex::new(BTreeMap::new());
    let mut warned = lock(&WARNED);
    let is_repeat = warned.get(facility).is_some_and(|last| last.elapsed() < Duration::from_secs(10));
    if !is_repeat {
        warned.insert(facility.to_owned(), Instant::now());
    }
    is_repeat
}

impl Connection {
    /// Checks the user's properties without connecting.
    pub fn check(&self) -> Result<(), Error> {
        for (key, allowed) in FIXED {
            if self.properties.get(key).is_some_and(|value| !allowed.contains(&value.as_str())) {
                return Err(Error::Setting(format!(
                    "the Kafka property {key} cannot be changed: delivery depends on it"
                )));
            }
        }
        self.config(&[]).create_native_config().map(drop).map_err(setting_error)
    }

    /// The consumer that shares the input with the group's other members.
    pub(super) fn member<C: ConsumerContext>(&self, group: &str, context: C) -> Result<BaseConsumer<C>, Error> {
        let mut defaults = [&CONSUMER[..], &[("group.id", group)]].concat();
        // Under the newer protocol the broker assigns, and always cooperatively.
        if self.properties.get("group.protocol").is_none_or(|protocol| protocol != "consumer") {
            defaults.push(("partition.assignment.strategy", "cooperative-sticky"));
        }
        self.create(&defaults, context)
    }

    /// A consumer that is assigned its partitions. It names a group, but neither joins nor commits.
    pub(super) fn reader(&self, group: &str) -> Result<BaseConsumer<Log>, Error> {
        self.create(&[&CONSUMER[..], &[("group.id", group)]].concat(), Log::default())
    }

    pub(super) fn producer<C: ClientContext, P: FromClientConfigAndContext<C>>(
        &self,
        message_timeout: Duration,
        context: C,
    ) -> Result<P, Error> {
        let timeout = message_timeout.as_millis().to_string();
        self.create(&[&PRODUCER[..], &[("message.timeout.ms", &timeout)]].concat(), context)
    }

    pub(super) fn create<C: ClientContext, T: FromClientConfigAndContext<C>>(
        &self,
        defaults: &[(&str, &str)],
        context: C,
    ) -> Result<T, Error> {
        self.check()?;
        self.config(defaults).create_with_context(context).map_err(setting_error)
    }

    fn config(&self, defaults: &[(&str, &str)]) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.brokers);
        // Properties are applied in no order, so a default must not stand beside its alias.
        let aliases = [("compression.type", "compression.codec"), ("message.timeout.ms", "delivery.timeout.ms")];
        let is_overridden =
            |key| aliases.iter().any(|&(name, alias)| name == key && self.properties.contains_key(alias));
        for &(key, value) in COMMON.iter().chain(defaults).filter(|(key, _)| !is_overridden(*key)) {
            config.set(key, value);
        }
        config.extend(self.properties.clone());
        let is_debugging = self.properties.contains_key("debug");
        config.set_log_level(if is_debugging { RDKafkaLogLevel::Debug } else { RDKafkaLogLevel::Warning });
        config
    }
}

/// rdkafka's own message would show the value, which may be a password under a misspelt key.
fn setting_error(error: KafkaError) -> Error {
    Error::Setting(match error {
        KafkaError::ClientConfig(_, fault, key, _) => format!("the Kafka property {key} is wrong: {}", fault.trim()),
        other => format!("the Kafka properties are wrong: {other}"),
    })
}

/// Asks the brokers questions, on a connection that no fetch is waiting on.
pub(super) struct Probe {
    client: BaseConsumer<Log>,
    brokers: String,
}

impl Probe {
    const PATIENCE: Duration = Duration::from_secs(5);

    pub fn new(connection: &Connection) -> Result<Self, Error> {
        Ok(Self { client: connection.create(&[], Log::default())?, brokers: connection.brokers.clone() })
    }

    /// The cluster's metadata, as soon as a broker gives it. Fails at the timeout, or once `give_up`.
    pub fn connect(&self, timeout: Duration, give_up: &dyn Fn() -> bool) -> Result<Metadata, Error> {
        let (started, mut patience) = (Instant::now(), Duration::from_secs(1));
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

pub(super) fn partitions_in(metadata: &Metadata, topic: &str) -> KafkaResult<Vec<i32>> {
    let unknown = KafkaError::MetadataFetch(RDKafkaErrorCode::UnknownTopicOrPartition);
    let found = metadata.topics().iter().find(|found| found.name() == topic).ok_or(unknown)?;
    match found.error() {
        Some(error) => Err(KafkaError::MetadataFetch(error.into())),
        None => Ok(found.partitions().iter().map(|partition| partition.id()).collect()),
    }
}

pub(super) fn partition_list(topic: &str, partitions: &[i32], offset: Offset) -> TopicPartitionList {
    let mut list = TopicPartitionList::new();
    for &partition in partitions {
        // Only a negative number is not an offset, and none is passed.
        list.add_partition_offset(topic, partition, offset).ok();
    }
    list
}

/// Whether a consumer's error will stay until somebody acts. librdkafka retries all the others.
pub(super) fn is_permanent(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{
        ClusterAuthorizationFailed, GroupAuthorizationFailed, InconsistentGroupProtocol, InvalidGroupId,
        InvalidSessionTimeout, TopicAuthorizationFailed,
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
            )
        )
}
