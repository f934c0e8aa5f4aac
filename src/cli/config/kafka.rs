//! The brokers, and the properties that pass through to librdkafka.

use std::{collections::BTreeMap, fmt, path::Path};

use anyhow::{Context, bail, ensure};
use toml::{Table, Value};

use super::Config;
use crate::{
    cli::{
        exit::{Exit, OrExit},
        terminal,
    },
    files,
    service::{self, Connection, Settings},
};

const ENVIRONMENT_PREFIX: &str = "RECTIVOL_KAFKA_";

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Kafka")]
pub(in crate::cli) struct BrokerArgs {
    /// Bootstrap brokers, as HOST:PORT,HOST:PORT
    #[arg(long, value_name = "HOSTS", env = "RECTIVOL_BROKERS")]
    brokers: Option<String>,
    /// A librdkafka property; may be repeated. Give secrets as RECTIVOL_KAFKA_SASL_PASSWORD or RECTIVOL_KAFKA_SASL_PASSWORD_FILE
    #[arg(short = 'X', value_name = "KEY=VALUE")]
    properties: Vec<String>,
}

impl fmt::Debug for BrokerArgs {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("BrokerArgs").field("brokers", &self.brokers).finish_non_exhaustive()
    }
}

impl BrokerArgs {
    pub fn settings(&self, config: &Config) -> anyhow::Result<Settings> {
        let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            name.into_string().ok().zip(value.into_string().ok())
        };
        let environment = std::env::vars_os().filter_map(text).collect();
        let settings = self.settings_in(config, &environment).or_exit(Exit::Usage)?;
        for warning in settings.connection.warnings() {
            terminal::note(format_args!("warning: {warning}"));
        }
        Ok(settings)
    }

    pub(super) fn settings_in(
        &self,
        config: &Config,
        environment: &BTreeMap<String, String>,
    ) -> anyhow::Result<Settings> {
        let mut connection = Connection { brokers: String::new(), properties: BTreeMap::new() };
        read_section("", &config.file.kafka, environment, &mut connection)?;
        read_environment(environment, &mut connection)?;
        for property in &self.properties {
            let (key, value) =
                property.split_once('=').context("-X takes KEY=VALUE, as in -X security.protocol=ssl")?;
            connection.set(key.trim().to_owned(), value.to_owned());
        }

        let mut properties = connection.properties;
        let listed = properties.remove("bootstrap.servers").or(properties.remove("metadata.broker.list"));
        let brokers = self.brokers.clone().or(listed).or(config.file.brokers.clone());
        let brokers = brokers.filter(|brokers| !brokers.trim().is_empty());
        let brokers = brokers.context("no brokers are named; give --brokers HOST:PORT, or set RECTIVOL_BROKERS")?;
        let mut settings = config.service_settings(&brokers)?;
        settings.group = properties.remove("group.id").unwrap_or(settings.group);
        settings.connection = Connection { brokers, properties };
        settings.connection.check()?;
        Ok(settings)
    }
}

/// Gives a failure of the service its exit code.
pub(in crate::cli) fn coded<T>(result: Result<T, service::Error>) -> anyhow::Result<T> {
    match result {
        Err(service::Error::Setting(_)) => result.or_exit(Exit::Usage),
        Err(service::Error::Broker(_)) => result.or_exit(Exit::Broker),
        _ => Ok(result?),
    }
}

impl Config {
    /// The service's settings as the file gives them, but for its Kafka properties and metrics address.
    pub fn service_settings(&self, brokers: &str) -> anyhow::Result<Settings> {
        let (file, defaults) = (&self.file, Settings::new(brokers));
        let topics = file.topics.all();
        for (index, (key, topic)) in topics.iter().enumerate() {
            let is_legal = |letter: char| letter.is_ascii_alphanumeric() || "._-".contains(letter);
            ensure!(
                (1..250).contains(&topic.len()) && topic.chars().all(is_legal),
                "topics.{key} is {topic:?}; a topic's name is letters, digits, '.', '_' and '-'"
            );
            if let Some((other, _)) = topics[..index].iter().find(|(_, other)| other == topic) {
                bail!("topics.{other} and topics.{key} are both {topic:?}; each needs its own topic");
            }
        }
        ensure!(file.topics.partitions > 0, "topics.partitions must be more than zero");
        ensure!(matches!(file.topics.replication_factor, -1 | 1..), "topics.replication_factor must be -1 or positive");
        Ok(Settings {
            group: file.group.clone().unwrap_or(defaults.group),
            labelled_underlyings: file.labelled_underlyings.unwrap_or(defaults.labelled_underlyings),
            topics: file.topics.clone(),
            timeouts: file.timeouts,
            ..defaults
        })
    }
}

/// Flattens `[kafka]`, whose dotted keys may or may not be quoted.
fn read_section(
    prefix: &str,
    section: &Table,
    environment: &BTreeMap<String, String>,
    connection: &mut Connection,
) -> anyhow::Result<()> {
    for (key, value) in section {
        let name = format!("{prefix}{key}");
        let source = |kind| value.as_table().filter(|table| table.len() == 1)?.get(kind)?.as_str();
        let text = match (value, source("file"), source("env")) {
            (_, Some(path), _) => secret(path).with_context(|| format!("kafka.{name} names a file"))?,
            (_, _, Some(variable)) => environment
                .get(variable)
                .with_context(|| format!("kafka.{name} names ${variable}, which is not set"))?
                .clone(),
            (Value::Table(table), ..) => {
                read_section(&format!("{name}."), table, environment, connection)?;
                continue;
            }
            (Value::Array(_), ..) => bail!("kafka.{name} is a list; write it as one text with commas"),
            (Value::String(text), ..) => text.clone(),
            (other, ..) => other.to_string(),
        };
        connection.set(name, text);
    }
    Ok(())
}

fn read_environment(environment: &BTreeMap<String, String>, connection: &mut Connection) -> anyhow::Result<()> {
    for (variable, value) in environment {
        let Some(name) = variable.strip_prefix(ENVIRONMENT_PREFIX) else { continue };
        // Kubernetes sets these in every pod that shares a namespace with a Service called rectivol-kafka.
        if name.starts_with("PORT") || name.starts_with("SERVICE_") {
            continue;
        }
        let (name, value) = match name.strip_suffix("_FILE") {
            Some(name) => (name, secret(value).with_context(|| format!("{variable} names a file"))?),
            None => (name, value.clone()),
        };
        connection.set(name.to_lowercase().replace('_', "."), value);
    }
    Ok(())
}

/// A file's text, less the line end that editors add.
fn secret(path: &str) -> anyhow::Result<String> {
    Ok(files::read_text(Path::new(path))?.trim_end_matches(['\r', '\n']).to_owned())
}
