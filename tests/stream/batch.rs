//! The broker-free driver, with the real fit.

use std::{num::NonZero, sync::Arc};

use rand::{SeedableRng, rngs::ChaCha8Rng, seq::SliceRandom};
use rectivol::{
    fit::{self, Memory, Outcome, Settings},
    market::{Chain, ExerciseStyle, Market},
    pipeline::{Chains, Ledger, Rules},
    pool::{Batch, Event},
    study::simulate::Scenario,
    surface::{Cause, Status},
    wire::Record,
};

pub fn small_market(days: usize) -> Scenario {
    Scenario::whole_market(3, 3, 900).with_days(days)
}

pub fn records(chains: &[Chain]) -> impl Iterator<Item = Record> {
    chains.iter().flat_map(Chain::quotes).copied().map(Record::Quote)
}

pub fn chains(scenario: &Scenario) -> Vec<Chain> {
    let mut chains: Vec<_> = scenario.chains().map(|simulated| simulated.chain).collect();
    chains.sort_by_key(|chain| (chain.quote_date, chain.underlying));
    chains
}

pub fn fit_all(records: impl IntoIterator<Item = Record>, ledger: Ledger, threads: usize) -> (Vec<Outcome>, Ledger) {
    fit_by(Rules::default(), records, ledger, threads)
}

fn fit_by(
    rules: Rules,
    records: impl IntoIterator<Item = Record>,
    ledger: Ledger,
    threads: usize,
) -> (Vec<Outcome>, Ledger) {
    let (mut batch, mut outcomes) = (Batch::new(Arc::new(rules), ledger, NonZero::new(threads).unwrap()), Vec::new());
    let sink = &mut |event| match event {
        Event::Fitted(fitted) => {
            outcomes.push(fitted.outcome);
            Ok(())
        }
        Event::Refused(_, refusal) => Err(refusal),
    };
    records.into_iter().for_each(|record| batch.push(record, sink).unwrap());
    let ledger = batch.finish(sink).unwrap();
    (outcomes, ledger)
}

#[test]
fn gives_what_the_library_gives_day_after_day() {
    let chains = chains(&Scenario::one_chain(2, ExerciseStyle::American, 200).with_days(3));
    let mut memory = Memory::default();
    let by_hand = chains.iter().map(|chain| {
        let outcome = fit::fit(chain, &Market::default(), &memory, &Settings::default());
        memory = outcome.memory.clone();
        outcome
    });
    assert!(fit_all(records(&chains), Ledger::default(), 1).0 == by_hand.collect::<Vec<_>>());
}

#[test]
fn results_depend_neither_on_threads_nor_on_the_order_within_a_day() {
    let chains = chains(&small_market(2));
    let mut shuffled: Vec<_> = records(&chains).chain(records(&chains[..2])).collect();
    shuffled.shuffle(&mut ChaCha8Rng::seed_from_u64(1));
    let rules = Arc::new(Rules::default());
    shuffled.sort_by_key(|record| rules.trading_date(record));
    assert!(fit_all(shuffled.clone(), Ledger::default(), 5).0 == fit_all(records(&chains), Ledger::default(), 1).0);

    let mut grouper = Chains::new(rules);
    let closed: Vec<_> = shuffled.into_iter().flat_map(|record| grouper.push(record)).collect();
    assert!([closed, grouper.finish()].concat() == chains);
}

#[test]
fn a_name_that_falls_silent_is_carried_for_five_days_and_then_fails_once() {
    let mut chains = chains(&small_market(9));
    let (silent, first_day, busy) = (chains[0].underlying, chains[0].quote_date, chains[1].underlying);
    chains.retain(|chain| chain.underlying == busy || chain.quote_date == first_day);
    let (outcomes, _) = fit_all(records(&chains), Ledger::default(), 2);
    let surfaces = outcomes.iter().map(|outcome| &outcome.surface).filter(|surface| surface.underlying == silent);
    let statuses: Vec<_> = surfaces.skip(1).map(|surface| (surface.status, surface.cause.unwrap())).collect();
    assert_eq!(statuses, [&[(Status::Carried, Cause::NoQuotes); 5][..], &[(Status::Failed, Cause::NoQuotes)]].concat());
}

#[test]
fn a_daily_job_with_a_state_file_equals_one_long_run_even_if_it_runs_twice() {
    let chains = chains(&small_market(3));
    let (mut daily, mut state) = (Vec::new(), Ledger::default().to_bytes());
    for day in chains.chunk_by(|a, b| a.quote_date == b.quote_date) {
        let (first, ledger) = fit_all(records(day), Ledger::from_bytes(&state).unwrap(), 2);
        let (second, ledger) = fit_all(records(day), Ledger::from_bytes(&ledger.to_bytes()).unwrap(), 2);
        assert!(first == second);
        daily.extend(first);
        state = ledger.to_bytes();
    }
    assert!(daily == fit_all(records(&chains), Ledger::default(), 2).0);
}

#[test]
fn a_chain_with_too_many_expiries_is_not_fitted() {
    let mut rules = Rules::default();
    rules.limits.expiries = 1;
    let (outcomes, _) = fit_by(rules, records(&chains(&small_market(1))[..1]), Ledger::default(), 1);
    assert_eq!((outcomes[0].surface.status, outcomes[0].surface.cause), (Status::Failed, Some(Cause::TooLarge)));
}
