//! Carries out the pipelines' decisions, and reports back what the workers and the broker did.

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
use rdkafka::{Message, error::KafkaResult, message::BorrowedMessage};

use super::{
    Shared,
    letters::{self, LetterLog, Refusals},
    lock,
    partition::Partition,
    publisher::Publisher,
};
use crate::{
    market::Symbol,
    pipeline::{Decision, Ledger, Pipeline},
    pool::Workers,
    wire::{
        self,
        state::{StateRecord, Summary},
    },
};

/// Reading pauses above this much waiting work, and resumes below half of it.
const MAX_WAITING_BYTES: usize = 64 << 20;
const BYTES_PER_CONTRACT: usize = 100;
/// What a held message or a dead letter takes beyond its payload.
const BYTES_PER_MESSAGE: usize = 1_000;

/// One assignment of one partition.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Owner {
    partition: i32,
    epoch: u64,
}

/// News from another thread.
pub(super) enum Event {
    Published {
        owner: Owner,
        underlying: Symbol,
        summary: Summary,
        memory: Arc<[u8]>,
    },
    Discarded {
        owner: Owner,
        underlying: Symbol,
    },
    Saved {
        owner: Owner,
        record: StateRecord,
    },
    LetterAcknowledged {
        owner: Owner,
        offset: i64,
        bytes: usize,
    },
    /// A record of the state topic.
    State(StateRecord),
    /// All state that was written before this epoch began has been passed on.
    Restored(u64),
    InputEnds(KafkaResult<BTreeMap<i32, i64>>),
}

pub(super) struct Engine {
    shared: Arc<Shared>,
    publisher: Publisher,
    workers: Workers<(Owner, Instant)>,
    events: Receiver<Event>,
    restore_requests: Sender<u64>,
    pub partitions: BTreeMap<i32, Partition>,
    ledger: Ledger,
    /// Own state records on their way. Their echo is skipped, so that each θ is held only once.
    saving: HashSet<(Symbol, u64)>,
    epoch: u64,
    restored_epoch: u64,
    is_connected: bool,
    pub is_paused: bool,
    letter_bytes: usize,
    letter_log: LetterLog,
    /// Messages and records not yet counted in the metrics.
    uncounted: (u64, u64),
}

impl Engine {
    pub fn new(
        shared: Arc<Shared>,
        publisher: Publisher,
        events: Receiver<Event>,
        restore_requests: Sender<u64>,
    ) -> Self {
        let sender = publisher.clone();
        let deliver = move |(owner, closed), fitted| sender.publish(owner, closed, fitted);
        Self {
            workers: Workers::new(shared.options.threads, shared.options.fitter, deliver),
            shared,
            publisher,
            events,
            restore_requests,
            partitions: BTreeMap::new(),
            ledger: Ledger::default(),
            saving: HashSet::default(),
            epoch: 0,
            restored_epoch: 0,
            is_connected: true,
            is_paused: false,
            letter_bytes: 0,
            letter_log: LetterLog::default(),
            uncounted: (0, 0),
        }
    }

    pub fn assign(&mut self, partitions: &[i32]) {
        tracing::info!(?partitions, "assigned");
        self.epoch += 1;
        let new = |&partition| (partition, Partition { epoch: self.epoch, ..Partition::default() });
        self.partitions.extend(partitions.iter().map(new));
        self.restore_requests.send(self.epoch).ok();
    }

    /// Works until the partitions' closed chains are published and saved, or the time is up.
    pub fn drain(&mut self, partitions: &[i32], timeout: Duration) {
        let started = Instant::now();
        let is_busy = |partition: &Partition| partition.pipeline.as_ref().is_some_and(|pipeline| !pipeline.is_idle());
        while partitions.iter().filter_map(|partition| self.partitions.get(partition)).any(is_busy) {
            if started.elapsed() >= timeout || self.shared.has_failed() {
                return tracing::warn!(?partitions, "not drained in time; the next owner will redo the rest");
            }
            self.step(Duration::from_millis(10));
        }
    }

    pub fn release(&mut self, partitions: &[i32]) {
        if !partitions.is_empty() {
            tracing::info!(?partitions, "released");
        }
        self.workers.cancel(|(owner, _)| partitions.contains(&owner.partition));
        for &partition in partitions {
            self.partitions.remove(&partition);
            self.shared.metrics.hide_partition(partition);
        }
        self.report();
    }

    pub fn receive(&mut self, message: &BorrowedMessage, now: Timestamp) {
        let Some(partition) = self.partitions.get_mut(&message.partition()) else { return };
        partition.at_end = false;
        if partition.pipeline.is_some() {
            self.read(message, now);
        } else {
            partition.held_bytes += BYTES_PER_MESSAGE + message.payload_len();
            partition.held.push(message.detach());
        }
    }

