//! The consumer's speed and memory, against librdkafka's mock cluster.
//!
//!     cargo bench --bench stream                 both
//!     cargo bench --bench stream -- ingest       against a loop that discards the messages
//!     cargo bench --bench stream -- market 7     a whole market's close, here for seven days

use std::{
    collections::BTreeMap,
    env, fs,
    hint::black_box,
    process::{Command, Stdio},
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use rdkafka::{
    ClientConfig,
    consumer::{BaseConsumer, Consumer},
    mocking::MockCluster,
    producer::DefaultProducerContext,
};
use rectivol::{
    pipeline::{Fitted, Markers},
    pool::default_threads,
    service::{Feeder, Options, Service, Settings, Status, Stop},
    study::simulate::Scenario,
    wire::{Encoding, Record},
};

/// Enough for the input to fit in the mock's 5 MiB a partition.
const INPUT_PARTITIONS: i32 = 48;
const CONTRACTS_PER_NAME: usize = 300;
const ROUNDS: usize = 21;

fn main() -> anyhow::Result<()> {
    let arguments: Vec<String> = env::args().skip(1).filter(|argument| argument != "--bench").collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["ingest"] => ingest(),
        ["market"] => market(1),
        ["market", days] => market(days.parse()?),
        ["replica", brokers, names, days] => replica(brokers, names.parse()?, days.parse()?),
        _ => ingest().and_then(|()| market(1)),
    }
}

fn cluster() -> anyhow::Result<MockCluster<'static, DefaultProducerContext>> {
    let cluster = MockCluster::new(1)?;
    for (key, topic) in Settings::new("").topics.all() {
        cluster.create_topic(&topic, if key == "quotes" { INPUT_PARTITIONS } else { 12 }, 1)?;
    }
    Ok(cluster)
}

fn settings(brokers: &str, group: &str) -> Settings {
    let mut settings = Settings { group: group.to_owned(), ..Settings::new(brokers) };
    // The mock holds an empty fetch for all of its wait, where a broker answers when data comes.
    let properties = [("group.protocol", "consumer"), ("fetch.wait.max.ms", "10"), ("fetch.queue.backoff.ms", "10")];
    settings.connection.properties.extend(properties.map(|(key, value)| (key.to_owned(), value.to_owned())));
    settings
}

/// A million single-quote protobuf messages, with the names interleaved as in a tick feed.
fn ingest() -> anyhow::Result<()> {
    let cluster = cluster()?;
    let brokers = cluster.bootstrap_servers();
    let chains: Vec<_> = Scenario::whole_market(1, 1_000, 250_000).chains().map(|simulated| simulated.chain).collect();
    let quotes: Vec<_> = chains.iter().flat_map(|chain| chain.quotes()).collect();
    let mut feeder = Feeder::connect(&settings(&brokers, "feed"), Encoding::Protobuf)?.with_records_per_message(1);
    let messages = 1_000_000;
    for number in 0..messages {
        feeder.send(Record::Quote(*quotes[number * 7_919 % quotes.len()]))?;
    }
    let ends = feeder.flush()?;

    let mut rounds = Vec::new();
    for round in 0..ROUNDS {
        let bare = bare_rate(&settings(&brokers, &format!("bare-{round}")), messages)?;
        rounds.push((service_rate(settings(&brokers, &format!("service-{round}")), &ends)?, bare));
    }
    rounds.sort_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
    let ratio = |round: usize| rounds[round].0 / rounds[round].1;
    let (service, bare) = rounds[ROUNDS / 2];
    println!("ingest of single-quote protobuf messages, the median of {ROUNDS} rounds");
    println!("  bare rdkafka loop {bare:9.0} a second\n  rectivol          {service:9.0} a second");
    println!("  ratio {:.2} (from {:.2} to {:.2})", ratio(ROUNDS / 2), ratio(0), ratio(ROUNDS - 1));
    Ok(())
}

/// Both rates leave out the first fifth of the messages, and with it joining and restoring.
fn bare_rate(settings: &Settings, messages: usize) -> anyhow::Result<f64> {
    let mut config: ClientConfig = settings.connection.properties.clone().into_iter().collect();
    config.set("bootstrap.servers", &settings.connection.brokers).set("group.id", &settings.group);
    config
        .set("auto.offset.reset", "earliest")
        .set("enable.auto.commit", "false")
        .set("enable.auto.offset.store", "false");
    let consumer: BaseConsumer = config.create()?;
    consumer.subscribe(&[&settings.topics.quotes])?;
    let (mut read, mut started, deadline) = (0, Instant::now(), Instant::now() + Duration::from_secs(120));
    while read < messages {
        let Some(message) = consumer.poll(Duration::from_millis(100)) else {
            ensure!(Instant::now() < deadline, "the mock kept only {read} messages");
            continue;
        };
        black_box(message?);
        read += 1;
        if read == messages / 5 {
            started = Instant::now();
        }
    }
    Ok((messages - messages / 5) as f64 / started.elapsed().as_secs_f64())
}

