//! The stored state: version 1 stays readable, and damage to it costs no more than a warm start.

use std::{num::NonZero, sync::Arc};

use jiff::{Timestamp, civil::date};
use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng};
use rectivol::{
    fit,
    market::ExerciseStyle,
    pipeline::{Decision, Ledger, Pipeline, Rules},
    pool::Batch,
    study::simulate::{Scenario, Simulated},
    surface::Status,
    wire::state::{Action, ClockClose, Day, Journal, Position, Progress, Slot, StateRecord, Summary, UnreadableState},
};

use crate::quotes::symbol;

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