    /// Handles the news, waiting up to `wait` for the first, and acts on it.
    pub fn step(&mut self, wait: Duration) {
        self.act();
        let mut next = self.events.recv_timeout(wait).ok();
        while let Some(event) = next {
            self.handle(event);
            next = self.events.try_recv().ok();
        }
        self.workers.abandon_overdue();
        self.act();

        let waiting = self.partitions.values().map(|partition| {
            partition.held_bytes
                + BYTES_PER_CONTRACT * partition.pipeline.as_ref().map_or(0, Pipeline::waiting_contracts)
        });
        let limit = if self.is_paused { MAX_WAITING_BYTES / 2 } else { MAX_WAITING_BYTES };
        self.is_paused = self.letter_bytes + waiting.sum::<usize>() > limit;
        self.report();
    }

    /// Lets the clock close what is due.
    pub fn tick(&mut self, now: Timestamp) {
        let (mut chains, mut contracts) = (0, 0);
        for partition in self.partitions.values_mut() {
            let caught_up = self.is_connected && partition.is_caught_up();
            if let Some(pipeline) = &mut partition.pipeline {
                pipeline.tick(now, caught_up);
                let open = pipeline.open();
                (chains, contracts) = (chains + open.0, contracts + open.1);
            }
        }
        let mut status = lock(&self.shared.status);
        (status.open_chains, status.open_contracts) = (chains, contracts);
    }

    pub fn is_idle(&self) -> bool {
        self.partitions.values().all(|partition| partition.status().is_idle)
    }

    fn read(&mut self, message: &impl Message, now: Timestamp) {
        let number = message.partition();
        let Some(Partition { pipeline: Some(pipeline), epoch, .. }) = self.partitions.get_mut(&number) else { return };
        let (offset, limits) = (message.offset(), &self.shared.options.rules.limits);
        let limits = wire::Limits { message_bytes: limits.message_bytes, records: limits.message_records };
        let (mut refusals, mut records, mut underlying) = (Refusals::default(), 0, None);

        pipeline.begin_message(offset, message.timestamp().to_millis(), now);
        let payload = message.payload().unwrap_or_default();
        let decoded = wire::decode_records(payload, content_type(message), &limits, |record| {
            records += 1;
            if let Err(refusal) = pipeline.accept(&record, &self.ledger) {
                underlying.get_or_insert(record.underlying());
                refusals.add(refusal);
            }
        });
        self.uncounted = (self.uncounted.0 + 1, self.uncounted.1 + records);
        if decoded.is_ok() && refusals.0.is_empty() {
            return;
        }

        let unreadable = decoded.err().map(|unreadable| (unreadable.fault.as_str(), unreadable.detail, 0));
        let refused = refusals.0.into_iter().map(|(refusal, count)| match records {
            1 => (refusal.reason(), refusal.to_string(), count),
            _ => (refusal.reason(), format!("{refusal} ({count} of the message's {records} records)"), count),
        });
        let key = underlying.as_ref().map(|name| name.as_str().as_bytes()).or(message.key()).unwrap_or_default();
        for (reason, detail, count) in unreadable.into_iter().chain(refused) {
            let (letter, bytes) = (letters::about_message(message, reason, detail), BYTES_PER_MESSAGE + payload.len());
            pipeline.letter_sent(offset);
            self.letter_bytes += bytes;
            self.letter_log.note(&letter);
            let then = Event::LetterAcknowledged { owner: Owner { partition: number, epoch: *epoch }, offset, bytes };
            self.publisher.dead_letter(&letter, reason, count, key, then);
        }
    }

