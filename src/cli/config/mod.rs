//! Settings: a flag wins over the environment, and that over the file.

mod document;
#[cfg(feature = "cli")]
mod kafka;
mod profile;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, net::SocketAddr, num::NonZero, path::PathBuf, sync::Arc, time::Duration};

use anyhow::ensure;
use serde::Deserialize;
// Without the service, its sections of a settings file are passed over.
#[cfg(not(feature = "cli"))]
use serde::de::{IgnoredAny as Timeouts, IgnoredAny as Topics};

#[cfg(feature = "cli")]
pub(super) use self::kafka::{BrokerArgs, coded};
use self::profile::{BudgetSetting, CalendarSection, ProfileSection, by_name};
use super::exit::{Exit, OrExit};
#[cfg(feature = "cli")]
use crate::service::{Options, Timeouts, Topics};
use crate::{
    market::{Calendar, ExerciseStyle, Symbol},
    pipeline::{Closing, Limits, Rules},
    pool,
    surface::Model,
};

/// The settings file, and single keys of it.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Settings")]
pub(super) struct FileArgs {
    /// A TOML settings file
    #[arg(long, value_name = "FILE", env = "RECTIVOL_CONFIG")]
    config: Option<PathBuf>,
    /// Override one key of the settings file, as in closing.grace=5m; may be repeated
    #[arg(long, value_name = "KEY=VALUE", env = "RECTIVOL_SET", hide_env_values = true, value_delimiter = ';')]
    set: Vec<String>,
}

/// The settings of every command that fits, but for the model.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Settings")]
pub(super) struct ConfigArgs {
    #[command(flatten)]
    file: FileArgs,
    /// How much may be rectified: automatic, automatic:SCALES, adaptive, cross-validated, or a fixed δ [default: automatic]
    #[arg(long, env = "RECTIVOL_BUDGET")]
    budget: Option<BudgetSetting>,
    /// The continuous rate for quotes that state none, 0.04 for 4% [default: implied from put-call parity]
    #[arg(long, env = "RECTIVOL_RATE", allow_negative_numbers = true)]
    rate: Option<f64>,
    /// For quotes that state none: european or american [default: as listed, else american]
    #[arg(long, value_name = "STYLE", env = "RECTIVOL_EXERCISE_STYLE", value_parser = by_name::<ExerciseStyle>)]
    exercise_style: Option<ExerciseStyle>,
    #[command(flatten)]
    market: profile::MarketArgs,
    /// The network's constraints: hard, hybrid or soft [default: soft]
    #[arg(long, value_name = "KIND", env = "RECTIVOL_NETWORK_CONSTRAINTS", value_parser = by_name::<crate::fit::Constraints>)]
    network_constraints: Option<crate::fit::Constraints>,
    /// The network's training: plain or rectified [default: rectified]
    #[arg(long, value_name = "KIND", env = "RECTIVOL_NETWORK_TRAINING", value_parser = by_name::<crate::fit::Training>)]
    network_training: Option<crate::fit::Training>,
    /// How many chains to fit at once; results do not depend on it [default: one per core]
    #[arg(long, value_name = "N", env = "RECTIVOL_THREADS")]
    threads: Option<NonZero<usize>>,
}

/// The settings of a command that fits one model per underlying.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Settings")]
pub(super) struct FitArgs {
    /// spline, kernel, ks, 2sks or network [default: spline]
    #[arg(long, env = "RECTIVOL_MODEL", value_parser = by_name::<Model>)]
    model: Option<Model>,
    #[command(flatten)]
    config: ConfigArgs,
}

/// Checked settings.
pub(super) struct Config {
    pub rules: Arc<Rules>,
    pub threads: NonZero<usize>,
    file: File,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(super) enum LogFormat {
    #[default]
    Text,
    Json,
}

/// The settings file as written.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    brokers: Option<String>,
    group: Option<String>,
    metrics: Option<String>,
    labelled_underlyings: Option<usize>,
    log_format: LogFormat,
    threads: Option<NonZero<usize>>,
    regroup: bool,
    live_interval: Option<Interval>,
    checkpoint_interval: Option<Interval>,
    kafka: toml::Table,
    topics: Topics,
    timeouts: Timeouts,
    closing: Closing,
    limits: Limits,
    defaults: ProfileSection,
    underlyings: BTreeMap<Symbol, ProfileSection>,
    calendars: BTreeMap<String, CalendarSection>,
}

