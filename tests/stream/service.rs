//! The consumer, against librdkafka's mock cluster.

use std::{collections::BTreeSet, sync::Arc, thread, time::Duration};

use rectivol::{
    fit::{self, Memory, Outcome, Settings},
    market::{Chain, Market, Price},
    pipeline::{Ledger, Rules},
    surface::{Cause, Status, Surface},
    wire::{self, DeadLetter, Encoding, Record},
};

use crate::{
    batch::{chains, fit_all, records, small_market},
    quotes::{march, marker, quotes},
    rig::{Rig, get, metric, wait},
};

pub fn without_a_broker(chains: &[Chain]) -> Vec<Surface> {
    fit_all(records(chains), Ledger::default(), 2).0.into_iter().map(|outcome| outcome.surface).collect()
}

pub fn with_rules(change: impl FnOnce(&mut Rules)) -> Rig {
    let mut rig = Rig::new();
    change(Arc::make_mut(&mut rig.options.rules));
    rig
}

#[test]
fn each_input_encoding_gives_the_surfaces_and_flags_of_the_driver_on_all_four_topics() {
    let (rig, chains) = (Rig::new(), chains(&small_market(3)));
    let service = rig.start();
    for (day, encoding) in chains.chunks(3).zip([Encoding::Protobuf, Encoding::Json, Encoding::Arrow]) {
        wait(&service, rig.feed(day, encoding));
    }
    let (expected, topics) = (fit_all(records(&chains), Ledger::default(), 1).0, &rig.settings.topics);
    for (encoding, surfaces, flags) in [
        (Encoding::Protobuf, &topics.surfaces_protobuf, &topics.flags_protobuf),
        (Encoding::Arrow, &topics.surfaces_arrow, &topics.flags_arrow),
    ] {
        let (surfaces, flags) = (rig.read(surfaces), rig.read(flags));
        assert_eq!((surfaces.len(), flags.len()), (9, 9));
        for outcome in &expected {
            assert!(surfaces.contains(&wire::encode_surface(&outcome.surface, encoding)));
            assert!(flags.contains(&wire::encode_flags(&outcome.surface, &outcome.flags, encoding)[0]));
        }
    }
    assert_eq!(metric(&service, r#"rectivol_fit_duration_seconds_bucket{le="+Inf"}"#), Some(9.0));
    assert_eq!(metric(&service, r#"rectivol_fits_total{start="warm"}"#), Some(6.0));
}

#[test]
fn a_consumer_stopped_between_two_days_starts_the_second_warm() {
    let (rig, chains) = (Rig::new(), chains(&small_market(2)));
    let first = rig.start();
    wait(&first, rig.feed(&chains[..3], Encoding::Protobuf));
    first.stop().unwrap();

    let second = rig.start();
    wait(&second, |status| status.is_ready && status.partitions.len() == 2);
    let series = format!(r#"rectivol_chain_quotes{{underlying="{}"}}"#, chains[0].underlying);
    assert_eq!(metric(&second, &series), Some(chains[0].quotes().len() as f64), "gauges come back with the state");
    wait(&second, rig.feed(&chains[3..], Encoding::Protobuf));
    let surfaces = rig.surfaces();
    assert!(surfaces[3..].iter().all(|surface| surface.quality.warm_start));
    assert!(surfaces == without_a_broker(&chains));
    let records = chains[3..].iter().map(|chain| chain.quotes().len() + 1).sum::<usize>();
    assert_eq!(metric(&second, "rectivol_records_total"), Some(records as f64), "the first day was committed");
}

#[test]
fn a_name_keeps_its_warm_start_when_it_turns_up_in_another_replicas_partition() {
    let (rig, chains) = (Rig::new(), chains(&small_market(2)));
    let days = [chains[0].clone(), chains[3].clone()];
    let replicas = [rig.start(), rig.start()];
    replicas.iter().for_each(|replica| wait(replica, |status| status.is_ready && status.partitions.len() == 1));
    let series = format!(r#"rectivol_chain_quotes{{underlying="{}"}}"#, days[0].underlying);
    for (replica, chain) in replicas.iter().zip(&days) {
        let (partition, _) = replica.status().partitions.pop_first().unwrap();
        let marker = marker(chain.underlying.as_str(), chain.quote_date);
        let day: Vec<_> = records(std::slice::from_ref(chain)).chain([marker]).collect();
        rig.send_raw(&rig.settings.topics.quotes, partition, &[wire::encode_records(&day, Encoding::Json)]);
        wait(replica, |_| metric(replica, &series).is_some());
        // The other replica follows the state topic; in life it has all night to.
        thread::sleep(Duration::from_secs(2));
    }
    assert!(rig.surfaces() == without_a_broker(&days));
    wait(&replicas[0], |_| metric(&replicas[0], &series).is_none());
}

fn panics_on_a_revision(chain: &Chain, market: &Market, memory: &Memory, settings: &Settings) -> Outcome {
    assert!(chain.revision == 0, "a deliberate panic");
    fit::fit(chain, market, memory, settings)
}

#[test]
fn a_panic_in_one_fit_carries_that_name_and_stops_nothing_else() {
    let (mut rig, mut chains) = (Rig::new(), chains(&small_market(2)));
    let mut doomed = chains[3].quotes().to_vec();
    doomed.iter_mut().for_each(|quote| quote.revision = 1);
    chains[3] = Chain::new(chains[3].underlying, chains[3].quote_date, doomed);
    rig.options.fitter = panics_on_a_revision;
    wait(&rig.start(), rig.feed(&chains, Encoding::Protobuf));
    let broke: Vec<_> = rig
        .surfaces()
        .iter()
        .map(|surface| (surface.status, surface.cause) == (Status::Carried, Some(Cause::FitError)))
        .collect();
    assert_eq!(broke, [false, false, false, true, false, false]);
}

fn never_ends_cold(chain: &Chain, market: &Market, memory: &Memory, settings: &Settings) -> Outcome {
    while chain.quote_date == small_market(1).dates().next().unwrap() {
        thread::park();
    }
    fit::fit(chain, market, memory, settings)
}

#[test]
fn a_runaway_fit_costs_neither_membership_nor_the_only_worker() {
    let mut rig =
        with_rules(|rules| rules.limits.fit_timeout = Duration::from_secs(5)).with("max.poll.interval.ms", "3000");
    (rig.options.fitter, rig.options.threads) = (never_ends_cold, 1.try_into().unwrap());
    let (service, chains) = (rig.start(), chains(&small_market(2)));
    wait(&service, rig.feed(&[chains[0].clone(), chains[3].clone()], Encoding::Protobuf));
    let found: Vec<_> = rig.surfaces().iter().map(|surface| (surface.status, surface.cause)).collect();
    assert_eq!(found, [(Status::Failed, Some(Cause::TimedOut)), (Status::Fresh, None)]);
    assert_eq!(metric(&service, "rectivol_messages_total"), Some(1.0), "a lost partition would have been read again");
}

#[test]
fn bad_messages_and_state_are_set_aside_and_the_quotes_around_them_are_fitted() {
    let (rig, chain) = (Rig::new(), chains(&small_market(1)).remove(0));
    let sound: Vec<_> = records(std::slice::from_ref(&chain)).collect();
    let unsound = [f64::NAN, f64::INFINITY, -1.0].map(|value| {
        let mut quote = chain.quotes()[0];
        (quote.price, quote.contract.strike, quote.rate) = (Price::Settlement(value), value, Some(value));
        Record::Quote(quote)
    });
    let encode = |records: &[Record]| wire::encode_records(records, Encoding::Protobuf);
    let end = encode(&[marker(chain.underlying.as_str(), chain.quote_date)]);
    let too_old = encode(&quotes(chain.underlying.as_str(), chain.quote_date.yesterday().unwrap(), 2, 0));
    let messages = [encode(&sound[..50]), b"{oops".to_vec(), encode(&unsound), encode(&sound[50..]), end, too_old];
    rig.send_raw(&rig.settings.topics.state, 0, &[b"not state".to_vec()]);
    rig.send_raw(&rig.settings.topics.quotes, 1, &messages);
    let service = rig.start();
    wait(&service, |status| status.has_read(&[(1, 6)].into()) && status.is_idle());

    let [surface] = &rig.surfaces()[..] else { panic!("one chain was sent") };
    assert_eq!((surface.status, surface.quality.quotes as usize), (Status::Fresh, sound.len() + 3));
    let letters = rig.read(&rig.settings.topics.dead_letters);
    let mut letters: Vec<_> = letters.iter().map(|letter| DeadLetter::decode(letter).unwrap()).collect();
    letters.sort_by_key(|letter| letter.offset);
    let found: Vec<_> =
        letters.iter().map(|letter| (letter.partition, letter.offset, &*letter.reason, &letter.payload)).collect();
    assert_eq!(found, [(1, 1, "malformed", &messages[1]), (1, 5, "late", &messages[5])]);
    assert_eq!(metric(&service, r#"rectivol_refused_records_total{reason="late"}"#), Some(2.0));
    assert_eq!(metric(&service, "rectivol_state_errors_total"), Some(1.0));
}

#[test]
fn the_clock_closes_a_chain_that_has_no_marker() {
    let (rig, chains) =
        (with_rules(|rules| rules.closing.quiet = Duration::from_millis(100)), chains(&small_market(1)));
    let day: Vec<_> = records(&chains[..1]).collect();
    rig.send_raw(&rig.settings.topics.quotes, 0, &[wire::encode_records(&day, Encoding::Arrow)]);
    let service = rig.start();
    wait(&service, |_| metric(&service, "rectivol_close_to_publish_seconds_count") == Some(1.0));
    assert!(rig.surfaces() == without_a_broker(&chains[..1]));
}

#[test]
fn with_the_state_at_its_limit_a_new_name_is_refused_and_a_known_one_goes_on() {
    let (rig, chains) = (with_rules(|rules| rules.limits.state_bytes = 1), chains(&small_market(2)));
    let service = rig.start();
    wait(&service, rig.feed(&chains[..1], Encoding::Protobuf));
    service.stop().unwrap();
    wait(&rig.start(), rig.feed(&chains[3..5], Encoding::Protobuf));

    assert!(rig.surfaces() == without_a_broker(&[chains[0].clone(), chains[3].clone()]));
    let letters = rig.read(&rig.settings.topics.dead_letters);
    let reasons: BTreeSet<_> = letters.iter().map(|letter| DeadLetter::decode(letter).unwrap().reason).collect();
    assert_eq!(reasons, ["too_many_underlyings".into()].into());
}

#[test]
fn labels_are_bounded_and_escaped() {
    let mut rig = Rig::new();
    rig.settings.labelled_underlyings = 1;
    let service = rig.start();
    for (offset, name) in [(1, r#"A\"}\"#), (2, "B")] {
        let day = [quotes(name, march(3), 1, 0), vec![marker(name, march(3))]].concat();
        rig.send_raw(&rig.settings.topics.quotes, 0, &[wire::encode_records(&day, Encoding::Json)]);
        wait(&service, |status| status.has_read(&[(0, offset)].into()) && status.is_idle());
    }
    let (_, text) = get(&service, "/metrics");
    let series: Vec<_> = text.lines().filter(|line| line.starts_with("rectivol_chain_quotes")).collect();
    assert_eq!(series, [r#"rectivol_chain_quotes{underlying="A\\\"}\\"} 1"#]);
}
