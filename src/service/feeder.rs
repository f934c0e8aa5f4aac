//! Publishes quotes and markers to the input topic.

use std::{collections::BTreeMap, mem, sync::Mutex, time::Duration};

use rdkafka::{
    ClientContext, Message,
    client::OAuthToken,
    config::RDKafkaLogLevel,
    error::KafkaError,
    producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext, PurgeConfig},
    types::RDKafkaErrorCode,
};

use super::{
    Connection, Error, Settings,
    client::{Log, Probe, lost_sequence},
    lock,
    producer::content_type,
    topics,
};
use crate::{
    market::Symbol,
    wire::{self, Encoding, RECORDS_PER_MESSAGE, Record},
};

/// How long a message may wait for the broker.
const PATIENCE: Duration = Duration::from_secs(60);
/// More unacknowledged messages than this wait, which bounds the memory of a long history.
const MAX_IN_FLIGHT_BYTES: usize = 32 << 20;
/// How many producers in a row may lose their sequence, with nothing acknowledged, before feeding fails.
const MAX_REPLACEMENTS: u32 = 10;

pub struct Feeder {
    connection: Connection,
    producer: BaseProducer<Deliveries>,
    topic: String,
    encoding: Encoding,
    /// Consecutive records of one underlying, which make one message.
    batch: Vec<Record>,
    records_per_message: usize,
    /// Each message's key and payload by its number, kept in case another producer must send it again.
    unacknowledged: BTreeMap<usize, (Symbol, Vec<u8>)>,
    /// The number of the first message that the present producer has not been given.
    next: usize,
    messages: usize,
    sent_bytes: usize,
    acknowledged_bytes: usize,
    replacements: u32,
    ends: BTreeMap<i32, i64>,
}

/// The brokers' answers since they were last taken.
#[derive(Default)]
struct Deliveries(Mutex<Vec<Result<Delivery, KafkaError>>>);

struct Delivery {
    number: usize,
    partition: i32,
    offset: i64,
}

impl ClientContext for Deliveries {
    const ENABLE_REFRESH_OAUTH_TOKEN: bool = true;

    // A failure that matters fails a delivery, and is reported then.
    fn log(&self, _: RDKafkaLogLevel, _: &str, _: &str) {}
    fn error(&self, _: KafkaError, _: &str) {}

    fn generate_oauth_token(&self, config: Option<&str>) -> Result<OAuthToken, Box<dyn std::error::Error>> {
        Log::default().generate_oauth_token(config)
    }
}

impl ProducerContext for Deliveries {
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult, number: usize) {
        lock(&self.0).push(match result {
            Ok(message) => Ok(Delivery { number, partition: message.partition(), offset: message.offset() }),
            Err((error, _)) => Err(error.clone()),
        });
    }
}

impl Feeder {
    /// Connects, and creates the input topic if it is missing and that is allowed.
    pub fn connect(settings: &Settings, encoding: Encoding) -> Result<Self, Error> {
        let topic = settings.topics.quotes.clone();
        let metadata = Probe::new(&settings.connection)?.connect(settings.timeouts.connect, &|| false)?;
        tokio::runtime::Builder::new_current_thread().build()?.block_on(topics::ensure(
            settings,
            &metadata,
            &[&topic],
        ))?;
        let producer = settings.connection.producer(PATIENCE, Deliveries::default())?;
        Ok(Self {
            connection: settings.connection.clone(),
            producer,
            topic,
            encoding,
            batch: Vec::new(),
            records_per_message: RECORDS_PER_MESSAGE,
            unacknowledged: BTreeMap::new(),
            next: 0,
            messages: 0,
            sent_bytes: 0,
            acknowledged_bytes: 0,
            replacements: 0,
            ends: BTreeMap::new(),
        })
    }

    /// Puts fewer records in a message than fit it.
    #[must_use]
    pub fn with_records_per_message(self, records: usize) -> Self {
        Self { records_per_message: records.clamp(1, RECORDS_PER_MESSAGE), ..self }
    }