fn service_rate(settings: Settings, ends: &BTreeMap<i32, i64>) -> anyhow::Result<f64> {
    let service = Service::start(settings, Options::new(Arc::default()), Stop::default())?;
    let read = |status: &Status| status.partitions.values().filter_map(|partition| partition.read_to).sum::<i64>();
    let messages: i64 = ends.values().sum();
    ensure!(service.wait_until(|status| read(status) >= messages / 5), "the service stopped");
    let first = service.status();
    ensure!(service.wait_until(|status| status.has_read(ends)), "the service stopped");
    let last = service.status();
    service.stop()?;
    Ok((messages - read(&first)) as f64 / (last.turned - first.turned).as_secs_f64())
}

/// Each size runs in a process of its own, so that its peak memory leaves out the broker's.
fn market(days: usize) -> anyhow::Result<()> {
    println!(
        "a market's close on {} threads, from the first marker to the last acknowledged output",
        default_threads()
    );
    println!("   names  contracts  day  seconds  fitting / threads  ratio  peak MiB");
    for names in [500, 5_000] {
        let cluster = cluster()?;
        let arguments = ["replica".to_owned(), cluster.bootstrap_servers(), names.to_string(), days.to_string()];
        let status = Command::new(env::current_exe()?).args(arguments).stdin(Stdio::null()).status()?;
        ensure!(status.success(), "the run of {names} names failed");
    }
    Ok(())
}

#[derive(Default)]
struct Tally {
    chains: usize,
    contracts: u32,
    fitting: Duration,
    last: Option<Instant>,
}

fn replica(brokers: &str, names: usize, days: usize) -> anyhow::Result<()> {
    let (settings, tally) = (settings(brokers, "market"), Arc::new(Mutex::new(Tally::default())));
    let observed = tally.clone();
    let observer = Arc::new(move |fitted: Fitted| {
        let mut tally = observed.lock().unwrap();
        tally.chains += 1;
        tally.contracts += fitted.outcome.surface.quality.quotes;
        tally.fitting += fitted.duration;
        tally.last = Some(Instant::now());
    });
    let mut options = Options { observer: Some(observer), ..Options::new(Arc::default()) };
    // The simulated days are long past, and the clock must not close them before their markers.
    Arc::make_mut(&mut options.rules).closing.grace = Duration::MAX;
    let service = Service::start(settings.clone(), options, Stop::default())?;
    let mut feeder = Feeder::connect(&settings, Encoding::Protobuf)?;
    let scenario = Scenario::whole_market(1, names, names * CONTRACTS_PER_NAME).with_days(days);

    for day in 0..days {
        let mut markers = Markers::default();
        for chain in (0..names).map(|name| scenario.chain(name, day).chain) {
            markers.before(chain.underlying, chain.quote_date);
            chain.quotes().iter().try_for_each(|&quote| feeder.send(Record::Quote(quote)))?;
        }
        let ends = feeder.flush()?;
        ensure!(service.wait_until(|status| status.has_read(&ends)), "the service stopped");

        let started = Instant::now();
        markers.finish().into_iter().try_for_each(|marker| feeder.send(marker))?;
        let ends = feeder.flush()?;
        ensure!(service.wait_until(|status| status.has_read(&ends) && status.is_idle()), "the service stopped");
        let Tally { chains, contracts, fitting, last } = std::mem::take(&mut *tally.lock().unwrap());
        ensure!(chains == names, "{chains} surfaces were published for {names} names");
        let seconds = (last.context("nothing was published")? - started).as_secs_f64();
        let ideal = fitting.as_secs_f64() / default_threads().get() as f64;
        let peak = peak_mebibytes().map_or("-".to_owned(), |peak| peak.to_string());
        println!("{names:8} {contracts:10} {:4} {seconds:8.2} {ideal:18.2} {:6.2} {peak:>9}", day + 1, seconds / ideal);
    }
    Ok(service.stop()?)
}

/// The process's highest resident memory, where Linux tells it.
fn peak_mebibytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().strip_suffix(" kB")?;
    Some(kibibytes.parse::<u64>().ok()? / 1024)
}
