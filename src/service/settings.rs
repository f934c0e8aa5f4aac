//! Where the service connects, and how.

use std::{collections::BTreeMap, fmt, net::SocketAddr, time::Duration};

use serde::Deserialize;

/// The service's own settings. What decides results is in [`Rules`](crate::pipeline::Rules).
#[derive(Debug, Clone)]
pub struct Settings {
    pub connection: Connection,
    /// The consumer group that replicas share.
    pub group: String,
    /// Where to serve `/metrics`, `/healthz` and `/readyz`, if anywhere.
    pub metrics: Option<SocketAddr>,
    /// The most underlyings with metrics of their own.
    pub labelled_underlyings: usize,
    pub topics: Topics,
    pub timeouts: Timeouts,
}

impl Settings {
    pub const DEFAULT_GROUP: &str = "rectivol";
    /// Enough for every US listing.
    pub const DEFAULT_LABELLED_UNDERLYINGS: usize = 10_000;

    /// The defaults, with no metrics endpoint.
    pub fn new(brokers: &str) -> Self {
        Self {
            connection: Connection { brokers: brokers.to_owned(), properties: BTreeMap::new() },
            group: Self::DEFAULT_GROUP.to_owned(),
            metrics: None,
            labelled_underlyings: Self::DEFAULT_LABELLED_UNDERLYINGS,
            topics: Topics::default(),
            timeouts: Timeouts::default(),
        }
    }
}

/// The brokers, and the user's librdkafka properties.
#[derive(Clone)]
pub struct Connection {
    pub brokers: String,
    pub properties: BTreeMap<String, String>,
}

/// Shows the properties' names only, as any value may be a secret.
impl fmt::Debug for Connection {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} with {:?}", self.brokers, self.properties.keys())
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Topics {
    pub quotes: String,
    pub surfaces_protobuf: String,
    pub surfaces_arrow: String,
    pub flags_protobuf: String,
    pub flags_arrow: String,
    pub dead_letters: String,
    pub state: String,
    /// This and the next three are named after the topics above unless they are set.
    pub surfaces_latest: Option<String>,
    pub surfaces_live: Option<String>,
    pub checkpoints: Option<String>,
    pub regrouped: Option<String>,
    /// Whether to create those that are missing.
    pub create: bool,
    /// Of a created topic. Twelve divides evenly among up to four replicas, and six.
    pub partitions: i32,
    /// Of a created topic; -1 leaves it to the broker.
    pub replication_factor: i32,
}

impl Default for Topics {
    fn default() -> Self {
        Self {
            quotes: "option-quotes".into(),
            surfaces_protobuf: "rectivol.surfaces.protobuf".into(),
            surfaces_arrow: "rectivol.surfaces.arrow".into(),
            flags_protobuf: "rectivol.flags.protobuf".into(),
            flags_arrow: "rectivol.flags.arrow".into(),
            dead_letters: "rectivol.dead-letters".into(),
            state: "rectivol.state".into(),
            surfaces_latest: None,
            surfaces_live: None,
            checkpoints: None,
            regrouped: None,
            create: true,
            partitions: 12,
            replication_factor: -1,
        }
    }
}

/// A topic that a deployment need not have. An empty name switches it off.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Extra {
    Latest,
    Live,
    Checkpoints,
    Regrouped,
}

impl Topics {
    /// Each topic, with the name of its setting.
    pub fn all(&self) -> Vec<(&'static str, String)> {
        let extras = [
            ("surfaces_latest", Extra::Latest),
            ("surfaces_live", Extra::Live),
            ("checkpoints", Extra::Checkpoints),
            ("regrouped", Extra::Regrouped),
        ];
        let extras = extras.into_iter().filter_map(|(key, extra)| Some((key, self.extra(extra)?)));
        self.required().map(|(key, topic)| (key, topic.to_owned())).into_iter().chain(extras).collect()
    }

    /// Its default follows a renamed topic, so that two deployments on one cluster never share it.
    pub fn extra(&self, extra: Extra) -> Option<String> {
        let surfaces = self.surfaces_protobuf.strip_suffix(".protobuf").unwrap_or(&self.surfaces_protobuf);
        let own = self.state.strip_suffix(".state").unwrap_or(&self.state);
        let (set, stem, ending) = match extra {
            Extra::Latest => (&self.surfaces_latest, surfaces, "latest"),
            Extra::Live => (&self.surfaces_live, surfaces, "live"),
            Extra::Checkpoints => (&self.checkpoints, own, "checkpoints"),
            Extra::Regrouped => (&self.regrouped, own, "regrouped"),
        };
        Some(set.clone().unwrap_or_else(|| format!("{stem}.{ending}"))).filter(|name| !name.is_empty())
    }

    pub(super) fn required(&self) -> [(&'static str, &str); 7] {
        [
            ("quotes", &self.quotes),
            ("surfaces_protobuf", &self.surfaces_protobuf),
            ("surfaces_arrow", &self.surfaces_arrow),
            ("flags_protobuf", &self.flags_protobuf),
            ("flags_arrow", &self.flags_arrow),
            ("dead_letters", &self.dead_letters),
            ("state", &self.state),
        ]
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Timeouts {
    /// How long to wait for a broker at the start, before failing.
    #[serde(deserialize_with = "crate::pipeline::duration")]
    pub connect: Duration,
    /// How long closed chains may take to be published when a partition is revoked or the process
    /// stops. Stopping takes up to five seconds more, which still fits Kubernetes' thirty.
    #[serde(deserialize_with = "crate::pipeline::duration")]
    pub drain: Duration,
}

impl Default for Timeouts {
    fn default() -> Self {
        Self { connect: Duration::from_secs(15), drain: Duration::from_secs(10) }
    }
}
