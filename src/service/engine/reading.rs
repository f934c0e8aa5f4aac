//! Takes messages to their pipelines, from a checkpoint on where there is one.

use std::thread;

use jiff::Timestamp;
use rdkafka::{Message, message::BorrowedMessage};

use super::Engine;
use crate::{
    service::{
        Shared,
        events::{Event, Owner},
        letters::{self, Refusals},
        partition::{Partition, Phase, size},
        settings::Extra,
        tail,
    },
    wire::{
        self,
        state::{Checkpoint, CheckpointPlace},
    },
};

/// Between two looks at the workers and the clock, reading stops after this many records.
const RECORDS_PER_TURN: u64 = 100_000;

impl Engine {
    /// Takes a message, and says whether there is room for more in this turn.
    pub fn receive(&mut self, message: &BorrowedMessage, now: Timestamp) -> bool {
        let Some(partition) = self.partitions.get_mut(&message.partition()) else { return true };
        partition.at_end = false;
        if partition.phase == Phase::Reading && partition.held.is_empty() {
            self.read(message, now);
            self.shed();
        } else {
            partition.hold(message.detach());
        }
        self.uncounted.1 < RECORDS_PER_TURN
    }

    pub(super) fn read_held(&mut self) {
        let waiting = self.partitions.iter().filter(|(_, partition)| !partition.held.is_empty());
        let (numbers, now): (Vec<i32>, _) = (waiting.map(|(&number, _)| number).collect(), Timestamp::now());
        for number in numbers {
            self.start(number);
            while self.uncounted.1 < RECORDS_PER_TURN && !self.is_overloaded(false) && self.read_some_held(number, now)
            {
            }
        }
    }

    pub(super) fn resume(&mut self, owner: Owner, checkpoint: Option<&Checkpoint>) {
        let Some(partition) = Self::still_owned(&mut self.partitions, owner) else { return };
        partition.phase = Phase::Reading;
        if let (Some(checkpoint), Some(pipeline), Some(first)) =
            (checkpoint, &mut partition.pipeline, partition.held.front())
            && pipeline.resume(checkpoint, first.offset(), first.timestamp().to_millis(), &self.ledger)
        {
            let (from, to) = (first.offset(), checkpoint.offset);
            tracing::info!(partition = owner.partition, from, to, "resumed from a checkpoint");
            self.shared.metrics.checkpoint_restored();
            let is_behind = !partition.at_end && partition.held.back().is_some_and(|last| last.offset() + 1 < to);
            (partition.skip_to, partition.seek_to) = (Some(to), is_behind.then_some(to));
        }
    }

    /// Reads about a thousand records, and says whether there may be more.
    fn read_some_held(&mut self, number: i32, now: Timestamp) -> bool {
        let enough = self.uncounted.0 + self.uncounted.1 + 1_000;
        while self.uncounted.0 + self.uncounted.1 < enough {
            let partition = self.partitions.get_mut(&number).filter(|partition| partition.phase == Phase::Reading);
            let Some(message) = partition.and_then(Partition::take_held) else { return false };
            self.read(&message, now);
            self.shed();
        }
        true
    }

    /// Sends for the partition's checkpoint, if that lies beyond its first message.
    fn start(&mut self, number: i32) {
        let Some(partition) = self.partitions.get_mut(&number).filter(|partition| partition.phase == Phase::Starting)
        else {
            return;
        };
        let (Some(pipeline), Some(first)) = (&partition.pipeline, partition.held.front()) else { return };
        let is_ahead = |place: &&CheckpointPlace| place.input == self.shared.input && place.offset > first.offset();
        partition.phase = Phase::Reading;
        let Some(place) = pipeline.checkpoint_place().filter(is_ahead).cloned() else { return };
        let (shared, events) = (self.shared.clone(), self.publisher.events.clone());
        let owner = Owner { partition: number, epoch: partition.epoch };
        let read =
            move || drop(events.send(Event::CheckpointRead { owner, checkpoint: read_checkpoint(&shared, &place) }));
        if thread::Builder::new().name("checkpoint".into()).spawn(read).is_ok() {
            partition.phase = Phase::ReadingCheckpoint;
        }
    }

    fn read(&mut self, message: &impl Message, now: Timestamp) {
        let number = message.partition();
        let Some(Partition { pipeline: Some(pipeline), epoch, skip_to, .. }) = self.partitions.get_mut(&number) else {
            return;
        };
        let (offset, limits) = (message.offset(), self.shared.options.rules.limits.of_a_message());
        skip_to.take_if(|first| offset >= *first);
        if skip_to.is_some() {
            return;
        }
        let (mut refusals, mut records, mut underlying) = (Refusals::default(), 0, None);

        pipeline.begin_message(offset, message.timestamp().to_millis(), now);
        pipeline.set_key(message.key().unwrap_or_default());
        pipeline.set_room(self.room);
        let names = pipeline.underlyings();
        let payload = message.payload().unwrap_or_default();
        let decoded = wire::decode_records(payload, content_type(message), &limits, |record| {
            records += 1;
            if let Err(refusal) = pipeline.accept(&record, &self.ledger) {
                underlying.get_or_insert(record.underlying());
                refusals.add(refusal);
            }
        });
        self.uncounted = (self.uncounted.0 + 1, self.uncounted.1 + records);
        self.open_contracts += records as usize;
        self.room = self.room.saturating_sub(pipeline.underlyings() - names);
        for (refusal, ticks) in refusals.0.extract_if(.., |(refusal, _)| refusal.is_ordinary()) {
            self.shared.metrics.off_session(refusal.reason(), ticks);
        }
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
            let (letter, bytes) = (letters::about_message(message, reason, detail), size(message));
            pipeline.letter_sent(offset);
            self.letter_bytes += bytes;
            self.letter_log.note(&letter);
            let then = Event::LetterAcknowledged { owner: Owner { partition: number, epoch: *epoch }, offset, bytes };
            self.publisher.dead_letter(&letter, reason, count, key, then);
        }
    }
}

fn read_checkpoint(shared: &Shared, place: &CheckpointPlace) -> Option<Checkpoint> {
    let payload = |message: &BorrowedMessage| message.payload().unwrap_or_default().to_vec();
    let parts = tail::fetch(&shared.settings, &shared.extra(Extra::Checkpoints)?, &place.parts, payload);
    let decode = |parts: Vec<Vec<u8>>| Checkpoint::decode(&parts.concat()).map_err(|error| error.to_string());
    let checkpoint = parts.map_err(|error| error.to_string()).and_then(decode);
    let checkpoint =
        checkpoint.inspect_err(|error| tracing::warn!(error, "a checkpoint is lost; reading the day again"));
    checkpoint.ok().filter(|checkpoint| checkpoint.offset == place.offset)
}

/// Reading a header takes librdkafka several allocations, which a tick feed feels. So it is
/// left unread where the bytes open with a protobuf quote's underlying, as no JSON or Arrow does.
fn content_type(message: &impl Message) -> Option<&[u8]> {
    match message.payload() {
        Some([0x0A, 1..32, b'A'..=b'Z', ..]) => Some(wire::Encoding::Protobuf.content_type().as_bytes()),
        _ => letters::content_type(message),
    }
}
