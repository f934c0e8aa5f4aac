//! Checks the topics, starts the helper threads, and runs the poll loop.

use std::{
    sync::{Arc, Mutex, mpsc},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use rdkafka::metadata::Metadata;
use tokio::runtime::Handle;

use super::{
    Error, Extra, Settings, Shared, Topics,
    client::{Log, Probe, partitions_in},
    consumer::{self, Member},
    engine::Engine,
    follower::Follower,
    lock,
    producer::Producer,
    publisher::Publisher,
    regroup, topics,
    watch::Watch,
};

/// How long the helpers may take to finish, once the poll loop has.
const HELPERS_TIMEOUT: Duration = Duration::from_secs(3);

pub(super) fn run(shared: &Arc<Shared>, probe: Probe, runtime: &Handle) -> Result<(), Error> {
    let Settings { connection, group, topics, timeouts, .. } = &shared.settings;
    let metadata = probe.connect(timeouts.connect, &|| shared.stop.is_set())?;
    let is_ours_to_create = |key: &str| topics.create && (key != "quotes" || topics.quotes == Topics::default().quotes);
    let others = topics.required().into_iter().filter(|(key, _)| !is_ours_to_create(key)).map(|(_, topic)| topic);
    let metadata = probe.await_topics(metadata, &others.collect::<Vec<_>>());
    prepare_topics(shared, &metadata, runtime)?;

    let (events, inbox) = mpsc::channel();
    let producer = Arc::new(Producer::new(connection)?);
    let publisher = Publisher { producer: producer.clone(), runtime: runtime.clone(), shared: shared.clone(), events };
    let (probe, mut helpers, mut requests) = (Arc::new(probe), Vec::new(), Vec::new());
    let followed = [
        (Some(topics.state.clone()), Follower::follow_state as fn(_, &_)),
        (shared.extra(Extra::Latest), Follower::follow_latest),
    ];
    for (topic, follow) in followed {
        let Some(topic) = topic else { continue };
        let (follower, (sender, receiver)) = (Follower::new(publisher.clone(), probe.clone(), topic)?, mpsc::channel());
        helpers.push(spawn("follow", move || follow(follower, &receiver))?);
        requests.push(sender);
    }
    if shared.options.rules.regroup {
        let own = publisher.clone();
        helpers.push(spawn("regroup", move || regroup::run(&own).unwrap_or_else(|error| own.shared.fail(error)))?);
    }
    let (watch, own) = (Watch::new(shared)?, publisher.clone());
    spawn("backlog", move || watch.run(&own.shared, &own.events))?;

    let engine = Mutex::new(Engine::new(publisher, inbox, requests));
    consumer::run(connection.member(group, Member { engine, shared: shared.clone(), log: Log::default() })?, &producer);
    let ended = Instant::now();
    while !helpers.iter().all(JoinHandle::is_finished) && ended.elapsed() < HELPERS_TIMEOUT {
        thread::sleep(Duration::from_millis(5));
    }
    Ok(())
}

fn prepare_topics(shared: &Shared, metadata: &Metadata, runtime: &Handle) -> Result<(), Error> {
    let (settings, quotes) = (&shared.settings, &shared.settings.topics.quotes);
    // A misspelt input topic, if created, would leave the service waiting in good health for ever.
    if *quotes != Topics::default().quotes && partitions_in(metadata, quotes).is_err() {
        return Err(Error::Broker(format!(
            "the input topic {quotes} does not exist, or this principal may not read it; check topics.quotes"
        )));
    }
    let mut required = settings.topics.required().map(|(_, topic)| topic).to_vec();
    required.extend(shared.options.rules.regroup.then_some(shared.input.as_str()));
    runtime.block_on(topics::ensure(settings, metadata, &required))?;

    let extras = lock(&shared.extras).clone();
    let names: Vec<&str> = extras.values().map(String::as_str).collect();
    for (topic, cause) in runtime.block_on(topics::try_to_ensure(settings, metadata, &names))? {
        if let Some((&extra, _)) = extras.iter().find(|(_, name)| **name == topic) {
            shared.leave_out(extra, &format_args!("it {cause}"));
        }
    }
    let compacted = [Some(settings.topics.state.clone()), shared.extra(Extra::Latest)];
    runtime.spawn(topics::warn_unless_compacted(settings.clone(), compacted.into_iter().flatten().collect()));
    Ok(())
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>, Error> {
    Ok(thread::Builder::new().name(name.into()).spawn(work)?)
}
