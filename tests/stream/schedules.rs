//! Ten thousand seeded schedules of crashes, reassignments, checkpoints, duplicates and failed sends.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use jiff::{Timestamp, ToSpan, civil::Date};
use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng as Rng, seq::SliceRandom};
use rectivol::{
    market::{Dividend, RatePoint, Symbol},
    pipeline::{Decision, Ledger, Pipeline, Rules},
    wire::{
        Record,
        state::{Checkpoint, CheckpointPlace, StateRecord},
    },
};

use crate::quotes::{Done, march, marker, quote, quotes, symbol, ticks};

const FEEDS: u64 = 500;
const SCHEDULES_PER_FEED: u64 = 20;
const NAMES: [&str; 3] = ["A", "B", "C"];
/// Kafka timestamps start here, in 2100, so that no date of a feed is in their future.
const FIRST_SENT: i64 = 4_102_444_800_000;

/// Messages that may arrive in any order, and the time of any lull after them.
#[derive(Clone)]
struct Burst {
    messages: Vec<Vec<Record>>,
    lull: Option<Timestamp>,
}

/// A week with missing markers, silent days, late quotes, restatements and wrong dates; and the
/// days that had quotes.
fn feed(rng: &mut Rng) -> (Vec<Burst>, BTreeSet<(Symbol, Date)>) {
    let (mut bursts, mut quoted) = (Vec::new(), BTreeSet::new());
    // A stray holds the committed offset back, so half of the feeds have none.
    let stray_share = if rng.random() { 0.3 } else { 0.0 };
    let days = [5, 6, 7, 10, 11].map(march);
    for (number, &day) in days.iter().enumerate() {
        let is_last = number + 1 == days.len();
        let [mut session, mut markers, mut strays, mut after, mut after_markers]: [Vec<Record>; 5] = Default::default();
        for name in NAMES {
            if rng.random_bool(0.8) {
                session.extend(quotes(name, day, if rng.random_bool(0.5) { 21 } else { 3 }, 0));
                session.push(Record::Quote(quote(name, day, 1, rng.random_range(0.5..1.5))));
                quoted.insert((marker(name, day).underlying(), day));
            }
            markers.extend((is_last || rng.random_bool(0.5)).then(|| marker(name, day)));
            strays.extend(
                rng.random_bool(stray_share).then(|| quotes(name, day + (30 * rng.random_range(2..9)).days(), 1, 0)[0]),
            );
            let earlier = days[rng.random_range(number.saturating_sub(2)..=number)];
            if rng.random_bool(0.5) {
                after.extend(quotes(name, earlier, 4, rng.random_range(0..3)));
                after_markers.extend(rng.random_bool(0.6).then(|| marker(name, earlier)));
            }
        }
        let evening = day.at(23, 0, 0, 0).in_tz("UTC").unwrap().timestamp();
        let (first, second) = (rng.random_bool(0.5).then_some(evening), is_last.then_some(evening));
        for (records, lull) in
            [(session, None), (strays, None), (markers, first), (after, None), (after_markers, second)]
        {
            bursts.push(Burst { messages: records.chunks(rng.random_range(1..12)).map(<[_]>::to_vec).collect(), lull });
        }
    }
    (bursts, quoted)
}

fn with_duplicates_and_shuffled(mut bursts: Vec<Burst>, rng: &mut Rng) -> Vec<Burst> {
    for burst in &mut bursts {
        let repeats: Vec<_> = burst.messages.iter().filter(|_| rng.random_bool(0.3)).cloned().collect();
        burst.messages.extend(repeats);
        burst.messages.shuffle(rng);
    }
    bursts
}

/// Adds what a duplicate would repeat: orders, reference data that changes, and evening ticks.
fn with_notices(mut bursts: Vec<Burst>, rng: &mut Rng) -> Vec<Burst> {
    for (number, burst) in bursts.iter_mut().enumerate() {
        let (underlying, date) = (symbol(NAMES[rng.random_range(0..3)]), march([5, 6, 7, 10, 11][number / 5]));
        let message = match rng.random_range(0..12) {
            0 | 1 => vec![Record::Refit { underlying, date }],
            2 => vec![Record::Retire { underlying }],
            3 | 4 => {
                vec![Record::Dividend { underlying, dividend: Dividend { ex_date: march(20), amount: rng.random() } }]
            }
            5 | 6 => vec![Record::Rate(RatePoint { quote_date: date, days: 30.0, rate: rng.random(), currency: None })],
            7.. if number % 5 == 3 => ticks(&format!("{date}T21:05Z"), 20..=23, 9.0),
            _ => continue,
        };
        burst.messages.insert(rng.random_range(0..=burst.messages.len()), message);
    }
    bursts
}

/// What readers can see.
#[derive(Debug, Clone, Default, PartialEq)]
struct Published {
    /// By name, date and revision; a day without quotes has no revision.
    surfaces: BTreeMap<(Symbol, Date, Option<u32>), Done>,
    /// Offsets, each with the name if the letter is about a chain.
    letters: BTreeSet<(i64, Option<Symbol>)>,
}

