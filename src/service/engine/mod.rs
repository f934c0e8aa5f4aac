//! Carries out the pipelines' decisions, and reports back what the workers and the broker did.

mod limits;
mod live;
mod news;
mod reading;

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        mpsc::{Receiver, Sender},
    },
    time::{Duration, Instant},
};

use foldhash::HashSet;
use jiff::Timestamp;

use self::live::Live;
use super::{
    Shared,
    events::{Event, Owner},
    letters::{self, LetterLog},
    lock,
    partition::{Partition, Phase},
    publisher::{Publisher, Ticket},
    settings::Extra,
};
use crate::{
    market::Symbol,
    pipeline::{Decision, Ledger, Pipeline},
    pool::Workers,
    wire::state::StateRecord,
};

/// How long the other partitions' decisions wait for a new partition's first messages.
const START_PATIENCE: Duration = Duration::from_secs(3);

pub(super) struct Engine {
    shared: Arc<Shared>,
    publisher: Publisher,
    workers: Workers<Ticket>,
    live: Option<Live>,
    events: Receiver<Event>,
    /// To the followers of the compacted topics, who end when these are dropped.
    requests: Vec<Sender<u64>>,
    pub partitions: BTreeMap<i32, Partition>,
    ledger: Ledger,
    /// Own state records on their way. Their echo is skipped, so that each θ is held only once.
    saving: HashSet<(Symbol, u64)>,
    epoch: u64,
    restored_epoch: u64,
    is_connected: bool,
    pub is_paused: bool,
    /// At least the contracts in open chains: each record since they were counted is taken for a new one.
    open_contracts: usize,
    /// How many more new names the pipelines may take.
    room: usize,
    forgot: Instant,
    letter_bytes: usize,
    letter_log: LetterLog,
    /// Messages and records not yet counted in the metrics.
    uncounted: (u64, u64),
}

impl Engine {
    pub fn new(publisher: Publisher, events: Receiver<Event>, requests: Vec<Sender<u64>>) -> Self {
        let (shared, sender) = (publisher.shared.clone(), publisher.clone());
        let deliver = move |ticket, fitted| sender.publish(ticket, fitted);
        Self {
            workers: Workers::new(shared.options.threads, shared.options.fitter, deliver),
            live: shared.options.live_interval.map(|interval| Live::new(interval, publisher.clone())),
            room: shared.options.rules.limits.underlyings,
            shared,
            publisher,
            events,
            requests,
            partitions: BTreeMap::new(),
            ledger: Ledger::default(),
            saving: HashSet::default(),
            epoch: 0,
            restored_epoch: 0,
            is_connected: true,
            is_paused: false,
            open_contracts: 0,
            forgot: Instant::now(),
            letter_bytes: 0,
            letter_log: LetterLog::default(),
            uncounted: (0, 0),
        }
    }

    pub fn assign(&mut self, partitions: &[i32]) {
        tracing::info!(?partitions, "assigned");
        self.epoch += 1;
        self.partitions.extend(partitions.iter().map(|&partition| (partition, Partition::new(self.epoch))));
        for follower in &self.requests {
            follower.send(self.epoch).ok();
        }
    }

    pub fn has_joined(&self) -> bool {
        self.epoch > 0
    }

    /// Works until the partitions' closed chains are published and saved and their open ones
    /// checkpointed, or the time is up.
    pub fn drain(&mut self, partitions: &[i32], timeout: Duration) {
        let started = Instant::now();
        loop {
            self.checkpoint(|number| partitions.contains(&number), Duration::ZERO);
            if !partitions.iter().filter_map(|partition| self.partitions.get(partition)).any(Partition::is_busy) {
                return;
            }
            if started.elapsed() >= timeout || self.shared.has_failed() {
                return tracing::warn!(?partitions, "not drained in time; the next owner will redo the rest");
            }
            for pipeline in self.partitions.values_mut().flat_map(|partition| &mut partition.pipeline) {
                pipeline.tick(Timestamp::now(), false);
            }
            self.act();
            self.hear(Duration::from_millis(10));
            self.report();
        }
    }

    pub fn release(&mut self, partitions: &[i32]) {
        if !partitions.is_empty() {
            tracing::info!(?partitions, "released");
        }
        self.workers.cancel(|ticket| partitions.contains(&ticket.owner.partition));
        for &partition in partitions {
            self.partitions.remove(&partition);
            self.shared.metrics.hide_partition(partition);
        }
        self.report();
    }

