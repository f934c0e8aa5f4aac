//! What commands send beside a running service: orders to it, and surfaces that it did not fit.

use std::time::Duration;

use rdkafka::Message;
use tokio::runtime::Runtime;

use super::{
    Error, Settings, Tail,
    client::Probe,
    producer::{Outgoing, Producer},
    publisher, topics,
};
use crate::{
    fit::Outcome,
    pipeline::Ledger,
    wire::{self, Encoding, Record, state::StateRecord},
};

/// How long messages may wait for the broker.
const PATIENCE: Duration = Duration::from_secs(60);
/// Messages are sent once there are this many.
const MESSAGES_PER_BATCH: usize = 200;

pub struct Courier {
    settings: Settings,
    producer: Producer,
    runtime: Runtime,
    unsent: Vec<Outgoing>,
}

impl Courier {
    /// Connects, and creates those of `topics` that are missing if that is allowed.
    pub fn connect(settings: &Settings, topics: &[&str]) -> Result<Self, Error> {
        let metadata = Probe::new(&settings.connection)?.connect(settings.timeouts.connect, &|| false)?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
        runtime.block_on(topics::ensure(settings, &metadata, topics))?;
        Ok(Self {
            settings: settings.clone(),
            producer: Producer::new(&settings.connection)?,
            runtime,
            unsent: Vec::new(),
        })
    }

    /// Where each name stands, as the state topic has it now. Its θs are left out.
    pub fn ledger(&self) -> Result<Ledger, Error> {
        let mut ledger = Ledger::default();
        for message in Tail::open(&self.settings, &self.settings.topics.state, false)? {
            if let Some(Ok(StateRecord::Underlying { progress, .. })) = message?.payload().map(StateRecord::decode) {
                ledger.apply(StateRecord::Underlying { progress, fitted: None });
            }
        }
        Ok(ledger)
    }

    /// Puts an order on the input topic: in `partition`, or else where its name's key leads.
    pub fn order(&mut self, order: Record, partition: Option<i32>) -> Result<(), Error> {
        let (topic, payload) = (&self.settings.topics.quotes, wire::encode_records(&[order], Encoding::Protobuf));
        self.send(vec![Outgoing { partition, ..Outgoing::protobuf(topic, order.underlying().as_str(), payload) }])
    }

    /// Publishes a day to the four output topics.
    pub fn publish(&mut self, outcome: &Outcome) -> Result<(), Error> {
        self.send(publisher::outputs(&self.settings.topics, outcome))
    }

    /// Waits until the broker has everything.
    pub fn flush(&mut self) -> Result<(), Error> {
        let delivery = self.producer.deliver(std::mem::take(&mut self.unsent));
        let delivered = self.runtime.block_on(async { tokio::time::timeout(PATIENCE, delivery).await });
        delivered.map_err(|_| Error::Broker("the broker has stopped answering".into()))??;
        Ok(())
    }

    fn send(&mut self, messages: Vec<Outgoing>) -> Result<(), Error> {
        self.unsent.extend(messages);
        if self.unsent.len() >= MESSAGES_PER_BATCH { self.flush() } else { Ok(()) }
    }
}
