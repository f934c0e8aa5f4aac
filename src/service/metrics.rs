//! The Prometheus metrics. `docs/operations.md` lists them.
//!
//! Counters start at zero, so that a once-a-day increase is seen. Gauges are drawn afresh at each
//! scrape from what the replica now owns, so they come back with the state after a restart and
//! leave with a partition that moves.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use jiff::Timestamp;
use metrics::{Counter, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

use super::{Status, lock};
use crate::{
    fit::{Outcome, Reason},
    market::Symbol,
    pipeline::{Refusal, Rules},
    surface,
    wire::{
        Fault,
        state::{Progress, Summary},
    },
};

const FIT_DURATION: &str = "rectivol_fit_duration_seconds";
const CLOSE_TO_PUBLISH: &str = "rectivol_close_to_publish_seconds";
const MESSAGES: &str = "rectivol_messages_total";
const RECORDS: &str = "rectivol_records_total";
const SURFACES: &str = "rectivol_surfaces_total";
const FITS: &str = "rectivol_fits_total";
const QUOTES: &str = "rectivol_quotes_total";
const FITTED_QUOTES: &str = "rectivol_fitted_quotes_total";
const FLAGS: &str = "rectivol_flags_total";
const DEAD_LETTERS: &str = "rectivol_dead_letters_total";
const REFUSED_RECORDS: &str = "rectivol_refused_records_total";
const STATE_ERRORS: &str = "rectivol_state_errors_total";

/// In seconds: from a thin name's spline to a network's training or a whole market's close.
const BUCKETS: [f64; 18] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 180.0, 600.0];

pub(super) struct Metrics {
    recorder: PrometheusRecorder,
    messages: Counter,
    records: Counter,
    rules: Arc<Rules>,
    max_underlyings: usize,
    underlyings: Mutex<BTreeMap<Symbol, Standing>>,
}

/// An underlying's latest surface.
#[derive(Debug, Clone, Copy)]
struct Standing {
    partition: i32,
    latest: Summary,
    last_fresh: Option<jiff::civil::Date>,
}

impl Metrics {
    pub fn new(rules: Arc<Rules>, max_underlyings: usize) -> Self {
        let builder = PrometheusBuilder::new().set_buckets(&BUCKETS).unwrap_or_else(|_| PrometheusBuilder::new());
        let recorder = builder.build_recorder();
        let (messages, records) = metrics::with_local_recorder(&recorder, || {
            declare();
            (counter!(MESSAGES), counter!(RECORDS))
        });
        Self { recorder, messages, records, rules, max_underlyings, underlyings: Mutex::default() }
    }

    pub fn read(&self, messages: u64, records: u64) {
        self.messages.increment(messages);
        self.records.increment(records);
    }

    /// Logs and counts a day whose outputs were acknowledged, `waited` after its chain closed.
    pub fn published(&self, Outcome { surface, flags, .. }: &Outcome, fit: Duration, waited: Duration) {
        let quality = &surface.quality;
        tracing::info!(
            underlying = %surface.underlying, quote_date = %surface.quote_date, revision = surface.revision,
            status = %surface.status, cause = surface.cause.map(surface::Cause::as_str), quotes = quality.quotes,
            rectified = quality.rectified, warm_start = quality.warm_start, fit_ms = fit.as_millis() as u64,
            "published"
        );
        metrics::with_local_recorder(&self.recorder, || {
            counter!(SURFACES, "status" => surface.status.as_str()).increment(1);
            histogram!(CLOSE_TO_PUBLISH).record(waited);
            if surface.cause != Some(surface::Cause::NoQuotes) {
                histogram!(FIT_DURATION).record(fit);
            }
            if matches!(surface.status, surface::Status::Fresh | surface::Status::Degraded) {
                counter!(FITS, "start" => if quality.warm_start { "warm" } else { "cold" }).increment(1);
            }
            counter!(QUOTES).increment(quality.quotes.into());
            counter!(FITTED_QUOTES).increment(quality.fitted.into());
            for &reason in Reason::ALL {
                let count = flags.iter().filter(|flag| flag.reason == reason).count();
                if count > 0 {
                    flag_counter(reason).increment(count as u64);
                }
            }
        });
    }

    /// Counts an acknowledged dead letter, and the readable records that it is about.
    pub fn dead_letter(&self, reason: &'static str, records: u64) {
        metrics::with_local_recorder(&self.recorder, || {
            counter!(DEAD_LETTERS, "reason" => reason).increment(1);
            if records > 0 {
                counter!(REFUSED_RECORDS, "reason" => reason).increment(records);
            }
        });
    }

    /// Logs and counts a state record that could not be read or written whole.
    pub fn state_error(&self, fault: &str) {
        tracing::error!("{fault}");
        metrics::with_local_recorder(&self.recorder, || counter!(STATE_ERRORS).increment(1));
    }

    /// Shows an underlying's latest surface, unless as many names as allowed are shown already.
    pub fn show(&self, progress: &Progress) {
        let Progress { underlying, partition, latest: Some(latest), last_fresh, .. } = *progress else { return };
        let mut shown = lock(&self.underlyings);
        if shown.len() < self.max_underlyings || shown.contains_key(&underlying) {
            shown.insert(underlying, Standing { partition, latest, last_fresh });
        }
    }

    pub fn hide(&self, underlying: Symbol) {
        lock(&self.underlyings).remove(&underlying);
    }

    pub fn hide_partition(&self, partition: i32) {
        lock(&self.underlyings).retain(|_, standing| standing.partition != partition);
    }

