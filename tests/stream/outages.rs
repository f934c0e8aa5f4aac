//! The consumer on a mock cluster that refuses, forgets or cannot be reached.

use std::time::Duration;

use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};
use rectivol::wire::{self, Encoding};

use crate::{
    batch::{chains, records, small_market},
    rig::{Rig, get, metric, wait},
    service::{with_rules, without_a_broker},
};

#[test]
fn failed_sends_are_repeated_and_a_refusal_stops_the_service_without_loss() {
    let (rig, chains) = (Rig::new().with("enable.idempotence", "false"), chains(&small_market(1)));
    let is_done = rig.feed(&chains, Encoding::Protobuf);
    rig.cluster
        .request_errors(RDKafkaApiKey::Produce, &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED; 100]);
    let error = rig.start().wait().unwrap_err().to_string();
    assert!(error.contains("cannot write to the topic rectivol."), "{error}");

    rig.cluster.clear_request_errors(RDKafkaApiKey::Produce);
    rig.cluster.request_errors(RDKafkaApiKey::Produce, &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_UNKNOWN; 6]);
    wait(&rig.start(), is_done);
    let mut surfaces = rig.surfaces();
    surfaces.dedup();
    assert!(surfaces == without_a_broker(&chains));
}

#[test]
fn a_broker_that_forgets_the_producers_sequence_costs_only_repeats() {
    let (rig, chains) = (Rig::new(), chains(&small_market(2)));
    let is_done = rig.feed(&chains, Encoding::Protobuf);
    let forgotten = RDKafkaRespErr::RD_KAFKA_RESP_ERR_OUT_OF_ORDER_SEQUENCE_NUMBER;
    rig.cluster.request_errors(RDKafkaApiKey::Produce, &[forgotten; 3]);
    wait(&rig.start(), is_done);
    let mut surfaces = rig.surfaces();
    surfaces.dedup();
    assert!(surfaces == without_a_broker(&chains));
}

#[test]
fn with_the_broker_down_it_is_healthy_but_not_ready_and_still_stops() {
    let rig = Rig::new();
    let service = rig.start();
    wait(&service, |status| status.is_ready);
    assert_eq!(["/readyz", "/healthz", "/other"].map(|path| get(&service, path).0), [200, 200, 404]);
    rig.cluster.broker_down(1).unwrap();
    wait(&service, |status| !status.is_ready);
    assert_eq!(["/readyz", "/healthz"].map(|path| get(&service, path).0), [503, 200]);
    service.stop().unwrap();
}

#[test]
fn a_send_that_the_broker_would_never_take_is_not_repeated_for_ever() {
    use RDKafkaRespErr::{RD_KAFKA_RESP_ERR_INVALID_TIMESTAMP, RD_KAFKA_RESP_ERR_UNSUPPORTED_COMPRESSION_TYPE};
    let rig = Rig::new();
    let _ = rig.feed(&chains(&small_market(1))[..1], Encoding::Protobuf);
    for (refusal, named) in [
        (RD_KAFKA_RESP_ERR_UNSUPPORTED_COMPRESSION_TYPE, "compression"),
        (RD_KAFKA_RESP_ERR_INVALID_TIMESTAMP, "timestamp"),
    ] {
        rig.cluster.clear_request_errors(RDKafkaApiKey::Produce);
        rig.cluster.request_errors(RDKafkaApiKey::Produce, &[refusal; 100]);
        let error = rig.start().wait().unwrap_err().to_string();
        assert!(error.contains("cannot write to the topic rectivol.") && error.contains(named), "{error}");
    }
}

#[test]
fn a_partition_without_a_leader_stops_only_its_own_clock() {
    let (rig, chains) =
        (with_rules(|rules| rules.closing.quiet = Duration::from_millis(100)), chains(&small_market(1)));
    let (input, day) = (&rig.settings.topics.quotes, records(&chains[..1]).collect::<Vec<_>>());
    rig.send_raw(input, 0, &[wire::encode_records(&day, Encoding::Protobuf)]);
    rig.cluster.partition_leader(input, 1, None).unwrap();
    let service = rig.start();
    wait(&service, |_| metric(&service, "rectivol_close_to_publish_seconds_count") == Some(1.0));
    assert!(rig.surfaces() == without_a_broker(&chains[..1]));
}
