//! librdkafka's mock broker, with the real consumer and a feeder attached.

use std::{
    io::Write,
    net::SocketAddr,
    sync::{Arc, mpsc},
    time::Duration,
};

use anyhow::{Context, bail};
use rdkafka::{Message, mocking::MockCluster, producer::DefaultProducerContext};

use crate::{
    cli::{
        config::{Config, coded},
        exit::{Exit, OrExit},
    },
    market::Quote,
    pipeline::{Fitted, Rules},
    service::{Feeder, Options, Service, Settings, Stop, Tail},
    wire::{DeadLetter, Encoding, Record},
};

/// The mock keeps 5 MiB a partition and drops the oldest silently, so the feed is never let
/// further ahead of the consumer than this and one message.
const MAX_UNREAD_BYTES: usize = 3 << 20;
const PARTITIONS: i32 = 4;

pub(super) struct Rig {
    service: Option<Service>,
    feeder: Feeder,
    settings: Settings,
    stop: Stop,
    published: mpsc::Receiver<Fitted>,
    read_bytes: usize,
    /// Last, so that it outlives its clients.
    _cluster: MockCluster<'static, DefaultProducerContext>,
}

impl Rig {
    pub fn start(config: &Config, metrics: SocketAddr) -> anyhow::Result<Self> {
        let cluster = MockCluster::new(1).context("cannot start the embedded broker")?;
        let mut settings = config.service_settings(&cluster.bootstrap_servers()).or_exit(Exit::Usage)?;
        settings.metrics = Some(metrics);
        // The mock holds a classic group's first rebalance for three seconds, and a fetch for all of its wait.
        let properties = [("group.protocol", "consumer"), ("fetch.wait.max.ms", "10")];
        settings.connection.properties.extend(properties.map(|(key, value)| (key.to_owned(), value.to_owned())));
        for (_, topic) in settings.topics.all() {
            cluster.create_topic(&topic, PARTITIONS, 1)?;
        }

        // Today's date must not matter, or recent files would give other surfaces than in `fit`.
        let mut rules = Rules::clone(&config.rules);
        (rules.closing.grace, rules.closing.future_tolerance) = (Duration::MAX, Duration::MAX);
        (rules.closing.retire_after, rules.is_history, rules.regroup) = (Duration::MAX, true, false);
        let (sender, published) = mpsc::channel();
        let observer = Arc::new(move |fitted| drop(sender.send(fitted)));
        let options = Options { rules: Arc::new(rules), observer: Some(observer), ..config.service_options() };
        let stop = Stop::default();
        let service = Some(coded(Service::start(settings.clone(), options, stop.clone()))?);
        let feeder = coded(Feeder::connect(&settings, Encoding::Protobuf))?;
        Ok(Self { service, feeder, settings, stop, published, read_bytes: 0, _cluster: cluster })
    }

    pub fn send(&mut self, quote: Quote) -> anyhow::Result<()> {
        self.send_record(Record::Quote(quote))
    }

    /// Sends a day's markers, and returns what the consumer published, in the order of `fit`.
    pub fn end_day(&mut self, markers: Vec<Record>) -> anyhow::Result<Vec<Fitted>> {
        if markers.is_empty() {
            return Ok(Vec::new());
        }
        markers.into_iter().try_for_each(|marker| self.send_record(marker))?;
        self.catch_up()?;
        let mut published: Vec<Fitted> = self.published.try_iter().collect();
        published.sort_by_key(|fitted| (fitted.outcome.surface.quote_date, fitted.outcome.surface.underlying));
        Ok(published)
    }

    /// How many dead letters the broker holds, and one of them.
    pub fn dead_letters(&mut self) -> anyhow::Result<Option<(usize, DeadLetter)>> {
        let mut letters = coded(Tail::open(&self.settings, &self.settings.topics.dead_letters, false))?;
        let Some(first) = coded(letters.next().transpose())? else { return Ok(None) };
        Ok(Some((1 + letters.map_while(Result::ok).count(), DeadLetter::decode(first.payload().unwrap_or_default())?)))
    }

    /// Says where to point other programs, and serves them until a signal.
    pub fn stay(mut self, out: &mut impl Write) -> anyhow::Result<()> {
        let Some(service) = self.service.take() else { return Ok(()) };
        self.stop.set_on_signals()?;
        // Nobody is left to take what is published from now on.
        self.published = mpsc::channel().1;
        let (brokers, topic) = (&self.settings.connection.brokers, &self.settings.topics.surfaces_arrow);
        writeln!(out, "\nstaying up until Ctrl-C; try")?;
        writeln!(out, "  rectivol tail surfaces --brokers {brokers}")?;
        writeln!(out, "  kcat -b {brokers} -t {topic} -C -e -f '%k %S bytes\\n'")?;
        if let Some(address) = service.metrics_address() {
            writeln!(out, "  curl http://{address}/metrics")?;
        }
        out.flush()?;
        coded(service.wait())
    }

    pub fn stop(mut self) -> anyhow::Result<()> {
        coded(self.service.take().map_or(Ok(()), Service::stop))
    }

    fn send_record(&mut self, record: Record) -> anyhow::Result<()> {
        coded(self.feeder.send(record))?;
        if self.feeder.sent_bytes() - self.read_bytes > MAX_UNREAD_BYTES {
            self.catch_up()?;
        }
        Ok(())
    }

    /// Waits until the consumer has read all that was sent, and published all that it closed.
    fn catch_up(&mut self) -> anyhow::Result<()> {
        let ends = coded(self.feeder.flush())?;
        self.read_bytes = self.feeder.sent_bytes();
        let is_done = |service: &Service| service.wait_until(|status| status.has_read(&ends) && status.is_idle());
        if let Some(stopped) = self.service.take_if(|service| !is_done(service)) {
            coded(stopped.stop())?;
            bail!("the consumer stopped early");
        }
        Ok(())
    }
}