    /// Folds samples into their buckets. Without it a service that nobody scrapes would grow.
    pub fn upkeep(&self) {
        self.recorder.handle().run_upkeep();
    }

    pub fn render(&self, status: &Status, now: Timestamp) -> String {
        let (gauges, underlyings) = (PrometheusBuilder::new().build_recorder(), lock(&self.underlyings).clone());
        metrics::with_local_recorder(&gauges, || {
            draw_status(status);
            describe_underlyings();
            for (&underlying, standing) in &underlyings {
                self.draw_underlying(underlying, standing, now);
            }
        });
        self.recorder.handle().render() + &gauges.handle().render()
    }

    fn draw_underlying(&self, underlying: Symbol, &Standing { latest, last_fresh, .. }: &Standing, now: Timestamp) {
        let calendar = &self.rules.profile(underlying).market.calendar;
        let since_close = |date| now.duration_since(calendar.close_on(date)).as_secs().max(0) as f64;
        let share = |part: u32, whole: u32| f64::from(part) / f64::from(whole.max(1));
        // The exporter takes a backslash for the start of an escape, so it is doubled here.
        let name: Arc<str> = underlying.as_str().replace('\\', "\\\\").into();
        let set = |metric: &'static str, value: f64| gauge!(metric, "underlying" => name.clone()).set(value);

        set("rectivol_rectified_fraction", share(latest.rectified, latest.fitted));
        set("rectivol_rejected_fraction", share(latest.rejected, latest.quotes));
        set("rectivol_chain_quotes", latest.quotes.into());
        set("rectivol_surface_overdue_seconds", since_close(calendar.next_trading_day(latest.date)));
        if let Some(date) = last_fresh {
            set("rectivol_fresh_surface_age_seconds", since_close(date));
        }
        gauge!("rectivol_surface_status", "underlying" => name.clone(), "status" => latest.status.as_str()).set(1);
    }
}

fn declare() {
    describe_histogram!(FIT_DURATION, "Time to fit one chain.");
    describe_histogram!(CLOSE_TO_PUBLISH, "Time from a chain's closing until its outputs were acknowledged.");
    let _ = (histogram!(FIT_DURATION), histogram!(CLOSE_TO_PUBLISH));
    for (name, help) in [
        (MESSAGES, "Input messages read, replays included."),
        (RECORDS, "Quotes and markers read, replays included."),
        (QUOTES, "Contracts in published chains."),
        (FITTED_QUOTES, "Quotes that entered a fit."),
        (STATE_ERRORS, "State records that were unreadable, or too large to store."),
    ] {
        describe_counter!(name, help);
        counter!(name).increment(0);
    }
    describe_counter!(SURFACES, "Surfaces published, by status.");
    for status in surface::Status::ALL {
        counter!(SURFACES, "status" => status.as_str()).increment(0);
    }
    describe_counter!(FITS, "Fresh and degraded surfaces, by warm or cold start.");
    for start in ["warm", "cold"] {
        counter!(FITS, "start" => start).increment(0);
    }
    describe_counter!(FLAGS, "Quotes rejected before the fit or rectified by it, by reason.");
    for &reason in Reason::ALL {
        flag_counter(reason).increment(0);
    }
    describe_counter!(DEAD_LETTERS, "Dead letters published, by reason.");
    for reason in Fault::ALL.iter().map(|fault| fault.as_str()).chain(Refusal::REASONS) {
        counter!(DEAD_LETTERS, "reason" => reason).increment(0);
    }
    describe_counter!(REFUSED_RECORDS, "Readable quotes and markers that were dead-lettered, by reason.");
    for reason in Refusal::REASONS {
        counter!(REFUSED_RECORDS, "reason" => reason).increment(0);
    }
}

fn flag_counter(reason: Reason) -> Counter {
    counter!(FLAGS, "verdict" => reason.verdict().as_str(), "reason" => reason.as_str())
}

fn draw_status(status: &Status) {
    for (name, value, help) in [
        ("rectivol_ready", usize::from(status.is_ready), "1 when connected, and every assigned partition is restored."),
        ("rectivol_paused", usize::from(status.is_paused), "1 while reading waits for fits or for the broker."),
        ("rectivol_assigned_partitions", status.partitions.len(), "Input partitions that this replica owns."),
        ("rectivol_open_chains", status.open_chains, "Chains still taking quotes."),
        ("rectivol_open_contracts", status.open_contracts, "Contracts in open chains, which memory follows."),
        ("rectivol_pending_chains", status.pending_chains, "Chains closed and not yet published and saved."),
    ] {
        describe_gauge!(name, help);
        gauge!(name).set(value as f64);
    }
    describe_gauge!("rectivol_build_info", "Always 1.");
    gauge!("rectivol_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);
    describe_gauge!("rectivol_backlog_messages", "Messages not yet read. The group's committed lag is far larger.");
    for (partition, progress) in &status.partitions {
        gauge!("rectivol_backlog_messages", "partition" => partition.to_string()).set(progress.backlog as f64);
    }
}

fn describe_underlyings() {
    for (name, help) in [
        ("rectivol_rectified_fraction", "Rectified quotes over quotes that entered the latest fit."),
        ("rectivol_rejected_fraction", "Quotes rejected before the latest fit, over contracts in its chain."),
        ("rectivol_chain_quotes", "Contracts in the latest chain."),
        ("rectivol_surface_status", "1 for the status of the latest surface."),
        ("rectivol_surface_overdue_seconds", "Time since the first close that has no surface yet; 0 if there is none."),
        ("rectivol_fresh_surface_age_seconds", "Time since the close that the last fresh surface describes."),
    ] {
        describe_gauge!(name, help);
    }
}
