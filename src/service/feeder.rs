//! Publishes quotes and markers to the input topic.

use std::{collections::BTreeMap, sync::Mutex, time::Duration};

use rdkafka::{
    ClientContext, Message,
    config::RDKafkaLogLevel,
    error::KafkaError,
    producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext},
    types::RDKafkaErrorCode,
};

use super::{Error, Settings, client::Probe, lock, publisher::content_type, topics};
use crate::wire::{self, Encoding, RECORDS_PER_MESSAGE, Record};

/// How long a message may wait for the broker.
const PATIENCE: Duration = Duration::from_secs(60);
/// More unacknowledged messages than this wait, which bounds the memory of a long history.
const MAX_IN_FLIGHT_BYTES: usize = 32 << 20;

pub struct Feeder {
    producer: BaseProducer<Deliveries>,
    topic: String,
    encoding: Encoding,
    /// Consecutive records of one underlying, which make one message.
    batch: Vec<Record>,
    records_per_message: usize,
    sent_bytes: usize,
}

#[derive(Default)]
struct Deliveries(Mutex<Delivered>);

#[derive(Default)]
struct Delivered {
    ends: BTreeMap<i32, i64>,
    bytes: usize,
    error: Option<KafkaError>,
}

impl ClientContext for Deliveries {
    // A failure that matters fails a delivery, and is reported then.
    fn log(&self, _: RDKafkaLogLevel, _: &str, _: &str) {}
    fn error(&self, _: KafkaError, _: &str) {}
}

impl ProducerContext for Deliveries {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult, (): ()) {
        let mut delivered = lock(&self.0);
        match result {
            Ok(message) => {
                delivered.ends.insert(message.partition(), message.offset() + 1);
                delivered.bytes += message.payload_len();
            }
            Err((error, _)) => delivered.error = delivered.error.take().or(Some(error.clone())),
        }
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
            producer,
            topic,
            encoding,
            batch: Vec::new(),
            records_per_message: RECORDS_PER_MESSAGE,
            sent_bytes: 0,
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
        Ok(lock(&self.producer.context().0).ends.clone())
    }

    fn send_batch(&mut self) -> Result<(), Error> {
        let Some(underlying) = self.batch.first().map(Record::underlying) else { return Ok(()) };
        let payload = wire::encode_records(&self.batch, self.encoding);
        self.batch.clear();
        self.wait_for_room(MAX_IN_FLIGHT_BYTES)?;
        let mut record =
            BaseRecord::to(&self.topic).key(underlying.as_str()).payload(&payload).headers(content_type(self.encoding));
        while let Err((error, unsent)) = self.producer.send(record) {
            if error.rdkafka_error_code() != Some(RDKafkaErrorCode::QueueFull) {
                return Err(self.failure(&error));
            }
            self.producer.poll(Duration::from_millis(10));
            record = unsent;
        }
        self.sent_bytes += payload.len();
        Ok(())
    }

    fn wait_for_room(&self, in_flight_bytes: usize) -> Result<(), Error> {
        let mut wait = Duration::ZERO;
        loop {
            self.producer.poll(wait);
            let delivered = lock(&self.producer.context().0);
            if let Some(error) = &delivered.error {
                return Err(self.failure(error));
            }
            if self.sent_bytes - delivered.bytes <= in_flight_bytes {
                return Ok(());
            }
            wait = Duration::from_millis(2);
        }
    }

    fn failure(&self, error: &KafkaError) -> Error {
        Error::Broker(format!("cannot write to the topic {}: {error}", self.topic))
    }
}
