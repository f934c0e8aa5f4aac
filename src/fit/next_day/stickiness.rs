//! How far an underlying's smiles slide with its spot, learnt from one day to the next.
//!
//! In a calm market each strike keeps its volatility overnight. In a crash volatility rises by
//! more than that. Each day's move pulls the published ratio toward the one that it showed, the
//! more so the larger the move.

use crate::{fit::robust::median, market::years_between, surface::Surface};

/// The ratio with no history: each strike keeps its volatility.
pub(super) const USUAL: f64 = 1.0;
const LEAST: f64 = 0.5;
const MOST: f64 = 2.0;

/// The share of its distance from `USUAL` that the ratio keeps from one day to the next.
const PERSISTENCE: f64 = 0.9;

/// The pull of a very large move, and the day's noise in ln σ against which a move is measured.
const GAIN: f64 = 0.25;
const NOISE: f64 = 0.05;

/// Nearer expiries answer to the day's news, and farther ones hardly move.
const YEARS: std::ops::Range<f64> = 0.02..1.0;

pub(super) fn learn(yesterday: &Surface, today: &Surface) -> f64 {
    let known = USUAL + PERSISTENCE * (yesterday.roll_rule.stickiness - USUAL);
    let Some((slid, moved)) = overnight(yesterday, today) else { return known };
    (known + GAIN * slid * (moved - known * slid) / (slid * slid + NOISE * NOISE)).clamp(LEAST, MOST)
}

/// The change in at-the-money ln σ that a ratio of one foretold, and the change that came.
fn overnight(yesterday: &Surface, today: &Surface) -> Option<(f64, f64)> {
    let jump = yesterday.slide(today.as_of, today.spot?).filter(|_| today.quote_date == yesterday.valid_for)?;
    let changes: Vec<(f64, f64)> = (today.expiries.iter().filter(|expiry| YEARS.contains(&expiry.years)))
        .filter_map(|expiry| {
            let years = years_between(yesterday.as_of, expiry.expires_at);
            let variance = yesterday.unfloored_smile(years);
            let log_vol = |k| Some(0.5 * (variance(k)? / years).ln());
            let level = log_vol(0.0)?;
            Some((log_vol(jump)? - level, 0.5 * (expiry.smile.jet(0.0).value / expiry.years).ln() - level))
        })
        .collect();
    median(changes.iter().map(|change| change.0)).zip(median(changes.iter().map(|change| change.1)))
}
