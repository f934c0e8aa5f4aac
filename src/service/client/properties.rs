//! The user's librdkafka properties: their spellings, those that may not change, and those that would go unused.

use std::env;

use rdkafka::{ClientConfig, config::RDKafkaLogLevel, error::KafkaError};

use super::token;
use crate::service::{Connection, Error};

/// The delivery guarantee rests on these, so they take no other value.
const FIXED: [(&str, &[&str]); 5] = [
    ("enable.auto.commit", &["false", "f", "0"]),
    ("enable.partition.eof", &["true", "t", "1"]),
    ("request.required.acks", &["all", "-1"]),
    ("delivery.report.only.error", &["false", "f", "0"]),
    ("transactional.id", &[]),
];

/// Each alias in librdkafka's CONFIGURATION.md, and the property that it stands for.
const ALIASES: [(&str, &str); 9] = [
    ("acks", "request.required.acks"),
    ("bootstrap.servers", "metadata.broker.list"),
    ("compression.type", "compression.codec"),
    ("delivery.timeout.ms", "message.timeout.ms"),
    ("linger.ms", "queue.buffering.max.ms"),
    ("max.in.flight", "max.in.flight.requests.per.connection"),
    ("max.partition.fetch.bytes", "fetch.message.max.bytes"),
    ("retries", "message.send.max.retries"),
    ("sasl.mechanism", "sasl.mechanisms"),
];

const TOKEN_URL: &str = "sasl.oauthbearer.token.endpoint.url";

/// The one name of a property. librdkafka also takes aliases, and a topic's properties after `topic.`.
fn canonical(key: &str) -> &str {
    let key = key.strip_prefix("topic.").unwrap_or(key);
    ALIASES.iter().find(|(alias, _)| *alias == key).map_or(key, |(_, name)| name)
}

impl Connection {
    /// Sets a property, in place of any other spelling of it.
    pub fn set(&mut self, key: String, value: String) {
        self.properties.retain(|other, _| canonical(other) != canonical(&key));
        self.properties.insert(key, value);
    }

    /// Security settings that librdkafka would pass over in silence, each as a sentence.
    pub fn warnings(&self) -> Vec<String> {
        let protocol = self.protocol();
        let mut warnings = Vec::new();
        for (prefix, is_used) in [("sasl.", protocol.starts_with("sasl")), ("ssl.", protocol.ends_with("ssl"))] {
            if let Some(key) = self.properties.keys().find(|key| key.starts_with(prefix) && !is_used) {
                warnings.push(format!("the Kafka property {key} is not used while security.protocol is {protocol}"));
            }
        }
        let has_any = |prefix| self.properties.keys().any(|key| key.starts_with(prefix));
        if has_any("ssl.certificate.") && !has_any("ssl.key") && !has_any("ssl.engine.") {
            warnings.push("the client certificate is not used without ssl.key.location or ssl.key.pem".into());
        }
        warnings
    }

    pub(in crate::service) fn get(&self, key: &str) -> Option<&str> {
        self.properties.iter().find(|(other, _)| canonical(other) == canonical(key)).map(|(_, value)| value.as_str())
    }

    /// Where the OAuth token is, if it is in a file. librdkafka would fetch it from any other URL itself.
    pub(super) fn token_url(&self) -> Option<&str> {
        self.get(TOKEN_URL).filter(|url| url.starts_with(token::SCHEME))
    }

    /// The user's properties over `defaults`.
    pub(super) fn config(&self, defaults: &[(&str, &str)]) -> Result<ClientConfig, Error> {
        self.refuse_unusable()?;
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.brokers);
        // The OpenSSL that is compiled in knows these variables, but not where the system keeps its authorities.
        let is_told = ["SSL_CERT_FILE", "SSL_CERT_DIR"].iter().any(|name| env::var_os(name).is_some());
        let authorities = (!is_told).then_some(("ssl.ca.location", "probe"));
        // Properties are applied in no order, so a default must not stand beside another spelling of it.
        for (key, value) in defaults.iter().copied().chain(authorities).filter(|(key, _)| self.get(key).is_none()) {
            config.set(key, value);
        }
        config.extend(self.properties.clone());
        if let Some(url) = self.token_url() {
            // The one property that librdkafka passes to a client when it asks for a token.
            config.remove(TOKEN_URL).set("sasl.oauthbearer.config", url);
        }
        let is_debugging = self.get("debug").is_some();
        config.set_log_level(if is_debugging { RDKafkaLogLevel::Debug } else { RDKafkaLogLevel::Warning });
        Ok(config)
    }

    fn protocol(&self) -> String {
        self.get("security.protocol").unwrap_or("plaintext").to_lowercase()
    }

    /// Refuses what librdkafka would take, and then lose messages or wait for ever.
    fn refuse_unusable(&self) -> Result<(), Error> {
        for (key, value) in &self.properties {
            let allowed = FIXED.iter().find(|(name, _)| *name == canonical(key)).map(|(_, allowed)| allowed);
            if allowed.is_some_and(|allowed| !allowed.contains(&value.trim().to_lowercase().as_str())) {
                let fault = format!("the Kafka property {key} cannot be changed: delivery depends on it");
                return Err(Error::Setting(fault));
            }
        }
        let has_token = self.get(TOKEN_URL).or(self.get("enable.sasl.oauthbearer.unsecure.jwt")).is_some();
        let fault = match self.get("sasl.mechanism") {
            _ if !self.protocol().starts_with("sasl") => return Ok(()),
            None => "SASL needs sasl.mechanism: PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER".into(),
            Some("OAUTHBEARER") if !has_token => format!("OAUTHBEARER needs a token; {}", token_advice()),
            Some(_) => return Ok(()),
        };
        Err(Error::Setting(fault))
    }
}

fn token_advice() -> String {
    format!("keep one in a file, and set {TOKEN_URL} to {}/PATH", token::SCHEME)
}

/// rdkafka's own message would show the value, which may be a password under a misspelt key.
pub(super) fn setting_error(error: KafkaError) -> Error {
    Error::Setting(match error {
        KafkaError::ClientConfig(_, fault, key, _) if fault.contains("OIDC") => {
            format!("the Kafka property {key} needs an OIDC client, which this build lacks; {}", token_advice())
        }
        KafkaError::ClientConfig(_, fault, key, _) => format!("the Kafka property {key} is wrong: {}", fault.trim()),
        KafkaError::ClientCreation(fault) => format!("the Kafka properties are wrong: {}", fault.trim()),
        other => format!("the Kafka properties are wrong: {other}"),
    })
}
