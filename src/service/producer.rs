//! The service's producer, which is replaced if the broker loses track of its sequence numbers.
//!
//! That can follow a broker's restart or an unclean election, and librdkafka then fails every send
//! for good. A new producer starts a new sequence, at the price of a possible repeat.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use rdkafka::{
    producer::{FutureProducer, Producer as _, PurgeConfig},
    types::RDKafkaErrorCode::{InvalidProducerEpoch, OutOfOrderSequenceNumber, UnknownProducerId},
};

use super::{Error, Shared, client::Log, lock};

pub(super) type Client = Arc<FutureProducer<Log>>;

pub(super) struct Producer {
    shared: Arc<Shared>,
    client: Mutex<Client>,
}

impl Producer {
    pub fn new(shared: Arc<Shared>) -> Result<Self, Error> {
        Ok(Self { client: Mutex::new(connect(&shared)?), shared })
    }

    pub fn client(&self) -> Client {
        lock(&self.client).clone()
    }

    /// Whether `used` has lost its sequence, and another client has taken its place.
    pub fn replaces(&self, used: &Client) -> bool {
        let Some((OutOfOrderSequenceNumber | UnknownProducerId | InvalidProducerEpoch, reason)) =
            used.client().fatal_error()
        else {
            return false;
        };
        let mut current = lock(&self.client);
        if Arc::ptr_eq(&current, used) {
            let Ok(client) = connect(&self.shared) else { return false };
            tracing::warn!(reason, "the producer lost its sequence, and was replaced");
            *current = client;
            // Its other sends would wait for ever. Failed, they are repeated on the new client.
            used.purge(PurgeConfig::default().queue().inflight().non_blocking());
        }
        true
    }
}

fn connect(shared: &Shared) -> Result<Client, Error> {
    // With no timeout, an outage holds messages back for as long as it lasts and keeps their order.
    Ok(Arc::new(shared.settings.connection.producer(Duration::ZERO, Log::default())?))
}