    fn act(&mut self) {
        let (mut jobs, now) = (Vec::new(), Instant::now());
        for (&number, partition) in &mut self.partitions {
            let owner = Owner { partition: number, epoch: partition.epoch };
            while let Some(decision) = partition.pipeline.as_mut().and_then(Pipeline::next_decision) {
                match decision {
                    Decision::Fit(job) => jobs.push(((owner, now), job)),
                    Decision::Save(record) => {
                        self.saving.extend(identity(&record));
                        self.publisher.save(owner, record);
                    }
                    Decision::Discard { chain, offset } => {
                        let (letter, reason) =
                            letters::about_stray(&chain, &self.shared.settings.topics.quotes, number, offset);
                        self.letter_log.note(&letter);
                        let then = Event::Discarded { owner, underlying: chain.underlying };
                        self.publisher.dead_letter(&letter, reason, chain.quotes().len() as u64, &letter.key, then);
                    }
                }
            }
        }
        if !jobs.is_empty() {
            self.workers.submit(jobs);
        }
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Published { owner, underlying, summary, memory } => {
                self.tell(owner, |pipeline| pipeline.published(underlying, summary, memory));
            }
            Event::Discarded { owner, underlying } => self.tell(owner, |pipeline| pipeline.discarded(underlying)),
            Event::LetterAcknowledged { owner, offset, bytes } => {
                self.letter_bytes -= bytes;
                self.tell(owner, |pipeline| pipeline.letter_acknowledged(offset));
            }
            Event::Saved { owner, record } => {
                self.tell(owner, |pipeline| pipeline.saved(&record));
                if let Some(identity) = identity(&record) {
                    self.saving.remove(&identity);
                }
                self.learn(record);
            }
            Event::State(record) if identity(&record).is_some_and(|identity| self.saving.contains(&identity)) => {}
            Event::State(record) => self.learn(record),
            Event::Restored(epoch) => self.restore(epoch),
            Event::InputEnds(ends) => self.note_ends(ends),
        }
    }

    /// Passes news to a pipeline, unless its partition has been revoked since.
    fn tell(&mut self, owner: Owner, news: impl FnOnce(&mut Pipeline)) {
        if let Some(Partition { pipeline: Some(pipeline), epoch, .. }) = self.partitions.get_mut(&owner.partition)
            && *epoch == owner.epoch
        {
            news(pipeline);
        }
    }

    fn learn(&mut self, record: StateRecord) {
        let Some(progress) = self.ledger.apply(record).and_then(|underlying| self.ledger.progress(underlying)) else {
            return;
        };
        for pipeline in self.partitions.values_mut().flat_map(|partition| &mut partition.pipeline) {
            pipeline.notice(progress.underlying, &self.ledger);
        }
        if self.partitions.contains_key(&progress.partition) {
            self.shared.metrics.show(progress);
        } else {
            self.shared.metrics.hide(progress.underlying);
        }
    }

    fn restore(&mut self, epoch: u64) {
        self.restored_epoch = epoch;
        let mut held = Vec::new();
        for (&number, partition) in &mut self.partitions {
            if partition.pipeline.is_none() && partition.epoch <= epoch {
                partition.pipeline = Some(Pipeline::restore(self.shared.options.rules.clone(), number, &self.ledger));
                held.append(&mut partition.held);
                partition.held_bytes = 0;
            }
        }
        let own = self.ledger.underlyings().filter(|progress| self.partitions.contains_key(&progress.partition));
        let underlyings = own.inspect(|progress| self.shared.metrics.show(progress)).count();
        tracing::info!(partitions = self.partitions.len(), underlyings, "restored");
        let now = Timestamp::now();
        held.into_iter().for_each(|message| self.read(&message, now));
    }

    fn note_ends(&mut self, ends: KafkaResult<BTreeMap<i32, i64>>) {
        match (&ends, std::mem::replace(&mut self.is_connected, ends.is_ok())) {
            (Err(error), true) => tracing::warn!(%error, "the input topic cannot be reached"),
            (Ok(_), false) => tracing::info!("the input topic can be reached again"),
            _ => {}
        }
        for (number, end) in ends.unwrap_or_default() {
            if let Some(partition) = self.partitions.get_mut(&number) {
                partition.end = Some(end);
                // Until its first message a consumer has no position, but it is at the end.
                partition.position = partition.position.or(partition.at_end.then_some(end));
            }
        }
    }

    /// Shows the outside that the loop turns, and how far it has come.
    fn report(&mut self) {
        let (messages, records) = std::mem::take(&mut self.uncounted);
        self.shared.metrics.read(messages, records);
        let pipelines = self.partitions.values().flat_map(|partition| &partition.pipeline);
        let mut status = lock(&self.shared.status);
        status.turned = Instant::now();
        status.is_ready = self.is_connected && self.epoch > 0 && self.restored_epoch == self.epoch;
        status.is_paused = self.is_paused;
        status.pending_chains = pipelines.map(Pipeline::pending_chains).sum();
        status.partitions = self.partitions.iter().map(|(&number, partition)| (number, partition.status())).collect();
    }
}

/// Reading a header takes librdkafka several allocations, which a tick feed feels. So it is
/// left unread where the bytes open with a protobuf quote's underlying, as no JSON or Arrow does.
fn content_type(message: &impl Message) -> Option<&[u8]> {
    match message.payload() {
        Some([0x0A, 1..32, b'A'..=b'Z', ..]) => Some(wire::Encoding::Protobuf.content_type().as_bytes()),
        _ => letters::content_type(message),
    }
}

fn identity(record: &StateRecord) -> Option<(Symbol, u64)> {
    match record {
        StateRecord::Underlying { progress, .. } => Some((progress.underlying, progress.sequence)),
        StateRecord::ClockCloses(_) => None,
    }
}
