//! Kafka, workers, metrics, health and shutdown.
//!
//! One thread polls the consumer and owns every pipeline. Fits run on workers, and sends and HTTP
//! on tokio; all of them answer the polling thread through one channel.

mod client;
mod consumer;
mod courier;
mod engine;
mod events;
mod feeder;
mod follower;
mod guard;
mod http;
mod letters;
mod metrics;
mod partition;
mod producer;
mod publisher;
mod regroup;
mod settings;
mod startup;
mod stop;
mod tail;
mod topics;
mod watch;

use std::{
    collections::BTreeMap,
    io,
    net::SocketAddr,
    num::NonZero,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

pub use courier::Courier;
pub use feeder::Feeder;
pub use settings::{Connection, Extra, Settings, Timeouts, Topics};
pub use stop::Stop;
pub use tail::Tail;
use tokio::{net::TcpListener, runtime::Runtime};

use self::{client::Probe, metrics::Metrics};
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
    /// How often open chains that have changed are fitted and published as live surfaces, if at all.
    pub live_interval: Option<Duration>,
    /// The least time between two checkpoints of a partition.
    pub checkpoint_interval: Duration,
}

impl Options {
    pub fn new(rules: Arc<Rules>) -> Self {
        Self {
            rules,
            threads: pool::default_threads(),
            fitter: crate::fit::fit,
            observer: None,
            live_interval: None,
            checkpoint_interval: Duration::from_secs(10),
        }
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
    /// The topic that the pipelines read: the quotes, or where they are regrouped.
    input: String,
    /// The optional topics in use.
    extras: Mutex<BTreeMap<Extra, String>>,
    regrouping_behind: AtomicBool,
    metrics: Metrics,
    status: Mutex<Status>,
    stop: Stop,
    error: Mutex<Option<Error>>,
}

impl Shared {
    fn status(&self) -> Status {
        lock(&self.status).clone()
    }

    fn extra(&self, extra: Extra) -> Option<String> {
        lock(&self.extras).get(&extra).cloned()
    }

    /// Goes on without an optional topic, and says so once.
    fn leave_out(&self, extra: Extra, cause: &dyn std::fmt::Display) {
        let Some(topic) = lock(&self.extras).remove(&extra) else { return };
        tracing::warn!("the topic {topic} is left out until the next start: {cause}");
        self.metrics.left_out(&topic);
    }

    /// Whether the input has quotes that have not reached the pipelines' topic yet.
    fn is_regrouping_behind(&self) -> bool {
        self.regrouping_behind.load(Ordering::Relaxed)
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
        let topics = &settings.topics;
        let input = if options.rules.regroup { topics.extra(Extra::Regrouped) } else { Some(topics.quotes.clone()) };
        let input = input.ok_or_else(|| Error::Setting("regroup needs a name in topics.regrouped".into()))?;
        let wanted = [Extra::Latest, Extra::Checkpoints].into_iter().chain(options.live_interval.map(|_| Extra::Live));
        let extras = Mutex::new(wanted.filter_map(|extra| Some((extra, topics.extra(extra)?))).collect());
        let (regrouping_behind, error) = Default::default();
        let shared =
            Arc::new(Shared { settings, options, input, extras, regrouping_behind, metrics, status, stop, error });
        if let Some(listener) = listener {
            runtime.spawn(http::serve(listener, shared.clone()));
        }

        let (probe, handle, own) = (Probe::new(&shared.settings.connection)?, runtime.handle().clone(), shared.clone());
        let poller = thread::Builder::new().name("poll".into()).spawn(move || {
            // A start that was interrupted has not failed.
            if let Err(error) = startup::run(&own, probe, &handle)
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

/// No lock here guards anything that a panic could leave half done and still in use.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