    pub fn send(&mut self, record: Record) -> Result<(), Error> {
        let is_other = self.batch.first().is_some_and(|first| first.underlying() != record.underlying());
        if is_other || self.batch.len() == self.records_per_message {
            self.send_batch()?;
        }
        self.batch.push(record);
        Ok(())
    }

    /// The bytes of all the messages so far, before compression.
    pub fn sent_bytes(&self) -> usize {
        self.sent_bytes
    }

    /// Waits until the broker has everything, and returns where each partition written to ends.
    pub fn flush(&mut self) -> Result<BTreeMap<i32, i64>, Error> {
        self.send_batch()?;
        self.wait_for_room(0)?;
        Ok(self.ends.clone())
    }

    fn send_batch(&mut self) -> Result<(), Error> {
        let Some(underlying) = self.batch.first().map(Record::underlying) else { return Ok(()) };
        let payload = wire::encode_records(&self.batch, self.encoding);
        self.batch.clear();
        self.sent_bytes += payload.len();
        self.unacknowledged.insert(self.messages, (underlying, payload));
        self.messages += 1;
        self.wait_for_room(MAX_IN_FLIGHT_BYTES)
    }

    fn wait_for_room(&mut self, in_flight_bytes: usize) -> Result<(), Error> {
        let mut wait = Duration::ZERO;
        loop {
            if let Err(error) = self.enqueue().and_then(|()| self.take_answers(wait)) {
                self.replace_producer(&error)?;
            } else if self.sent_bytes - self.acknowledged_bytes <= in_flight_bytes {
                return Ok(());
            }
            wait = Duration::from_millis(2);
        }
    }

    /// Gives the producer, in order, as many of the messages that it lacks as it has room for.
    fn enqueue(&mut self) -> Result<(), KafkaError> {
        for (&number, (underlying, payload)) in self.unacknowledged.range(self.next..) {
            let record = BaseRecord::with_opaque_to(&self.topic, number).key(underlying.as_str()).payload(payload);
            match self.producer.send(record.headers(content_type(self.encoding))) {
                Ok(()) => self.next = number + 1,
                Err((error, _)) if error.rdkafka_error_code() == Some(RDKafkaErrorCode::QueueFull) => break,
                Err((error, _)) => return Err(error),
            }
        }
        Ok(())
    }

    /// Forgets the messages that have been acknowledged, and gives the first failure among the others.
    fn take_answers(&mut self, wait: Duration) -> Result<(), KafkaError> {
        self.producer.poll(wait);
        let (answers, mut result) = (mem::take(&mut *lock(&self.producer.context().0)), Ok(()));
        for answer in answers {
            match answer {
                Ok(Delivery { number, partition, offset }) => {
                    self.acknowledged_bytes += self.unacknowledged.remove(&number).map_or(0, |(_, sent)| sent.len());
                    self.ends.insert(partition, offset + 1);
                    self.replacements = 0;
                }
                Err(error) => result = result.and(Err(error)),
            }
        }
        result
    }

    /// Starts again from the first unacknowledged message, if `error` came of a lost sequence.
    fn replace_producer(&mut self, error: &KafkaError) -> Result<(), Error> {
        if lost_sequence(self.producer.client()).is_none() || self.replacements == MAX_REPLACEMENTS {
            return Err(self.failure(error));
        }
        // The old producer's last acknowledgements save repeats. Its failures are those already known.
        self.producer.purge(PurgeConfig::default().queue().inflight());
        self.take_answers(Duration::from_millis(100)).ok();
        self.producer = self.connection.producer(PATIENCE, Deliveries::default())?;
        (self.next, self.replacements) = (0, self.replacements + 1);
        Ok(())
    }

    fn failure(&self, error: &KafkaError) -> Error {
        Error::Broker(format!("cannot write to the topic {}: {error}", self.topic))
    }
}
