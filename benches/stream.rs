//! The consumer's speed and memory: on the broker that `$KAFKA` names, or else on librdkafka's mock.
//!
//!     cargo bench --bench stream                 all of these
//!     cargo bench --bench stream -- market 7     a whole market's close, here for seven days
//!     cargo bench --bench stream -- recovery     a new owner from a checkpoint, against reading the day
//!     cargo bench --bench stream -- live         a round of live surfaces for a whole market
//!
//! `recovery` takes a number of messages, and `live` a number of names.

mod deployment;

use std::{
    env, fs,
    process::{Command, Stdio},
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use deployment::{Deployment, settings};
use jiff::Timestamp;
use rdkafka::Message;
use rectivol::{
    pipeline::{Fitted, Markers},
    pool::default_threads,
    service::{Extra, Feeder, Options, Service, Settings, Status, Stop, Tail},
    study::simulate::Scenario,
    wire::{Encoding, Record},
};

/// The binary's allocator.
#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const CONTRACTS_PER_NAME: usize = 300;

fn main() -> anyhow::Result<()> {
    let arguments: Vec<String> = env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let size = |default: usize| arguments.get(1).map_or(Ok(default), |size| size.parse());
    // The mock cannot hold a day of ticks.
    let ticks = if env::var_os("KAFKA").is_some() { 20_000_000 } else { 1_500_000 };
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["market", ..] => market(size(1)?),
        ["recovery", ..] => recovery(size(ticks)?),
        ["live", ..] => live(size(5_000)?),
        ["replica", brokers, prefix, names, days] => replica(&settings(brokers, prefix), names.parse()?, days.parse()?),
        _ => market(1).and_then(|()| recovery(ticks)).and_then(|()| live(5_000)),
    }
}

/// The simulated days are long past, and the clock must not close them before their markers.
fn options() -> Options {
    let mut options = Options::new(Arc::default());
    Arc::make_mut(&mut options.rules).closing.grace = Duration::MAX;
    options
}

fn wait(service: &Service, is_done: impl FnMut(&Status) -> bool) -> anyhow::Result<()> {
    ensure!(service.wait_until(is_done), "the service stopped");
    Ok(())
}