impl Published {
    fn outline(&self) -> impl std::fmt::Debug {
        (self.surfaces.keys(), &self.letters)
    }
}

#[derive(Debug)]
enum Send {
    Outputs(Done),
    Letter(i64),
    Discard(Symbol, i64),
    Retire(Symbol),
    State(StateRecord),
}

#[derive(Default)]
struct Broker {
    log: Vec<Vec<Record>>,
    committed: i64,
    state: Vec<(String, Vec<u8>)>,
    checkpoints: Vec<Vec<u8>>,
    resumed: usize,
    term: u64,
    compacts: bool,
    published: Published,
    repeats: usize,
}

impl Broker {
    fn write(&mut self, send: &Send) {
        match send {
            Send::Outputs(done) => {
                let key = (done.underlying, done.date, done.chain.as_ref().map(|chain| chain.revision));
                if let Some(first) = self.published.surfaces.insert(key, done.clone()) {
                    assert_eq!(&first, done, "a repeat differs");
                    self.repeats += 1;
                }
            }
            Send::Letter(offset) => drop(self.published.letters.insert((*offset, None))),
            Send::Discard(underlying, offset) => drop(self.published.letters.insert((*offset, Some(*underlying)))),
            Send::Retire(_) => {}
            Send::State(record) => {
                let key = record.key();
                self.state.retain(|(held, _)| !self.compacts || *held != key);
                self.state.push((key, record.encode()));
            }
        }
    }
}

struct Owner {
    pipeline: Pipeline,
    ledger: Ledger,
    position: i64,
    in_flight: Vec<Send>,
}

impl Owner {
    fn assigned(rules: &Arc<Rules>, broker: &mut Broker) -> Self {
        let mut ledger = Ledger::default();
        for (_, bytes) in &broker.state {
            ledger.apply(StateRecord::decode(bytes).unwrap());
        }
        broker.term += 1_000;
        let mut pipeline = Pipeline::restore(rules.clone(), 0, &ledger).in_term(broker.term);
        let mut position = broker.committed;
        if let Some(place) = pipeline.checkpoint_place() {
            let checkpoint = Checkpoint::decode(&broker.checkpoints[place.parts[0].1 as usize]).unwrap();
            if pipeline.resume(&checkpoint, position, Some(FIRST_SENT + position), &ledger) {
                (position, broker.resumed) = (checkpoint.offset, broker.resumed + 1);
            }
        }
        Self { pipeline, ledger, position, in_flight: Vec::new() }
    }

    fn checkpoint(&mut self, broker: &mut Broker) {
        let Some(checkpoint) = self.pipeline.checkpoint() else { return };
        let parts = vec![(0, broker.checkpoints.len() as i64)];
        self.pipeline.checkpointed(CheckpointPlace { input: String::new(), offset: checkpoint.offset, parts });
        broker.checkpoints.push(checkpoint.encode());
        self.pipeline.tick(Timestamp::UNIX_EPOCH, false);
    }

    fn read(&mut self, broker: &Broker) {
        let Some(message) = broker.log.get(self.position as usize) else { return };
        self.pipeline.begin_message(self.position, Some(FIRST_SENT + self.position), Timestamp::MAX);
        if message
            .iter()
            .filter(|record| self.pipeline.accept(record, &self.ledger).is_err_and(|refusal| !refusal.is_ordinary()))
            .count()
            > 0
        {
            self.pipeline.letter_sent(self.position);
            self.in_flight.push(Send::Letter(self.position));
        }
        self.position += 1;
    }

    fn decide(&mut self) {
        self.in_flight.extend(std::iter::from_fn(|| self.pipeline.next_decision()).map(|decision| match decision {
            Decision::Fit(job) => Send::Outputs(Done::of(job)),
            Decision::Discard { chain, offset, .. } => Send::Discard(chain.underlying, offset),
            Decision::Retire(underlying) => Send::Retire(underlying),
            Decision::Save(record) => Send::State(record),
        }));
    }

    fn deliver(&mut self, index: usize, broker: &mut Broker) {
        let send = self.in_flight.remove(index);
        broker.write(&send);
        match send {
            Send::Outputs(done) => self.pipeline.published(done.underlying, done.summary(), done.left),
            Send::Letter(offset) => self.pipeline.letter_acknowledged(offset),
            Send::Discard(underlying, _) | Send::Retire(underlying) => self.pipeline.acknowledged(underlying),
            Send::State(record) => {
                self.pipeline.saved(&record);
                self.ledger.apply(record);
            }
        }
    }

    /// Works until nothing is left to do.
    fn settle(&mut self, broker: &mut Broker, lull: Option<Timestamp>) {
        loop {
            let is_caught_up = self.position == broker.log.len() as i64;
            self.read(broker);
            if let Some(now) = lull.filter(|_| is_caught_up) {
                self.pipeline.tick(now, true);
            }
            self.decide();
            if is_caught_up && self.in_flight.is_empty() && self.pipeline.is_idle() {
                return;
            }
            while !self.in_flight.is_empty() {
                self.deliver(0, broker);
                self.decide();
            }
        }
    }
}

