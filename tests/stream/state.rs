//! The stored state: version 1 stays readable, and damage to it costs no more than a warm start.

use std::{num::NonZero, sync::Arc};

use jiff::{Timestamp, civil::date};
use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng};
use rectivol::{
    fit,
    market::{Contract, ExerciseStyle, OptionType, Price, Quote, QuoteTime, UnderlyingKind},
    pipeline::{Decision, Ledger, Pipeline, Rules},
    pool::Batch,
    study::simulate::{Scenario, Simulated},
    surface::Status,
    wire::state::{
        Action, Checkpoint, ClockClose, Day, Journal, Position, Progress, Slot, StateRecord, StoredChain, Summary,
        UnreadableState,
    },
};

use crate::{
    desk::Desk,
    quotes::{march, marker, symbol, ticks, utc},
};

/// Written by `protoc --encode=rectivol.v1.StateRecord` from the `.txtpb` files beside them.
const UNDERLYING_V1: &[u8] = include_bytes!("golden/underlying-v1.binpb");
const CLOCK_V1: &[u8] = include_bytes!("golden/clock-v1.binpb");

#[test]
fn version_one_records_keep_their_bytes_and_keys() {
    let (underlying, day) = (symbol("ACME"), date(2025, 3, 3));
    let progress = Progress {
        sequence: 7,
        position: Position { offset: 120, index: 2 },
        open: vec![(date(2025, 3, 4), Position { offset: 118, index: 1 })],
        last_sent: Some(1_741_035_600_000),
        days: vec![Day::new(day, 0, 1)],
        published_through: Some(day),
        last_fresh: Some(day),
        latest: Some(Summary {
            quotes: 10,
            rejected: 1,
            fitted: 9,
            rectified: 2,
            ..Summary::empty(day, Status::Fresh)
        }),
        ..Progress::new(underlying, 3)
    };
    let closes = vec![ClockClose { underlying, date: day, offset: 121, action: Action::Discard, time: None }];
    let fitted = Some(Slot { number: 1, memory: Arc::from(*b"theta"), chain: None });
    for (bytes, key, record) in [
        (UNDERLYING_V1, "theta/1/ACME", StateRecord::Underlying { progress, fitted }),
        (
            CLOCK_V1,
            "clock/3",
            StateRecord::Journal(Journal { partition: 3, sequence: 2, closes, ..Journal::default() }),
        ),
    ] {
        assert_eq!((record.encode().as_slice(), record.key().as_str()), (bytes, key));
        assert_eq!(StateRecord::decode(bytes), Ok(record));
    }
}

#[test]
fn the_fields_added_to_version_one_keep_their_bytes() {
    for (bytes, key) in [
        (&include_bytes!("golden/underlying-amended-v1.binpb")[..], "theta/1/ACME"),
        (include_bytes!("golden/journal-v1.binpb"), "clock/3"),
        (include_bytes!("golden/curve-v1.binpb"), "rates/3/2025-03-03"),
    ] {
        let record = StateRecord::decode(bytes).unwrap();
        assert_eq!((record.encode().as_slice(), record.key().as_str()), (bytes, key));
    }
    let checkpoint = include_bytes!("golden/checkpoint-v1.binpb");
    assert_eq!(Checkpoint::decode(checkpoint).unwrap().encode(), checkpoint);
}

#[test]
fn a_stored_chain_keeps_its_bytes() {
    let (bytes, day) = (include_bytes!("golden/chain-v1.binpb"), date(2025, 3, 3));
    let contract =
        Contract { root: symbol("ACMEX"), expiration: date(2025, 4, 17), strike: 102.5, option_type: OptionType::Put };
    let (time, price) = (QuoteTime::At(utc("2025-03-03T20:59:30Z")), Price::Market { bid: Some(6.9), ask: Some(7.1) });
    let mut quote = Quote::new(symbol("ACME"), time, contract, price);
    (quote.rate, quote.revision) = (Some(-0.005), 2);
    (quote.exercise_style, quote.underlying_kind) = (Some(ExerciseStyle::American), Some(UnderlyingKind::Share));
    assert_eq!(StoredChain::encode(day, true, [quote].into_iter()), bytes);
    assert_eq!(
        StoredChain::decode(bytes, quote.underlying),
        Ok(StoredChain { date: day, has_ticked: true, quotes: vec![quote] })
    );
}

