//! How far an underlying's volatility moves along its skew with the spot, learnt from one day to the next.
//!
//! In a calm market at-the-money volatility becomes yesterday's at the new spot. In a crash it rises by
//! more than that. Each day's move pulls the published ratio toward the one that it showed, the
//! more so the larger the move.

use super::dynamics::skew;
use crate::{fit::robust::median, surface::Surface};

/// The ratio with no history.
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

/// `rolled` is `yesterday` rolled to `today`, if the night between them can teach anything.
pub(super) fn learn(yesterday: &Surface, rolled: Option<&Surface>, today: &Surface) -> f64 {
    let used = yesterday.roll_rule.stickiness;
    let known = USUAL + PERSISTENCE * (used - USUAL);
    let Some((slid, missed)) = rolled.and_then(|rolled| overnight(yesterday, rolled, today)) else { return known };
    let unexplained = missed + (used - known) * slid;
    (known + GAIN * slid * unexplained / (slid * slid + NOISE * NOISE)).clamp(LEAST, MOST)
}

/// The change in at-the-money ln σ that a ratio of one foretold, and what the roll then missed.
fn overnight(yesterday: &Surface, rolled: &Surface, today: &Surface) -> Option<(f64, f64)> {
    let jump = yesterday.jump(today.as_of, today.spot?)?;
    let slides = (yesterday.expiries.iter().filter(|expiry| YEARS.contains(&expiry.years)))
        .map(|expiry| 0.5 * jump * skew(expiry) / expiry.smile.jet(0.0).value.sqrt());
    let misses = (today.expiries.iter().filter(|expiry| YEARS.contains(&expiry.years))).filter_map(|expiry| {
        Some(0.5 * (expiry.smile.jet(0.0).value / rolled.unfloored_smile(expiry.years)(0.0)?).ln())
    });
    median(slides).zip(median(misses))
}
