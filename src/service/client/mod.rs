//! librdkafka clients: the defaults of each kind, and their logs.

mod probe;
mod properties;
mod token;

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use rdkafka::{
    ClientContext,
    admin::AdminClient,
    client::{Client, OAuthToken},
    config::{FromClientConfigAndContext, RDKafkaLogLevel},
    consumer::{BaseConsumer, ConsumerContext},
    error::KafkaError,
    producer::FutureProducer,
    types::RDKafkaErrorCode,
};

pub(super) use self::probe::*;
use super::{Connection, Error, lock};

/// The largest state record. A kernel's θ has a number per contract, and can pass 1 MB.
pub(super) const MAX_STATE_BYTES: &str = "16777216";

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

const PRODUCER: [(&str, &str); 6] = [
    ("enable.idempotence", "true"),
    // A broker takes any sequence number from a producer that is new to a partition. If it refuses a first
    // batch, not yet being the leader, and takes the second, librdkafka reports both as delivered.
    ("max.in.flight.requests.per.connection", "1"),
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
    const ENABLE_REFRESH_OAUTH_TOKEN: bool = true;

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

    fn generate_oauth_token(&self, config: Option<&str>) -> Result<OAuthToken, Box<dyn std::error::Error>> {
        Ok(token::read(config).inspect_err(|fault| tracing::warn!("{fault}"))?)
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

/// Why a producer will fail every send from now on, if a new one would not: the broker has lost its sequence.
pub(super) fn lost_sequence<C: ClientContext>(producer: &Client<C>) -> Option<String> {
    use RDKafkaErrorCode::{InvalidProducerEpoch, OutOfOrderSequenceNumber, UnknownProducerId};
    let (code, reason) = producer.fatal_error()?;
    matches!(code, OutOfOrderSequenceNumber | UnknownProducerId | InvalidProducerEpoch).then_some(reason)
}

impl Connection {
    /// Checks the user's properties, and the files that they name, without connecting.
    pub fn check(&self) -> Result<(), Error> {
        // librdkafka loads certificates and keys, and looks for contradictions, only as it makes a client.
        let mut unconnected = self.clone();
        unconnected.brokers.clear();
        unconnected.member("check", Log::default())?;
        unconnected.producer::<_, FutureProducer<Log>>(Duration::ZERO, Log::default()).map(drop)?;
        self.token_url().map_or(Ok(()), |url| token::read(Some(url)).map(drop).map_err(Error::Setting))
    }

    /// The consumer that shares the input with the group's other members.
    pub(super) fn member<C: ConsumerContext>(&self, group: &str, context: C) -> Result<BaseConsumer<C>, Error> {
        // A new owner unpacks the first fetch of every partition before it can skip to their checkpoints.
        let mut defaults = [&CONSUMER[..], &[("group.id", group), ("max.partition.fetch.bytes", "262144")]].concat();
        // Under the newer protocol the broker assigns, and always cooperatively.
        if !self.get("group.protocol").is_some_and(|protocol| protocol.eq_ignore_ascii_case("consumer")) {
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

    /// An admin client, for one short task: its OAuth token, if it has one, is never renewed.
    pub(super) fn admin(&self, defaults: &[(&str, &str)]) -> Result<AdminClient<Log>, Error> {
        let admin: AdminClient<Log> = self.create(defaults, Log::default())?;
        if let Some(url) = self.token_url() {
            token::hand_to(admin.inner(), url).map_err(Error::Setting)?;
        }
        Ok(admin)
    }

    pub(super) fn create<C: ClientContext, T: FromClientConfigAndContext<C>>(
        &self,
        defaults: &[(&str, &str)],
        context: C,
    ) -> Result<T, Error> {
        let defaults = [&COMMON[..], defaults].concat();
        self.config(&defaults)?.create_with_context(context).map_err(properties::setting_error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::service::Settings;

    #[test]
    fn a_producer_has_one_request_in_flight_and_waits_for_every_replica() {
        let config = Settings::new("").connection.config(&PRODUCER).unwrap().create_native_config().unwrap();
        assert_eq!(["max.in.flight", "acks"].map(|key| config.get(key).unwrap()), ["1", "-1"]);
    }
}