#[test]
fn a_damaged_chain_is_refused_or_can_be_amended_without_a_panic() {
    let (mut desk, mut rng, mut amended) = (Desk::new(), ChaCha8Rng::seed_from_u64(7), 0);
    let sound = desk.send(ticks("2025-03-03T20:00Z", 1..=5, 1.0)).send([marker("A", march(3))]).saved[0].clone();
    for _ in 0..2_000 {
        let Ok(StateRecord::Underlying { progress, fitted: Some(mut slot) }) = StateRecord::decode(&sound) else {
            panic!()
        };
        let mut chain = slot.chain.unwrap().to_vec();
        for _ in 0..rng.random_range(1..3) {
            let at = rng.random_range(0..chain.len());
            chain[at] = rng.random();
        }
        slot.chain = Some(chain.into());
        let mut ledger = Ledger::default();
        ledger.apply(StateRecord::Underlying { progress, fitted: Some(slot) });
        let mut pipeline = Pipeline::restore(Arc::default(), 0, &ledger);
        pipeline.begin_message(9, None, Timestamp::MAX);
        for record in [ticks("2025-03-03T20:30Z", 9..=9, 1.0)[0], marker("A", march(3))] {
            pipeline.accept(&record, &ledger).unwrap();
        }
        match pipeline.next_decision() {
            Some(Decision::Fit(job)) => amended += usize::from(job.into_chain().is_some()),
            other => assert!(matches!(other, Some(Decision::Discard { .. })), "{other:?}"),
        }
    }
    assert!((100..1_900).contains(&amended), "{amended} of the damaged chains were read");
}

#[test]
fn a_newer_version_is_refused() {
    let newer = [&[8, 2], &UNDERLYING_V1[2..]].concat();
    assert_eq!(StateRecord::decode(&newer), Err(UnreadableState::NewerVersion(2)));
}

/// Runs a day from `ledger`, and returns its status and the last state saved.
fn run_day(ledger: &Ledger, offset: i64, day: &Simulated) -> (Option<Status>, Option<StateRecord>) {
    let (mut pipeline, mut status, mut saved) = (Pipeline::restore(Arc::default(), 0, ledger), None, None);
    pipeline.begin_message(offset, Some(4_102_444_800_000 + offset), Timestamp::MAX);
    let refused = day.records().filter(|record| pipeline.accept(record, ledger).is_err()).count();
    pipeline.tick(Timestamp::UNIX_EPOCH, true);
    while let Some(decision) = pipeline.next_decision() {
        match decision {
            Decision::Fit(job) => {
                let (underlying, fitted) = (job.underlying, job.run(fit::fit));
                let (summary, memory) = fitted.to_remember();
                status = fitted.chain.map_or(status, |_| Some(summary.status));
                pipeline.published(underlying, summary, memory);
            }
            Decision::Discard { chain, .. } => pipeline.acknowledged(chain.underlying),
            Decision::Retire(underlying) => pipeline.acknowledged(underlying),
            Decision::Save(record) => pipeline.saved(saved.insert(record)),
        }
    }
    assert!(status.is_some() || refused > 0, "the day vanished");
    (status, saved)
}

#[test]
fn mutated_state_never_panics_and_the_next_day_is_still_fitted() {
    let scenario = Scenario::one_chain(1, ExerciseStyle::European, 120).with_days(2);
    let (sound, next_day) =
        (run_day(&Ledger::default(), 0, &scenario.chain(0, 0)).1.unwrap().encode(), scenario.chain(0, 1));
    let (mut rng, mut readable) = (ChaCha8Rng::seed_from_u64(5), 0);
    for case in 0..600 {
        let mut bytes = if case % 10 == 0 { CLOCK_V1.to_vec() } else { sound.clone() };
        for _ in 0..rng.random_range(1..4) {
            // Half of the damage falls on the first bytes, where the offsets and dates are.
            let reach = if rng.random() { bytes.len().min(100) } else { bytes.len() };
            let at = rng.random_range(0..reach);
            match rng.random_range(0..10) {
                0 => bytes.truncate(at + 1),
                1 => drop(bytes.splice(at..at, [0xFF; 9])),
                _ => bytes[at] = rng.random(),
            }
        }
        let Ok(record) = StateRecord::decode(&bytes) else { continue };
        let mut ledger = Ledger::default();
        ledger.apply(record);
        readable += 1;
        let latest = ledger.underlyings().flat_map(|progress| &progress.days).map(|day| day.date).max();
        let (status, _) = run_day(&ledger, 1, &next_day);
        // State that claims a later day makes this one late, which is dead-lettered.
        let is_late = latest >= Some(next_day.chain.quote_date);
        assert!(is_late || matches!(status, Some(Status::Fresh | Status::Degraded)), "case {case} gives {status:?}");
    }
    assert!(readable > 100, "only {readable} cases got past the decoder");
}

#[test]
fn a_state_file_cut_short_is_refused() {
    let mut batch = Batch::new(Arc::new(Rules::default()), Ledger::default(), NonZero::<usize>::MIN);
    let sink = &mut |_| Ok::<_, ()>(());
    Scenario::one_chain(1, ExerciseStyle::European, 60)
        .chain(0, 0)
        .records()
        .for_each(|record| batch.push(record, sink).unwrap());
    let bytes = batch.finish(sink).unwrap().to_bytes();
    assert_eq!(Ledger::from_bytes(&bytes).unwrap().underlyings().count(), 1);
    assert!((0..bytes.len()).all(|length| Ledger::from_bytes(&bytes[..length]).is_err()));
}
