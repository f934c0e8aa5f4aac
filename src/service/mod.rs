//! Kafka, workers, metrics, health and shutdown.
//!
//! One thread polls the consumer and owns every pipeline. Fits run on workers, and sends and HTTP
//! on tokio; all of them answer the polling thread through one channel.

mod client;
mod consumer;
mod engine;
mod feeder;
mod http;
mod letters;
mod metrics;
mod partition;
mod producer;
mod publisher;
mod settings;
mod stop;
mod tail;
mod topics;
mod watch;

use std::{
    collections::BTreeMap,
    io,
    net::SocketAddr,
    num::NonZero,
    sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

pub use feeder::Feeder;
pub use settings::{Connection, Settings, Timeouts, Topics};
pub use stop::Stop;
pub use tail::Tail;
use tokio::{net::TcpListener, runtime::Runtime};

use self::{
    client::{Log, Probe},
    consumer::Member,
    engine::Engine,
    metrics::Metrics,
    publisher::Publisher,
    watch::StateReader,
};
use crate::{
    pipeline::{Fitted, Fitter, Rules},
    pool,
};

/// After the drain, how long leaving the group may take. rdkafka itself would wait for ever.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(5);

/// Why the service cannot go on, by who can mend it.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Setting(String),
    #[error("{0}")]
    Broker(String),
    #[error(transparent)]
    System(#[from] io::Error),
}

/// Is given each day once the broker has acknowledged its outputs.
pub type Observer = Arc<dyn Fn(Fitted) + Send + Sync>;

/// What the service does with the quotes.
#[derive(Clone)]
pub struct Options {
    pub rules: Arc<Rules>,
    pub threads: NonZero<usize>,
    pub fitter: Fitter,
    pub observer: Option<Observer>,
}

impl Options {
    pub fn new(rules: Arc<Rules>) -> Self {
        Self { rules, threads: pool::default_threads(), fitter: crate::fit::fit, observer: None }
    }
}

/// The service as of the poll loop's last turn.
#[derive(Debug, Clone)]
pub struct Status {
    pub turned: Instant,
    /// Connected, in the group, and every assigned partition restored.
    pub is_ready: bool,
    pub is_paused: bool,
    pub open_chains: usize,
    pub open_contracts: usize,
    pub pending_chains: usize,
    pub partitions: BTreeMap<i32, PartitionStatus>,
}

#[derive(Debug, Clone, Copy)]
pub struct PartitionStatus {
    /// The offset after the last message read.
    pub read_to: Option<i64>,
    pub backlog: u64,
    /// Whether all that was read and closed is published and saved.
    pub is_idle: bool,
}

impl Status {
    /// Whether each of these partitions has been read to its offset.
    pub fn has_read(&self, ends: &BTreeMap<i32, i64>) -> bool {
        ends.iter()
            .all(|(number, &end)| self.partitions.get(number).is_some_and(|partition| partition.read_to >= Some(end)))
    }

    pub fn is_idle(&self) -> bool {
        self.partitions.values().all(|partition| partition.is_idle)
    }
}

/// What all of the service's threads see.
struct Shared {
    settings: Settings,
    options: Options,
    metrics: Metrics,
    status: Mutex<Status>,
    stop: Stop,
    error: Mutex<Option<Error>>,
}

impl Shared {
    fn status(&self) -> Status {
        lock(&self.status).clone()
    }

    /// Stops the service. The first error is the one reported.
    fn fail(&self, error: Error) {
        lock(&self.error).get_or_insert(error);
        self.stop.set();
    }

    fn has_failed(&self) -> bool {
        lock(&self.error).is_some()
    }
}

/// A running consumer.
pub struct Service {
    shared: Arc<Shared>,
    poller: JoinHandle<()>,
    metrics_address: Option<SocketAddr>,
    runtime: Option<Runtime>,
}

impl Service {
    /// Checks the settings and starts listening; connecting goes on in the background. The
    /// service runs until `stop` is set, and sets it itself if it fails.
    pub fn start(settings: Settings, options: Options, stop: Stop) -> Result<Self, Error> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let listen = |address| {
            let fault =
                |error| Error::Setting(format!("cannot serve metrics on {address}: {error}; give another --metrics"));
            runtime.block_on(TcpListener::bind(address)).map_err(fault)
        };
        let listener = settings.metrics.map(listen).transpose()?;
        let metrics_address = listener.as_ref().map(TcpListener::local_addr).transpose()?;
        let status = Mutex::new(Status {
            turned: Instant::now(),
            is_ready: false,
            is_paused: false,
            open_chains: 0,
            open_contracts: 0,
            pending_chains: 0,
            partitions: BTreeMap::new(),
        });
        let metrics = Metrics::new(options.rules.clone(), settings.labelled_underlyings);
        let shared = Arc::new(Shared { settings, options, metrics, status, stop, error: Mutex::default() });
        if let Some(listener) = listener {
            runtime.spawn(http::serve(listener, shared.clone()));
        }

        let (probe, handle, own) = (Probe::new(&shared.settings.connection)?, runtime.handle().clone(), shared.clone());
        let poller = thread::Builder::new().name("poll".into()).spawn(move || {
            // A start that was interrupted has not failed.
            if let Err(error) = run(&own, probe, &handle)
                && !own.stop.is_set()
            {
                own.fail(error);
            }
        })?;
        Ok(Self { shared, poller, metrics_address, runtime: Some(runtime) })
    }

    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.metrics_address
    }

    pub fn status(&self) -> Status {
        self.shared.status()
    }

    /// Waits until `is_done`, and says whether that came before the service stopped.
    pub fn wait_until(&self, mut is_done: impl FnMut(&Status) -> bool) -> bool {
        while !is_done(&self.status()) {
            if self.has_stopped() {
                return false;
            }
            thread::sleep(Duration::from_millis(2));
        }
        true
    }

    /// Runs until stopped.
    pub fn wait(self) -> Result<(), Error> {
        while !self.has_stopped() {
            thread::sleep(Duration::from_millis(50));
        }
        self.stop()
    }

    /// Publishes what has closed and leaves the group, within a deadline even if no broker answers.
    pub fn stop(self) -> Result<(), Error> {
        let ended_by_itself = self.poller.is_finished() && !self.shared.stop.is_set();
        self.shared.stop.set();
        let (started, timeout) = (Instant::now(), self.shared.settings.timeouts.drain.saturating_add(LEAVE_TIMEOUT));
        while !self.poller.is_finished() && started.elapsed() < timeout {
            thread::sleep(Duration::from_millis(5));
        }
        match lock(&self.shared.error).take() {
            Some(error) => Err(error),
            None if ended_by_itself => Err(io::Error::other("the poll loop panicked").into()),
            None => Ok(()),
        }
    }

    fn has_stopped(&self) -> bool {
        self.shared.stop.is_set() || self.poller.is_finished()
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.shared.stop.set();
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

fn run(shared: &Arc<Shared>, probe: Probe, runtime: &tokio::runtime::Handle) -> Result<(), Error> {
    let Settings { connection, group, topics, timeouts, .. } = &shared.settings;
    let metadata = probe.connect(timeouts.connect, &|| shared.stop.is_set())?;
    // A misspelt input topic, if created, would leave the service waiting in good health for ever.
    if topics.quotes != Topics::default().quotes && client::partitions_in(&metadata, &topics.quotes).is_err() {
        return Err(Error::Broker(format!("the input topic {} does not exist; check topics.quotes", topics.quotes)));
    }
    runtime.block_on(topics::ensure(&shared.settings, &metadata, &topics.all().map(|(_, topic)| topic)))?;
    runtime.spawn(topics::warn_unless_compacted(shared.settings.clone()));

    let ((events, inbox), (restore_requests, requests)) = (mpsc::channel(), mpsc::channel());
    let publisher = Publisher::new(shared.clone(), runtime.clone(), events.clone())?;
    let engine = Mutex::new(Engine::new(shared.clone(), publisher, inbox, restore_requests));
    let member = connection.member(group, Member { engine, shared: shared.clone(), log: Log::default() })?;

    let (probe, shared) = (Arc::new(probe), shared.clone());
    let consumer = connection.reader(group)?;
    let reader =
        StateReader { consumer, probe: probe.clone(), shared: shared.clone(), events: events.clone(), requests };
    thread::Builder::new().name("state".into()).spawn(move || reader.run())?;
    thread::Builder::new().name("backlog".into()).spawn(move || watch::watch_input(&probe, &shared, &events))?;
    consumer::run(member);
    Ok(())
}

/// No lock here guards anything that a panic could leave half done and still in use.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
