//! The Prometheus metrics. `docs/operations.md` lists them.
//!
//! Counters start at zero, so that a once-a-day increase is seen. Gauges are drawn afresh at each
//! scrape from what the replica now owns, so they come back with the state after a restart and
//! leave with a partition that moves.

mod underlyings;

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use jiff::Timestamp;
use metrics::{Counter, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

use self::underlyings::Underlyings;
use super::{Status, lock};
use crate::{
    fit::{Outcome, Reason},
    market::Symbol,
    pipeline::{Fitted, Refusal, Rules},
    surface,
    wire::{Fault, state::Progress},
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
const OFF_SESSION: &str = "rectivol_off_session_ticks_total";
const AMENDMENTS: &str = "rectivol_amendments_total";
const LIVE_SURFACES: &str = "rectivol_live_surfaces_total";
const CHECKPOINTS: &str = "rectivol_checkpoints_total";
const CHECKPOINTS_RESTORED: &str = "rectivol_checkpoints_restored_total";
const REGROUPED_RECORDS: &str = "rectivol_regrouped_records_total";
const REPAIRS: &str = "rectivol_repairs_total";
const TOPIC_LEFT_OUT: &str = "rectivol_topic_left_out";
const START_TIME: &str = "rectivol_start_time_seconds";

const OFF_SESSION_REASONS: [&str; 2] = ["after_close", "closed_day"];

/// In seconds: from a thin name's spline to a network's training or a whole market's close.
const BUCKETS: [f64; 18] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 180.0, 600.0];

pub(super) struct Metrics {
    recorder: PrometheusRecorder,
    messages: Counter,
    records: Counter,
    rules: Arc<Rules>,
    off_session: [Counter; 2],
    underlyings: Mutex<Underlyings>,
}

impl Metrics {
    pub fn new(rules: Arc<Rules>, max_underlyings: usize) -> Self {
        let builder = PrometheusBuilder::new().set_buckets(&BUCKETS).unwrap_or_else(|_| PrometheusBuilder::new());
        let recorder = builder.build_recorder();
        let (messages, records, off_session) = metrics::with_local_recorder(&recorder, || {
            declare();
            (
                counter!(MESSAGES),
                counter!(RECORDS),
                OFF_SESSION_REASONS.map(|reason| counter!(OFF_SESSION, "reason" => reason)),
            )
        });
        Self {
            recorder,
            messages,
            records,
            rules,
            off_session,
            underlyings: Mutex::new(Underlyings::new(max_underlyings)),
        }
    }

    pub fn read(&self, messages: u64, records: u64) {
        self.messages.increment(messages);
        self.records.increment(records);
    }

    /// Logs and counts a day whose outputs were acknowledged, `waited` after its chain closed.
    pub fn published(&self, fitted: &Fitted, waited: Duration) {
        let (Outcome { surface, flags, .. }, fit) = (&fitted.outcome, fitted.duration);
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
            counter!(AMENDMENTS).increment(fitted.is_revised.into());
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

    pub fn show(&self, progress: &Progress) {
        lock(&self.underlyings).show(progress);
    }

    pub fn hide(&self, underlying: Symbol) {
        lock(&self.underlyings).hide(underlying);
    }

    pub fn hide_partition(&self, partition: i32) {
        lock(&self.underlyings).hide_partition(partition);
    }

    /// Counts ticks that were stamped after the close, or on a closed day.
    pub fn off_session(&self, reason: &str, ticks: u64) {
        self.off_session[usize::from(reason == OFF_SESSION_REASONS[1])].increment(ticks);
    }

    pub fn live_surface(&self) {
        self.count(LIVE_SURFACES, 1);
    }

    pub fn checkpoint_written(&self) {
        self.count(CHECKPOINTS, 1);
    }

    pub fn checkpoint_restored(&self) {
        self.count(CHECKPOINTS_RESTORED, 1);
    }

    pub fn regrouped(&self, records: u64) {
        self.count(REGROUPED_RECORDS, records);
    }

    pub fn repaired(&self, records: u64) {
        self.count(REPAIRS, records);
    }

    pub fn left_out(&self, topic: &str) {
        metrics::with_local_recorder(&self.recorder, || gauge!(TOPIC_LEFT_OUT, "topic" => topic.to_owned()).set(1));
    }

    fn count(&self, name: &'static str, number: u64) {
        metrics::with_local_recorder(&self.recorder, || counter!(name).increment(number));
    }

    /// Folds samples into their buckets. Without it a service that nobody scrapes would grow.
    pub fn upkeep(&self) {
        self.recorder.handle().run_upkeep();
    }

    pub fn render(&self, status: &Status, now: Timestamp) -> String {
        let (gauges, underlyings) = (PrometheusBuilder::new().build_recorder(), lock(&self.underlyings).clone());
        metrics::with_local_recorder(&gauges, || {
            draw_status(status);
            underlyings.draw(&self.rules, now);
        });
        self.recorder.handle().render() + &gauges.handle().render()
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
        (AMENDMENTS, "Closed days published again: amended, restated or refitted."),
        (LIVE_SURFACES, "Intraday surfaces published."),
        (CHECKPOINTS, "Checkpoints of open chains written."),
        (CHECKPOINTS_RESTORED, "Partitions taken over from a checkpoint."),
        (REGROUPED_RECORDS, "Records sent on to the regrouping topic."),
        (REPAIRS, "Records of compacted topics put back after an older one displaced them."),
    ] {
        describe_counter!(name, help);
        counter!(name).increment(0);
    }
    describe_counter!(OFF_SESSION, "Quotes stamped after the close or on a closed day.");
    describe_gauge!(TOPIC_LEFT_OUT, "1 for an optional topic that is missing or refused.");
    describe_gauge!(START_TIME, "When the service started, since 1970.");
    gauge!(START_TIME).set(Timestamp::now().as_second() as f64);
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
