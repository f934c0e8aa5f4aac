//! `rectivol run`.

use std::{io::IsTerminal, net::SocketAddr};

use tracing_subscriber::EnvFilter;

use super::config::{BrokerArgs, FitArgs, LogFormat, coded, listen_address};
use crate::service::{Service, Stop};

const DEFAULT_METRICS: ([u8; 4], u16) = ([0, 0, 0, 0], 9464);

/// Consume quotes from Kafka, and publish surfaces and flags
///
/// Runs until SIGTERM or Ctrl-C. Replicas with the same group share the input's partitions.
/// RECTIVOL_LOG sets the log level, as in RECTIVOL_LOG=warn.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol run --brokers localhost:9092
  rectivol run --brokers kafka:9093 --config rectivol.toml -X security.protocol=ssl")]
pub(super) struct Args {
    /// The consumer group [default: rectivol]
    #[arg(long, env = "RECTIVOL_GROUP")]
    group: Option<String>,
    /// Where to serve /metrics, /healthz and /readyz [default: 0.0.0.0:9464]
    #[arg(long, value_name = "ADDR", env = "RECTIVOL_METRICS", value_parser = listen_address)]
    metrics: Option<SocketAddr>,
    /// How to write the log, on standard error [default: text]
    #[arg(long, value_name = "FORMAT", env = "RECTIVOL_LOG_FORMAT")]
    log_format: Option<LogFormat>,
    /// Check the settings and exit, without connecting
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    brokers: BrokerArgs,
    #[command(flatten)]
    settings: FitArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let config = args.settings.load()?;
    let mut settings = args.brokers.settings(&config)?;
    settings.group = args.group.unwrap_or(settings.group);
    settings.metrics = Some(args.metrics.or(config.metrics()?).unwrap_or(DEFAULT_METRICS.into()));
    if args.check {
        println!("the settings are sound");
        return Ok(());
    }

    let format = args.log_format.unwrap_or(config.log_format());
    start_logging(format, "info");
    let stop = Stop::default();
    stop.set_on_signals()?;
    let (brokers, group, topic) =
        (settings.connection.brokers.clone(), settings.group.clone(), settings.topics.quotes.clone());
    let result = Service::start(settings, config.service_options(), stop).and_then(|service| {
        let (version, metrics) =
            (env!("CARGO_PKG_VERSION"), service.metrics_address().map(|address| address.to_string()));
        tracing::info!(version, brokers, group, topic, threads = config.threads.get(), metrics, "started");
        service.wait()
    });
    match &result {
        Ok(()) => tracing::info!("stopped"),
        // A collector that keeps only JSON lines would lose the error that ends the program.
        Err(error) if format == LogFormat::Json => tracing::error!("{error}"),
        Err(_) => {}
    }
    coded(result)
}

pub(super) fn start_logging(format: LogFormat, default_level: &str) {
    let filter = EnvFilter::try_from_env("RECTIVOL_LOG").unwrap_or_else(|_| EnvFilter::new(default_level));
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr).log_internal_errors(false);
    match format {
        LogFormat::Text => log.with_ansi(std::io::stderr().is_terminal()).with_target(false).init(),
        LogFormat::Json => log.json().flatten_event(true).init(),
    }
}
