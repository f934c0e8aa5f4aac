//! A mock cluster, and the means to talk to a service on it.

use std::{
    io::{Read, Write},
    net::TcpStream,
    sync::Arc,
    time::{Duration, Instant},
};

use rdkafka::{
    ClientConfig, Message,
    mocking::MockCluster,
    producer::{BaseProducer, BaseRecord, DefaultProducerContext, Producer},
};
use rectivol::{
    market::Chain,
    pipeline::Rules,
    service::{Feeder, Options, Service, Settings, Status, Stop, Tail},
    surface::Surface,
    wire::{self, Encoding, Record},
};

pub struct Rig {
    pub cluster: MockCluster<'static, DefaultProducerContext>,
    pub settings: Settings,
    pub options: Options,
}

impl Rig {
    pub fn new() -> Self {
        let cluster = MockCluster::new(1).unwrap();
        let mut settings = Settings::new(&cluster.bootstrap_servers());
        settings.metrics = Some(([127, 0, 0, 1], 0).into());
        for (_, topic) in settings.topics.all() {
            cluster.create_topic(&topic, 2, 1).unwrap();
        }
        let mut rules = Rules::default();
        rules.closing.settle = Duration::ZERO;
        // The mock takes seconds over a classic rebalance. The chaos check in CI uses that protocol.
        Self { cluster, settings, options: Options::new(Arc::new(rules)) }.with("group.protocol", "consumer")
    }

    pub fn with(mut self, key: &str, value: &str) -> Self {
        self.settings.connection.properties.insert(key.into(), value.into());
        self
    }

    pub fn start(&self) -> Service {
        Service::start(self.settings.clone(), self.options.clone(), Stop::default()).unwrap()
    }

    /// Sends the chains with their markers, and returns a test of whether they have been dealt with.
    pub fn feed(&self, chains: &[Chain], encoding: Encoding) -> impl Fn(&Status) -> bool + use<> {
        let mut feeder = Feeder::connect(&self.settings, encoding).unwrap();
        for chain in chains {
            chain.quotes().iter().for_each(|&quote| feeder.send(Record::Quote(quote)).unwrap());
            let marker = Record::EndOfDay { underlying: chain.underlying, date: chain.quote_date, revision: 0 };
            feeder.send(marker).unwrap();
        }
        let ends = feeder.flush().unwrap();
        move |status| status.has_read(&ends) && status.is_idle()
    }

    /// The same for any records.
    pub fn send(&self, records: impl IntoIterator<Item = Record>) -> Box<dyn Fn(&Status) -> bool> {
        let mut feeder = Feeder::connect(&self.settings, Encoding::Protobuf).unwrap();
        records.into_iter().for_each(|record| feeder.send(record).unwrap());
        let ends = feeder.flush().unwrap();
        Box::new(move |status| status.has_read(&ends) && status.is_idle())
    }

    pub fn send_keyed(&self, topic: &str, messages: impl IntoIterator<Item = (String, Vec<u8>)>) {
        let producer = self.producer();
        for (key, payload) in messages {
            producer.send(BaseRecord::to(topic).key(&key).payload(&payload)).unwrap();
        }
        producer.flush(Duration::from_secs(30)).unwrap();
    }

    fn producer(&self) -> BaseProducer {
        let brokers = &self.settings.connection.brokers;
        ClientConfig::new().set("bootstrap.servers", brokers).set("partitioner", "murmur2_random").create().unwrap()
    }

    pub fn send_raw(&self, topic: &str, partition: i32, payloads: &[Vec<u8>]) {
        let producer = self.producer();
        for payload in payloads {
            producer.send(BaseRecord::<(), _>::to(topic).partition(partition).payload(payload)).unwrap();
        }
        producer.flush(Duration::from_secs(30)).unwrap();
    }

    pub fn read(&self, topic: &str) -> Vec<Vec<u8>> {
        let messages = Tail::open(&self.settings, topic, false).unwrap();
        messages.map(|message| message.unwrap().payload().unwrap_or_default().to_vec()).collect()
    }

    /// By date and then name, with any repeats.
    pub fn surfaces(&self) -> Vec<Surface> {
        let messages = self.read(&self.settings.topics.surfaces_protobuf);
        let mut surfaces: Vec<_> = messages.iter().map(|message| wire::decode_surface(message).unwrap()).collect();
        surfaces.sort_by_key(|surface| (surface.quote_date, surface.underlying));
        surfaces
    }
}

#[track_caller]
pub fn wait(service: &Service, is_done: impl Fn(&Status) -> bool) {
    let deadline = Instant::now() + Duration::from_secs(90);
    let is_running = service.wait_until(|status| is_done(status) || Instant::now() > deadline);
    assert!(is_running && Instant::now() <= deadline, "gave up at {:?}", service.status());
}

/// The status code and the body.
pub fn get(service: &Service, path: &str) -> (u16, String) {
    let (mut stream, mut answer) = (TcpStream::connect(service.metrics_address().unwrap()).unwrap(), String::new());
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
    stream.read_to_string(&mut answer).unwrap();
    (answer[9..12].parse().unwrap(), answer.split_once("\r\n\r\n").unwrap().1.to_owned())
}

pub fn metric(service: &Service, series: &str) -> Option<f64> {
    get(service, "/metrics").1.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}
