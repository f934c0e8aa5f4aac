//! The optional topics and the replica's limits, against librdkafka's mock cluster.

use std::{sync::Arc, time::Duration};

use rdkafka::types::RDKafkaRespErr;
use rectivol::{
    market::{Chain, Price, Symbol},
    service::{Extra, Topics},
    surface::{Cause, Status},
    wire::{
        self, Encoding, Record,
        state::{Progress, StateRecord},
    },
};

use crate::{
    batch::{chains, records, small_market},
    quotes::{march, marker, quotes, symbol},
    rig::{Rig, get, metric, wait},
    service::{with_rules, without_a_broker},
};

fn extra(rig: &Rig, extra: Extra) -> Vec<Vec<u8>> {
    rig.read(&rig.settings.topics.extra(extra).unwrap())
}

#[test]
fn new_topics_are_named_after_renamed_ones() {
    let renamed =
        Topics { surfaces_protobuf: "uk.vols.protobuf".into(), state: "uk-state".into(), ..Topics::default() };
    let names = |topics: &Topics| [Extra::Latest, Extra::Checkpoints].map(|extra| topics.extra(extra).unwrap());
    assert_eq!(names(&Topics::default()), ["rectivol.surfaces.latest", "rectivol.checkpoints"]);
    assert_eq!(names(&renamed), ["uk.vols.latest", "uk-state.checkpoints"]);
}