#[derive(Clone, Copy, Deserialize)]
struct Interval(#[serde(deserialize_with = "crate::pipeline::duration")] Duration);

impl FileArgs {
    pub fn load(&self) -> anyhow::Result<Config> {
        self.load_with(ProfileSection::default(), None)
    }

    fn load_with(&self, flags: ProfileSection, threads: Option<NonZero<usize>>) -> anyhow::Result<Config> {
        let file = document::load(self.config.as_deref(), &self.set).or_exit(Exit::Usage)?;
        Config::new(file, flags, threads).or_exit(Exit::Usage)
    }
}

impl ConfigArgs {
    pub fn load(&self) -> anyhow::Result<Config> {
        self.load_with(None)
    }

    fn load_with(&self, model: Option<Model>) -> anyhow::Result<Config> {
        let Self { budget, rate, exercise_style, network_constraints, network_training, .. } = *self;
        let flags = ProfileSection {
            model,
            budget,
            rate,
            exercise_style,
            network_constraints,
            network_training,
            ..self.market.section()?
        };
        self.file.load_with(flags, self.threads)
    }
}

impl FitArgs {
    pub fn load(&self) -> anyhow::Result<Config> {
        self.config.load_with(self.model)
    }
}

impl Config {
    fn new(file: File, flags: ProfileSection, threads: Option<NonZero<usize>>) -> anyhow::Result<Self> {
        let (closing, limits) = (file.closing.clone(), file.limits.clone());
        ensure!((1..=100).contains(&closing.restatable_days), "closing.restatable_days must be from 1 to 100");
        ensure!((2..=100).contains(&limits.open_days), "limits.open_days must be from 2 to 100");
        ensure!(!limits.fit_timeout.is_zero(), "limits.fit_timeout must be more than zero");
        ensure!(closing.retire_after >= Duration::from_secs(1), "closing.retire_after must be a second or more");
        let Limits { message_bytes, message_records, contracts, expiries, underlyings, .. } = limits;
        for (key, limit) in [
            ("message_bytes", message_bytes),
            ("message_records", message_records),
            ("contracts", contracts),
            ("expiries", expiries),
            ("roots", limits.roots),
            ("total_contracts", limits.total_contracts),
            ("state_bytes", limits.state_bytes),
            ("underlyings", underlyings),
        ] {
            ensure!(limit > 0, "limits.{key} must be more than zero");
        }

        let (default_profile, profiles) = profile::resolve(&file, &flags)?;
        let rules =
            Arc::new(Rules { default_profile, profiles, closing, limits, regroup: file.regroup, is_history: false });
        Ok(Self { rules, threads: threads.or(file.threads).unwrap_or_else(pool::default_threads), file })
    }

    /// The calendar that a file reader dates `underlying`'s quotes by.
    pub fn calendar(&self, underlying: Symbol) -> Arc<Calendar> {
        self.rules.profile(underlying).market.calendar.clone()
    }

    /// What the service is to do with the quotes.
    #[cfg(feature = "cli")]
    pub fn service_options(&self) -> Options {
        let defaults = Options::new(self.rules.clone());
        Options {
            threads: self.threads,
            live_interval: self.file.live_interval.map(|interval| interval.0).filter(|interval| !interval.is_zero()),
            checkpoint_interval: self
                .file
                .checkpoint_interval
                .map_or(defaults.checkpoint_interval, |interval| interval.0),
            ..defaults
        }
    }

    pub fn log_format(&self) -> LogFormat {
        self.file.log_format
    }

    /// The address in the file, if it gives one.
    pub fn metrics(&self) -> anyhow::Result<Option<SocketAddr>> {
        let address = self.file.metrics.as_deref().map(listen_address).transpose();
        address.map_err(|fault| anyhow::anyhow!("metrics: {fault}")).or_exit(Exit::Usage)
    }
}

/// Reads `HOST:PORT`, or `:PORT` for every interface.
pub(super) fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let full = match text.split_once(':') {
        Some(("", port)) => format!("0.0.0.0:{port}"),
        Some(("localhost", port)) => format!("127.0.0.1:{port}"),
        _ => text.to_owned(),
    };
    full.parse().map_err(|_| format!("{text:?} is not an address to listen on, such as 0.0.0.0:9464"))
}