/// Each size runs in a process of its own, so that its peak memory leaves out the broker's.
fn market(days: usize) -> anyhow::Result<()> {
    println!(
        "a market's close on {} threads, from the first marker to the last acknowledged output",
        default_threads()
    );
    println!("   names  contracts  day  seconds  fitting / threads  ratio  peak MiB");
    for names in [500, 5_000] {
        let deployment = Deployment::new()?;
        let Settings { connection, group, .. } = &deployment.settings;
        let arguments = ["replica", &connection.brokers, group, &names.to_string(), &days.to_string()];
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

fn replica(settings: &Settings, names: usize, days: usize) -> anyhow::Result<()> {
    let tally = Arc::new(Mutex::new(Tally::default()));
    let observed = tally.clone();
    let observer = Arc::new(move |fitted: Fitted| {
        let mut tally = observed.lock().unwrap();
        tally.chains += 1;
        tally.contracts += fitted.outcome.surface.quality.quotes;
        tally.fitting += fitted.duration;
        tally.last = Some(Instant::now());
    });
    let mut feeder = Feeder::connect(settings, Encoding::Protobuf)?;
    let service = Service::start(settings.clone(), Options { observer: Some(observer), ..options() }, Stop::default())?;
    let scenario = Scenario::whole_market(1, names, names * CONTRACTS_PER_NAME).with_days(days);

    for day in 0..days {
        let mut markers = send_day(&mut feeder, &scenario, day)?;
        let ends = feeder.flush()?;
        wait(&service, |status| status.has_read(&ends))?;

        let started = Instant::now();
        markers.finish().into_iter().try_for_each(|marker| feeder.send(marker))?;
        let ends = feeder.flush()?;
        wait(&service, |status| status.has_read(&ends) && status.is_idle())?;
        let Tally { chains, contracts, fitting, last } = std::mem::take(&mut *tally.lock().unwrap());
        ensure!(chains == names, "{chains} surfaces were published for {names} names");
        let seconds = (last.context("nothing was published")? - started).as_secs_f64();
        let ideal = fitting.as_secs_f64() / default_threads().get() as f64;
        let peak = peak_mebibytes().map_or("-".to_owned(), |peak| peak.to_string());
        println!("{names:8} {contracts:10} {:4} {seconds:8.2} {ideal:18.2} {:6.2} {peak:>9}", day + 1, seconds / ideal);
    }
    Ok(service.stop()?)
}

fn send_day(feeder: &mut Feeder, scenario: &Scenario, day: usize) -> anyhow::Result<Markers> {
    let mut markers = Markers::default();
    for chain in (0..scenario.names().len()).map(|name| scenario.chain(name, day).chain) {
        markers.before(chain.underlying, chain.quote_date);
        chain.quotes().iter().try_for_each(|&quote| feeder.send(Record::Quote(quote)))?;
    }
    Ok(markers)
}

/// Both owners are timed from their start, so joining the group and restoring count too.
fn recovery(messages: usize) -> anyhow::Result<()> {
    let deployment = Deployment::new()?;
    let (ends, options) = (deployment.send_ticks(messages)?, options());
    let take_over = || {
        let (started, service) =
            (Instant::now(), Service::start(deployment.settings.clone(), options.clone(), Stop::default())?);
        wait(&service, |status| status.is_ready && status.has_read(&ends))?;
        anyhow::Ok((started.elapsed().as_secs_f64(), service))
    };
    let (reading, first) = take_over()?;
    // A live feed's owner has kept up, and has had time for its last checkpoint.
    thread::sleep(options.checkpoint_interval + Duration::from_secs(3));
    first.stop()?;
    let (resuming, heir) = take_over()?;
    println!("a new owner of {messages} ticks");
    println!("  reading them {reading:.2} s, from a checkpoint {resuming:.2} s, ratio {:.3}", resuming / reading);
    Ok(heir.stop()?)
}

/// Every name's second day is open and warm, and one quote of each comes again.
fn live(names: usize) -> anyhow::Result<()> {
    let (deployment, interval) = (Deployment::new()?, Duration::from_secs(15));
    let (settings, options) = (&deployment.settings, Options { live_interval: Some(interval), ..options() });
    let mut feeder = Feeder::connect(settings, Encoding::Protobuf)?;
    let service = Service::start(settings.clone(), options, Stop::default())?;
    let scenario = Scenario::whole_market(1, names, names * CONTRACTS_PER_NAME).with_days(2);
    let changes: Vec<_> = (0..names).map(|name| Record::Quote(scenario.chain(name, 1).chain.quotes()[0])).collect();
    for day in 0..2 {
        let markers = send_day(&mut feeder, &scenario, day)?.finish();
        markers.into_iter().filter(|_| day == 0).try_for_each(|marker| feeder.send(marker))?;
        let ends = feeder.flush()?;
        wait(&service, |status| status.has_read(&ends) && status.is_idle())?;
    }
    thread::sleep(2 * interval);

    let changed = Timestamp::now().as_millisecond();
    changes.into_iter().try_for_each(|change| feeder.send(change))?;
    feeder.flush()?;
    let topic = settings.topics.extra(Extra::Live).context("the live topic is off")?;
    let sent = Tail::open(settings, &topic, true)?.map_while(|message| message.ok()?.timestamp().to_millis());
    let mut round: Vec<i64> = sent.filter(|&sent| sent >= changed).take(names).collect();
    ensure!(round.len() == names, "only {} live surfaces came", round.len());
    round.sort_unstable();
    let (seconds, threads) = ((round[names - 1] - round[0]) as f64 / 1e3, default_threads());
    println!("a round of live surfaces for {names} names on {threads} threads");
    println!("  {seconds:.2} s, which is {:.2} of the interval of {interval:?}", seconds / interval.as_secs_f64());
    Ok(service.stop()?)
}

/// The process's highest resident memory, where Linux tells it.
fn peak_mebibytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().strip_suffix(" kB")?;
    Some(kibibytes.parse::<u64>().ok()? / 1024)
}
