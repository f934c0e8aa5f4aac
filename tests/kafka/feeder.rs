use jiff::{ToSpan, civil::date};
use rdkafka::{
    Message,
    mocking::MockCluster,
    types::{RDKafkaApiKey, RDKafkaRespErr},
};
use rectivol::{
    market::Symbol,
    service::{Error, Feeder, Settings, Tail},
    wire::{self, Encoding, Record},
};

/// Feeds fifty markers to a broker whose first answers are `errors`, and compares what it then holds.
fn feed_through(errors: &[RDKafkaRespErr]) -> Result<(), Error> {
    let cluster = MockCluster::new(1).unwrap();
    let mut settings = Settings::new(&cluster.bootstrap_servers());
    // A queue that fills, so that some messages are in flight and some are not.
    settings.connection.set("queue.buffering.max.messages".into(), "20".into());
    cluster.create_topic(&settings.topics.quotes, 1, 1).unwrap();
    cluster.request_errors(RDKafkaApiKey::Produce, errors);

    let underlying = Symbol::new("ACME").unwrap();
    let markers = (0..50).map(|day| Record::EndOfDay { underlying, date: date(2025, 3, 3) + day.days(), revision: 0 });
    let mut feeder = Feeder::connect(&settings, Encoding::Json)?.with_records_per_message(1);
    markers.clone().try_for_each(|marker| feeder.send(marker))?;
    assert_eq!(feeder.flush()?, [(0, 50)].into());

    let tail = Tail::open(&settings, &settings.topics.quotes, false)?;
    let found: Vec<_> = tail.map(|message| message.unwrap().payload().unwrap().to_vec()).collect();
    assert_eq!(found, markers.map(|marker| wire::encode_records(&[marker], Encoding::Json)).collect::<Vec<_>>());
    Ok(())
}

#[test]
fn a_producer_that_loses_its_sequence_is_replaced_and_order_is_kept() {
    feed_through(&[RDKafkaRespErr::RD_KAFKA_RESP_ERR_OUT_OF_ORDER_SEQUENCE_NUMBER; 3]).unwrap();
}

#[test]
fn a_refusal_ends_the_feed_and_names_the_topic() {
    let fault = feed_through(&[RDKafkaRespErr::RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED]).unwrap_err();
    assert!(matches!(&fault, Error::Broker(text) if text.contains("option-quotes")), "{fault}");
}