#[test]
fn the_latest_topic_ends_with_the_newest_day_until_the_name_is_retired() {
    let (rig, chains) = (Rig::new(), chains(&small_market(2)));
    let (service, underlying) = (rig.start(), chains[0].underlying);
    let mut newest = chains[3].quotes().to_vec();
    newest[0].price = Price::Market { bid: Some(2.0), ask: Some(1.0) };
    let mut restated = chains[0].quotes().to_vec();
    restated.iter_mut().for_each(|quote| quote.revision = 1);
    let days = [
        chains[0].clone(),
        Chain::new(underlying, chains[3].quote_date, newest),
        Chain::new(underlying, chains[0].quote_date, restated),
    ];
    wait(&service, rig.feed(&days, Encoding::Protobuf));
    let dates: Vec<_> =
        extra(&rig, Extra::Latest).iter().map(|bytes| wire::decode_surface(bytes).unwrap().quote_date).collect();
    assert_eq!(dates, [days[0].quote_date, days[1].quote_date]);
    let crossed =
        format!(r#"rectivol_flagged_quotes{{underlying="{underlying}",verdict="rejected",reason="crossed"}}"#);
    assert_eq!([&crossed, "rectivol_amendments_total"].map(|series| metric(&service, series)), [Some(1.0); 2]);

    wait(&service, rig.send([Record::Retire { underlying }]));
    assert_eq!(extra(&rig, Extra::Latest).last(), Some(&Vec::new()));
    assert!(!get(&service, "/metrics").1.contains(underlying.as_str()));
}

#[test]
fn without_the_optional_topics_every_chain_is_still_published() {
    let (mut rig, chains) = (Rig::new(), chains(&small_market(1)));
    rig.settings.topics.create = false;
    rig.settings.topics.checkpoints = Some("absent".into());
    let denied = RDKafkaRespErr::RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED;
    rig.cluster.topic_error("rectivol.surfaces.latest", denied).unwrap();
    let service = rig.start();
    wait(&service, rig.feed(&chains, Encoding::Protobuf));
    assert!(rig.surfaces() == without_a_broker(&chains));
    for topic in ["absent", "rectivol.surfaces.latest"] {
        assert_eq!(metric(&service, &format!(r#"rectivol_topic_left_out{{topic="{topic}"}}"#)), Some(1.0));
    }
}

#[test]
fn state_that_an_older_record_displaced_is_put_back() {
    let rig = Rig::new();
    let record = |sequence| StateRecord::Underlying {
        progress: Progress { sequence, ..Progress::new(symbol("A"), 0) },
        fitted: None,
    };
    rig.send_keyed(
        &rig.settings.topics.state,
        [3, 2].map(|sequence| (record(sequence).key(), record(sequence).encode())),
    );
    let service = rig.start();
    wait(&service, |status| status.is_ready);
    service.stop().unwrap();
    assert_eq!(rig.read(&rig.settings.topics.state), [3, 2, 3].map(|sequence| record(sequence).encode()));
}

#[test]
fn a_feed_spread_over_partitions_is_told_or_else_regrouped() {
    let chain = &chains(&small_market(1))[..1];
    for regroup in [false, true] {
        let rig = with_rules(|rules| (rules.regroup, rules.closing.settle) = (regroup, Duration::from_secs(2)));
        for partition in 0..2 {
            let mut half: Vec<_> = records(chain).skip(partition).step_by(2).collect();
            half.push(marker(chain[0].underlying.as_str(), chain[0].quote_date));
            rig.send_raw(&rig.settings.topics.quotes, partition as i32, &[wire::encode_records(&half, Encoding::Json)]);
        }
        let (service, surfaces) = (rig.start(), if regroup { 1.0 } else { 2.0 });
        wait(&service, |status| {
            status.is_idle() && metric(&service, "rectivol_fit_duration_seconds_count") == Some(surfaces)
        });
        match regroup {
            true => assert!(rig.surfaces() == without_a_broker(chain)),
            false => assert!(rig.surfaces().iter().all(|surface| surface.cause == Some(Cause::SplitFeed))),
        }
    }
}

#[test]
fn a_new_owner_resumes_from_a_checkpoint_without_reading_the_ticks_again() {
    let mut rig = with_rules(|rules| rules.closing.grace = Duration::MAX);
    rig.options.checkpoint_interval = Duration::ZERO;
    let chain = &chains(&small_market(1))[..1];
    let is_read = rig.send(records(chain).collect::<Vec<_>>().into_iter().cycle().take(12_000));
    let first = rig.start();
    wait(&first, |status| is_read(status) && !rig.read(&rig.settings.topics.state).is_empty());
    first.stop().unwrap();

    let heir = rig.start();
    wait(&heir, rig.send([marker(chain[0].underlying.as_str(), chain[0].quote_date)]));
    assert!(rig.surfaces() == without_a_broker(chain));
    assert_eq!(metric(&heir, "rectivol_checkpoints_restored_total"), Some(1.0));
    assert!(metric(&heir, "rectivol_records_total") <= Some(2_001.0));
}

#[test]
fn live_surfaces_go_to_their_own_topic_only() {
    let mut rig = with_rules(|rules| rules.closing.grace = Duration::MAX);
    rig.options.live_interval = Some(Duration::from_millis(50));
    let (chains, service) = (chains(&small_market(1)), rig.start());
    wait(&service, rig.send(records(&chains)));
    wait(&service, |_| metric(&service, "rectivol_live_surfaces_total") >= Some(3.0));
    assert!(extra(&rig, Extra::Live).iter().all(|bytes| wire::decode_surface(bytes).unwrap().intraday));
    assert!(extra(&rig, Extra::Latest).is_empty());
    wait(&service, rig.send(chains.iter().map(|chain| marker(chain.underlying.as_str(), chain.quote_date))));
    assert!(rig.surfaces() == without_a_broker(&chains));
}

#[test]
fn past_the_total_the_largest_chain_is_given_up_and_junk_gives_way_in_the_metrics() {
    let mut rig = Rig::new();
    Arc::make_mut(&mut rig.options.rules).limits.total_contracts = 1_500;
    rig.settings.labelled_underlyings = 1;
    let (service, chain) = (rig.start(), chains(&small_market(1)).remove(0));
    let real: Symbol = chain.underlying;
    wait(&service, rig.send(records(std::slice::from_ref(&chain))));
    wait(&service, rig.send(quotes("JUNK", march(3), 1_490, 0)));
    wait(&service, rig.send([marker("JUNK", march(3))]));
    wait(&service, rig.send([marker(real.as_str(), chain.quote_date)]));
    let found = |name| rig.surfaces().iter().find(|surface| surface.underlying == name).map(|it| (it.status, it.cause));
    assert_eq!(
        [real, symbol("JUNK")].map(found),
        [Some((Status::Fresh, None)), Some((Status::Failed, Some(Cause::TooLarge)))]
    );
    assert!(metric(&service, &format!(r#"rectivol_chain_quotes{{underlying="{real}"}}"#)).is_some());
}