    /// Handles the news and acts on it. Decisions wait while `has_more` messages are queued, so
    /// that rates which came to another partition in the same fetch are read first.
    pub fn step(&mut self, has_more: bool) {
        self.hear(Duration::ZERO);
        self.read_held();
        let is_heard = |partition: &Partition| {
            let is_empty = partition.at_end && partition.held.is_empty() && partition.pipeline.is_some();
            partition.phase == Phase::Reading || is_empty || partition.assigned.elapsed() > START_PATIENCE
        };
        if (!has_more && self.partitions.values().all(is_heard)) || self.is_overloaded(false) {
            self.act();
        }
        if let Some(live) = &mut self.live {
            live.step(&mut self.partitions);
        }
        self.is_paused = self.is_overloaded(true);
        self.report();
    }

    /// Lets the clock close what is due, and does the upkeep.
    pub fn tick(&mut self, now: Timestamp) {
        let (mut chains, mut contracts) = (0, 0);
        for partition in self.partitions.values_mut() {
            let caught_up = partition.is_caught_up() && !self.shared.is_regrouping_behind();
            let Some(pipeline) = &mut partition.pipeline else { continue };
            pipeline.tick(now, caught_up);
            self.shared.metrics.off_session("after_close", pipeline.take_evening_ticks());
            let open = pipeline.open();
            (chains, contracts) = (chains + open.0, contracts + open.1);
        }
        self.checkpoint(|_| true, self.shared.options.checkpoint_interval);
        self.open_contracts = contracts;
        self.count_names();
        self.forget_expired(now);
        let mut status = lock(&self.shared.status);
        (status.open_chains, status.open_contracts) = (chains, contracts);
    }

    pub fn is_idle(&self) -> bool {
        let is_idle = |partition: &Partition| partition.status().is_idle && partition.held.is_empty();
        self.partitions.values().all(is_idle) && self.live.as_ref().is_none_or(Live::is_idle)
    }

    /// Lets the followers end.
    pub fn close(&mut self) {
        self.requests.clear();
    }

    fn pipelines(&self) -> impl Iterator<Item = &Pipeline> {
        self.partitions.values().flat_map(|partition| &partition.pipeline)
    }

    fn checkpoint(&mut self, is_wanted: impl Fn(i32) -> bool, interval: Duration) {
        if !self.is_connected || self.shared.extra(Extra::Checkpoints).is_none() {
            return;
        }
        for (&number, partition) in self.partitions.iter_mut().filter(|&(&number, _)| is_wanted(number)) {
            if let Some(checkpoint) = partition.begin_checkpoint(interval) {
                self.publisher.checkpoint(Owner { partition: number, epoch: partition.epoch }, checkpoint);
            }
        }
    }

    fn act(&mut self) {
        let pipelines = self.partitions.values_mut().flat_map(|partition| &mut partition.pipeline);
        let curves: Vec<_> = pipelines.flat_map(Pipeline::take_new_curves).collect();
        curves.into_iter().for_each(|curve| self.learn(StateRecord::Curve(curve)));

        let (mut jobs, closed) = (Vec::new(), Instant::now());
        for (&number, partition) in &mut self.partitions {
            let owner = Owner { partition: number, epoch: partition.epoch };
            while let Some(decision) = partition.pipeline.as_mut().and_then(Pipeline::next_decision) {
                match decision {
                    Decision::Fit(job) => jobs.push((Ticket { owner, closed, is_newest: job.is_newest }, job)),
                    Decision::Save(record) => {
                        self.saving.extend(identity(&record));
                        self.publisher.save(owner, record);
                    }
                    Decision::Discard { chain, offset, refusal } => {
                        let letter = letters::about_chain(&chain, refusal, &self.shared.input, number, offset);
                        self.letter_log.note(&letter);
                        let (quotes, then) =
                            (chain.quotes().len() as u64, Event::Acknowledged { owner, underlying: chain.underlying });
                        self.publisher.dead_letter(&letter, refusal.reason(), quotes, &letter.key, then);
                    }
                    Decision::Retire(underlying) => self.publisher.withdraw(owner, underlying),
                }
            }
        }
        if !jobs.is_empty() {
            self.workers.submit(jobs);
        }
    }

    /// Shows the outside that the loop turns, and how far it has come.
    fn report(&mut self) {
        let (messages, records) = std::mem::take(&mut self.uncounted);
        self.shared.metrics.read(messages, records);
        let mut status = lock(&self.shared.status);
        status.turned = Instant::now();
        status.is_ready = self.is_connected && self.epoch > 0 && self.restored_epoch == self.epoch;
        status.is_paused = self.is_paused;
        status.pending_chains = self.pipelines().map(Pipeline::pending_chains).sum();
        status.partitions = self.partitions.iter().map(|(&number, partition)| (number, partition.status())).collect();
    }
}

fn identity(record: &StateRecord) -> Option<(Symbol, u64)> {
    let StateRecord::Underlying { progress, .. } = record else { return None };
    Some((progress.underlying, progress.sequence))
}
