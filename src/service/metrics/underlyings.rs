//! The gauges that describe each underlying's latest surface.

use std::{collections::BTreeMap, sync::Arc};

use jiff::{Timestamp, civil::Date};
use metrics::{describe_gauge, gauge};

use crate::{
    market::Symbol,
    pipeline::Rules,
    wire::state::{Progress, Summary},
};

#[derive(Debug, Clone)]
pub(super) struct Underlyings {
    /// Names that have never been fresh come first, as they are the first to give way.
    shown: BTreeMap<(bool, Symbol), Standing>,
    most: usize,
}

#[derive(Debug, Clone)]
struct Standing {
    partition: i32,
    latest: Summary,
    last_fresh: Option<Date>,
}

impl Underlyings {
    pub fn new(most: usize) -> Self {
        Self { shown: BTreeMap::new(), most }
    }

    /// When as many names as allowed are shown, only one that has been fresh displaces one that has not.
    pub fn show(&mut self, progress: &Progress) {
        let Progress { underlying, partition, last_fresh, .. } = *progress;
        self.hide(underlying);
        let Some(latest) = progress.latest.clone() else { return };
        if self.shown.len() >= self.most && last_fresh.is_some() && self.shown.keys().next().is_some_and(|key| !key.0) {
            self.shown.pop_first();
        }
        if self.shown.len() < self.most {
            self.shown.insert((last_fresh.is_some(), underlying), Standing { partition, latest, last_fresh });
        }
    }

    pub fn hide(&mut self, underlying: Symbol) {
        for was_fresh in [false, true] {
            self.shown.remove(&(was_fresh, underlying));
        }
    }

    pub fn hide_partition(&mut self, partition: i32) {
        self.shown.retain(|_, standing| standing.partition != partition);
    }

    pub fn draw(&self, rules: &Rules, now: Timestamp) {
        describe_underlyings();
        for (&(_, underlying), standing) in &self.shown {
            draw_underlying(underlying, standing, rules, now);
        }
    }
}

fn draw_underlying(underlying: Symbol, Standing { latest, last_fresh, .. }: &Standing, rules: &Rules, now: Timestamp) {
    let calendar = &rules.profile(underlying).market.calendar;
    let since_close = |date| now.duration_since(calendar.close_on(date)).as_secs().max(0) as f64;
    let share = |part: u32, whole: u32| f64::from(part) / f64::from(whole.max(1));
    // The exporter takes a backslash for the start of an escape, so it is doubled here.
    let name: Arc<str> = underlying.as_str().replace('\\', "\\\\").into();
    let set = |metric: &'static str, value: f64| gauge!(metric, "underlying" => name.clone()).set(value);

    set("rectivol_rectified_fraction", share(latest.rectified, latest.fitted));
    set("rectivol_rejected_fraction", share(latest.rejected, latest.quotes));
    set("rectivol_chain_quotes", latest.quotes.into());
    set("rectivol_surface_overdue_seconds", since_close(calendar.next_trading_day(latest.date)));
    if let Some(date) = *last_fresh {
        set("rectivol_fresh_surface_age_seconds", since_close(date));
    }
    if latest.is_split {
        set("rectivol_split_feed", 1.0);
    }
    if let Some(score) = latest.roll_score {
        set("rectivol_next_day_error", score.error);
        set("rectivol_next_day_band_held", score.band_held);
    }
    for &(reason, quotes) in &latest.flags {
        let (verdict, reason) = (reason.verdict().as_str(), reason.as_str());
        gauge!("rectivol_flagged_quotes", "underlying" => name.clone(), "verdict" => verdict, "reason" => reason)
            .set(quotes);
    }
    gauge!("rectivol_surface_status", "underlying" => name.clone(), "status" => latest.status.as_str()).set(1);
}

fn describe_underlyings() {
    for (name, help) in [
        ("rectivol_rectified_fraction", "Rectified quotes over quotes that entered the latest fit."),
        ("rectivol_rejected_fraction", "Quotes rejected before the latest fit, over contracts in its chain."),
        ("rectivol_chain_quotes", "Contracts in the latest chain."),
        ("rectivol_surface_status", "1 for the status of the latest surface."),
        ("rectivol_surface_overdue_seconds", "Time since the first close that has no surface yet; 0 if there is none."),
        ("rectivol_fresh_surface_age_seconds", "Time since the close that the last fresh surface describes."),
        ("rectivol_flagged_quotes", "Quotes of the latest chain that were flagged, by reason; absent if none was."),
        ("rectivol_split_feed", "1 if the latest day's quotes were spread over partitions; otherwise absent."),
        (
            "rectivol_next_day_error",
            "Mean distance in volatility from the day before's surface, rolled, to the latest.",
        ),
        ("rectivol_next_day_band_held", "Share of the latest surface that the day before's rolled band held."),
    ] {
        describe_gauge!(name, help);
    }
}