/// What has been published after each burst.
fn undisturbed(rules: &Arc<Rules>, bursts: &[Burst]) -> Vec<Published> {
    let mut broker = Broker::default();
    let mut owner = Owner::assigned(rules, &mut broker);
    let after = |burst: &Burst| {
        broker.log.extend(burst.messages.iter().cloned());
        owner.settle(&mut broker, burst.lull);
        broker.published.clone()
    };
    bursts.iter().map(after).collect()
}

fn disturbed(rules: &Arc<Rules>, bursts: &[Burst], expected: &[Published], rng: &mut Rng) -> Broker {
    let mut broker = Broker { compacts: rng.random(), ..Broker::default() };
    let (mut owner, mut stragglers) = (Owner::assigned(rules, &mut broker), Vec::new());
    let mut crashes = rng.random_range(1..12);
    for (burst, expected) in bursts.iter().zip(expected) {
        broker.log.extend(burst.messages.iter().cloned());
        // A lull ends as soon as readers have its surfaces, so later quotes race with their state.
        let is_awaited = |Broker { published, .. }: &Broker| {
            let is_short =
                published.surfaces.len() < expected.surfaces.len() || published.letters.len() < expected.letters.len();
            burst.lull.is_some() && is_short
        };
        let (mut steps, planned) = (0, rng.random_range(0..40));
        while steps < planned || is_awaited(&broker) {
            steps += 1;
            assert!(steps < 100_000, "only {:?} is published, of {:?}", broker.published.outline(), expected.outline());
            let any = (!owner.in_flight.is_empty()).then(|| rng.random_range(0..owner.in_flight.len()));
            match (rng.random_range(0..100), any) {
                (0..35, _) => owner.read(&broker),
                (35..70, Some(index)) => owner.deliver(index, &mut broker),
                // The broker has it, but the answer is lost, and it will be sent again.
                (70..78, Some(index)) => broker.write(&owner.in_flight[index]),
                (78..81, _) => owner.checkpoint(&mut broker),
                (81..86, _) => broker.committed = owner.pipeline.safe_offset().unwrap_or(broker.committed),
                (86..94, _) => {
                    let is_caught_up = owner.position == broker.log.len() as i64;
                    burst.lull.into_iter().for_each(|now| owner.pipeline.tick(now, is_caught_up));
                }
                (94..98, _) => stragglers.pop().iter().for_each(|send| broker.write(send)),
                (98.., _) if crashes > 0 => {
                    crashes -= 1;
                    let old = std::mem::replace(&mut owner, Owner::assigned(rules, &mut broker));
                    // After a reassignment the old owner's sends may yet arrive.
                    let survives = |send: &Send| !(broker.compacts && matches!(send, Send::State(_))) && rng.random();
                    stragglers.extend(old.in_flight.into_iter().filter(survives));
                }
                _ => {}
            }
            owner.decide();
        }
    }
    owner.settle(&mut broker, None);
    broker
}

#[test]
fn every_chain_is_published_and_repeats_equal_an_undisturbed_run() {
    let mut rules = Rules::default();
    (rules.closing.quiet, rules.closing.restatable_days, rules.limits.open_days) = (Duration::ZERO, 2, 6);
    let (rules, mut repeats, mut resumed) = (Arc::new(rules), 0, 0);
    for number in 0..FEEDS {
        let rng = &mut Rng::seed_from_u64(number);
        let (bursts, quoted) = feed(rng);
        let clean = undisturbed(&rules, &bursts).pop().unwrap();
        let fitted: BTreeSet<_> =
            clean.surfaces.keys().filter(|key| key.2.is_some()).map(|key| (key.0, key.1)).collect();
        assert!(quoted.is_subset(&fitted), "feed {number} loses a chain");

        let bursts = with_duplicates_and_shuffled(bursts, rng);
        let shuffled = undisturbed(&rules, &bursts).pop().unwrap();
        assert!(shuffled.surfaces == clean.surfaces, "duplicates or order change feed {number}");

        let bursts = with_notices(bursts, rng);
        let expected = undisturbed(&rules, &bursts);
        let whole = expected.last().unwrap();
        for schedule in 0..SCHEDULES_PER_FEED {
            let broker = disturbed(&rules, &bursts, &expected, rng);
            let (found, at) = (&broker.published, format!("feed {number}, schedule {schedule}"));
            assert_eq!(found.surfaces.keys().collect::<Vec<_>>(), whole.surfaces.keys().collect::<Vec<_>>(), "{at}");
            found
                .surfaces
                .values()
                .zip(whole.surfaces.values())
                .for_each(|(found, whole)| assert_eq!(found, whole, "{at}"));
            assert_eq!(found.letters, whole.letters, "{at}");
            (repeats, resumed) = (repeats + broker.repeats, resumed + broker.resumed);
        }
    }
    assert!(repeats as u64 > FEEDS * SCHEDULES_PER_FEED, "the schedules are too gentle to repeat much");
    assert!(resumed as u64 > FEEDS, "only {resumed} owners resumed from a checkpoint");
}
