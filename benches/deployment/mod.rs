//! A place for a benchmark's messages: on the broker that `$KAFKA` names, or else on librdkafka's mock.

use std::{collections::BTreeMap, env};

use jiff::Timestamp;
use rdkafka::{mocking::MockCluster, producer::DefaultProducerContext};
use rectivol::{
    service::{Feeder, Settings, Topics},
    study::simulate::Scenario,
    wire::{Encoding, Record},
};

/// Enough for the input to fit in the mock's 5 MiB a partition.
const INPUT_PARTITIONS: i32 = 48;

/// Topics and a group that nothing has used.
pub struct Deployment {
    pub settings: Settings,
    _mock: Option<MockCluster<'static, DefaultProducerContext>>,
}

impl Deployment {
    pub fn new() -> anyhow::Result<Self> {
        let prefix = format!("bench-{}", Timestamp::now().as_millisecond());
        if let Ok(brokers) = env::var("KAFKA") {
            return Ok(Self { settings: settings(&brokers, &prefix), _mock: None });
        }
        let mock = MockCluster::new(1)?;
        let settings = settings(&mock.bootstrap_servers(), &prefix);
        for (key, topic) in settings.topics.all() {
            mock.create_topic(&topic, if key == "quotes" { INPUT_PARTITIONS } else { 12 }, 1)?;
        }
        Ok(Self { settings, _mock: Some(mock) })
    }

    /// Sends single-quote protobuf messages of 1,000 names, interleaved as in a tick feed.
    pub fn send_ticks(&self, messages: usize) -> anyhow::Result<BTreeMap<i32, i64>> {
        let chains: Vec<_> =
            Scenario::whole_market(1, 1_000, 250_000).chains().map(|simulated| simulated.chain).collect();
        let quotes: Vec<_> = chains.iter().flat_map(|chain| chain.quotes()).collect();
        let mut feeder = Feeder::connect(&self.settings, Encoding::Protobuf)?.with_records_per_message(1);
        for number in 0..messages {
            feeder.send(Record::Quote(*quotes[number * 7_919 % quotes.len()]))?;
        }
        Ok(feeder.flush()?)
    }
}

pub fn settings(brokers: &str, prefix: &str) -> Settings {
    let named = |name: &str| format!("{prefix}.{name}");
    let topics = Topics {
        quotes: named("quotes"),
        surfaces_protobuf: named("surfaces.protobuf"),
        surfaces_arrow: named("surfaces.arrow"),
        flags_protobuf: named("flags.protobuf"),
        flags_arrow: named("flags.arrow"),
        dead_letters: named("dead-letters"),
        state: named("state"),
        ..Topics::default()
    };
    let mut settings = Settings { group: prefix.to_owned(), topics, ..Settings::new(brokers) };
    // The mock holds an empty fetch for all of its wait, where a broker answers when data comes.
    let wait = if env::var_os("KAFKA").is_some() { "100" } else { "10" };
    let properties = [("group.protocol", "consumer"), ("fetch.wait.max.ms", wait), ("fetch.queue.backoff.ms", "10")];
    settings.connection.properties.extend(properties.map(|(key, value)| (key.to_owned(), value.to_owned())));
    settings
}
