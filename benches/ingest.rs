//! How fast `rectivol run` takes in a tick feed, against an rdkafka loop that discards the messages.
//!
//!     cargo bench --bench ingest [-- MESSAGES]
//!
//! Both rates leave out the first fifth of the messages, and with it joining the group and restoring.

mod deployment;

use std::{
    hint::black_box,
    io::{Read, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use deployment::Deployment;
use rdkafka::{
    ClientConfig,
    consumer::{BaseConsumer, Consumer},
};
use rectivol::service::Settings;

const ROUNDS: usize = 21;
const PATIENCE: Duration = Duration::from_secs(120);

fn main() -> anyhow::Result<()> {
    let size = std::env::args().skip(1).find(|argument| !argument.starts_with("--"));
    let (messages, mut deployment) = (size.map_or(Ok(1_000_000), |size| size.parse())?, Deployment::new()?);
    // A round must not resume from the checkpoint of the one before.
    deployment.settings.topics.checkpoints = Some(String::new());
    deployment.send_ticks(messages)?;
    let (settings, mut rounds) = (&deployment.settings, Vec::new());
    for round in 0..ROUNDS {
        let group = |reader: &str| format!("{}-{reader}-{round}", settings.group);
        let bare = bare_rate(settings, &group("bare"), messages)?;
        rounds.push((service_rate(settings, &group("service"), messages)?, bare));
    }
    rounds.sort_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
    let ratio = |round: usize| rounds[round].0 / rounds[round].1;
    let (service, bare) = rounds[ROUNDS / 2];
    println!("ingest of single-quote protobuf messages, the median of {ROUNDS} rounds");
    println!("  bare rdkafka loop {bare:9.0} a second\n  rectivol          {service:9.0} a second");
    println!("  ratio {:.2} (from {:.2} to {:.2})", ratio(ROUNDS / 2), ratio(0), ratio(ROUNDS - 1));
    Ok(())
}

fn bare_rate(settings: &Settings, group: &str, messages: usize) -> anyhow::Result<f64> {
    let mut config: ClientConfig = settings.connection.properties.clone().into_iter().collect();
    config.set("bootstrap.servers", &settings.connection.brokers).set("group.id", group);
    config
        .set("auto.offset.reset", "earliest")
        .set("enable.auto.commit", "false")
        .set("enable.auto.offset.store", "false")
        .set("max.partition.fetch.bytes", "262144");
    let consumer: BaseConsumer = config.create()?;
    consumer.subscribe(&[&settings.topics.quotes])?;
    let (mut read, mut started, deadline) = (0, Instant::now(), Instant::now() + PATIENCE);
    while read < messages {
        let Some(message) = consumer.poll(Duration::from_millis(100)) else {
            ensure!(Instant::now() < deadline, "the broker kept only {read} messages");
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

fn service_rate(settings: &Settings, group: &str, messages: usize) -> anyhow::Result<f64> {
    let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
    let mut service = Command::new(env!("CARGO_BIN_EXE_rectivol"))
        .args(["run", "--brokers", &settings.connection.brokers, "--group", group, "--metrics", &address.to_string()])
        .args(settings.connection.properties.iter().map(|(key, value)| format!("-X{key}={value}")))
        .args(settings.topics.all().into_iter().map(|(key, topic)| format!("--set=topics.{key}={topic}")))
        .arg("--set=topics.checkpoints=")
        .env("RECTIVOL_LOG", "error")
        .stdin(Stdio::null())
        .spawn()?;
    let marks = [messages / 5, messages].map(|count| wait_until_read(address, count));
    service.kill().and_then(|()| service.wait())?;
    let [first, last] = marks;
    let ((from, started), (to, ended)) = (first?, last?);
    Ok((to - from) as f64 / (ended - started).as_secs_f64())
}

/// How many messages the service has read once that is `count` or more, and when.
fn wait_until_read(address: SocketAddr, count: usize) -> anyhow::Result<(usize, Instant)> {
    let scrape = || {
        let (mut stream, mut page) = (TcpStream::connect(address).ok()?, String::new());
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").and_then(|()| stream.read_to_string(&mut page)).ok()?;
        page.lines().find_map(|line| line.strip_prefix("rectivol_messages_total ")?.parse().ok())
    };
    let started = Instant::now();
    let scrapes = std::iter::repeat_with(|| {
        thread::sleep(Duration::from_millis(20));
        (scrape().unwrap_or(0), Instant::now())
    });
    let mut in_time = scrapes.take_while(|&(_, at)| at - started < PATIENCE);
    in_time.find(|&(read, _)| read >= count).context("the service did not read every message")
}
