//! The term structure of at-the-money volatility: a first reading, and expiries that break it.

use super::{
    book::{Book, Entry, Slice},
    parity,
    robust::{median, weighted_median},
};
use crate::{
    market::{black, vector},
    surface::Cause,
};

/// The quotes nearest the money that give a slice its level.
const NEAREST: usize = 8;

/// A quote whose spread is a larger share of its volatility than this says nothing of it.
const VAGUEST: f64 = 1.0;

/// What it costs to distrust an expiry, in the units of `oddity`; and each next one, as long as
/// there are trusted expiries on both sides of the run.
const DISTRUST: f64 = 0.25;
const DISTRUST_NEXT: f64 = 0.06;

/// Variance need not accrue over this long: a weekend with a holiday.
const IDLE_YEARS: f64 = 4.0 / 365.0;

/// The cost per unit by which neighbours' overnight changes in ln σ differ more than usual. One day's news can
/// move the expiries within `NEWS_YEARS` by any amount, so there one gap alone distrusts nothing.
const OVERNIGHT: f64 = 1.2;
const USUAL_OVERNIGHT: f64 = 0.1;
const NEWS_YEARS: f64 = 0.25;

/// The cost per unit by which neighbours' ln σ differ. It only settles which of two is wrong.
const UNEVEN: f64 = 0.1;

/// The ln σ of a priced quote, and its half-spread in the same unit.
pub(super) fn log_vol(slice: &Slice, entry: &Entry) -> Option<(f64, f64)> {
    let strike = slice.strike_of(entry);
    let price = entry.european_price();
    let width = black::implied_width(entry.option_type, slice.forward, strike, price / slice.discount)?;
    let log_vega =
        slice.discount * vector::black_terms(slice.forward, strike, vector::ln(strike / slice.forward), width).log_vega;
    let error = (entry.half_spread + 0.3 * (entry.price - price)) / log_vega;
    let vol = width / slice.years.sqrt();
    (error < VAGUEST && (0.002..30.0).contains(&vol)).then(|| (vector::ln(vol), error))
}

/// Sets each slice's level, from its own quotes if they are enough and else with its neighbours'.
pub(super) fn read(book: &mut Book) -> Result<(), Cause> {
    let readings: Vec<Option<(f64, f64)>> = book.slices.iter().map(reading).collect();
    let known: Vec<(usize, f64, f64)> = readings
        .iter()
        .enumerate()
        .filter_map(|(index, reading)| reading.map(|(level, count)| (index, level, count)))
        .collect();
    for (index, slice) in book.slices.iter_mut().enumerate() {
        let at = known.partition_point(|&(other, ..)| other < index);
        let around = known[at.saturating_sub(2)..known.len().min(at + 3)]
            .iter()
            .map(|&(other, level, count)| (level, count * count / (1.0 + other.abs_diff(index) as f64)));
        slice.level = weighted_median(around).ok_or(Cause::TooFewQuotes)?.exp();
    }
    Ok(())
}

/// The median ln σ near the money, and how many sound quotes it is from.
fn reading(slice: &Slice) -> Option<(f64, f64)> {
    let (below, above) =
        slice.entries.split_at(slice.entries.partition_point(|entry| slice.strike_of(entry) < slice.forward));
    let reach = slice.forward * slice.years.sqrt();
    let (mut near, mut count) = (Vec::with_capacity(2 * NEAREST), 0.0);
    let mut take = |strikes: &mut dyn Iterator<Item = &[Entry]>| {
        let enough = count + 0.5 * NEAREST as f64;
        for entries in strikes {
            let credit = parity::credit(slice, entries);
            let distance = (slice.strike_of(&entries[0]) - slice.forward).abs() / reach;
            let priced = entries.iter().filter(|entry| entry.is_priced());
            for (log_vol, error) in priced.filter_map(|entry| log_vol(slice, entry)) {
                near.push((log_vol, credit / (0.1 + error + distance)));
                count += credit;
            }
            if count >= enough {
                break;
            }
        }
    };
    take(&mut below.chunk_by(|a, b| a.strike == b.strike).rev());
    take(&mut above.chunk_by(|a, b| a.strike == b.strike));
    Some((weighted_median(near)?, count)).filter(|_| slice.trusted)
}

/// Distrusts the expiries whose fitted levels, `(ln σ, error)`, break the term structure, and
/// returns whether there are any. Those kept are the path through the expiries of least cost.
///
/// What costs is too little variance between two expiries, or one moving alone overnight. An
/// earnings date does neither: it adds variance to every later expiry.
pub(super) fn distrust_outliers(slices: &mut [Slice], levels: &[(f64, f64)], yesterday: Option<&[f64]>) -> bool {
    let trusted: Vec<usize> = (0..slices.len()).filter(|&index| slices[index].trusted).collect();
    let Some(long_level) =
        median(trusted.iter().rev().take(3).map(|&index| levels[index].0)).filter(|_| trusted.len() > 2)
    else {
        return false;
    };
    // The usual variance per year between expiries, which unlike their levels no one event inflates.
    let variance = |index: usize| vector::exp(2.0 * levels[index].0) * slices[index].years;
    let forward_variances = trusted.array_windows().map(|&[earlier, later]| {
        let period = slices[later].years - slices[earlier].years;
        ((variance(later) - variance(earlier)) / period, period.sqrt())
    });
    let usual = weighted_median(forward_variances).unwrap_or(0.0).clamp(0.0, vector::exp(2.0 * long_level));
    let oddity = |earlier: usize, later: usize| {
        let ((from, from_error), (to, to_error)) = (levels[earlier], levels[later]);
        let (start, end) = (slices[earlier].years, slices[later].years);
        let error = 2.0 * (from_error * from_error + to_error * to_error).sqrt();
        let accrued = (usual * vector::exp(-2.0 * from)).min(1.0) * (end - start - IDLE_YEARS).max(0.0);
        let shortfall = 2.0 * (from - to) + vector::ln((start + accrued) / end) - error;
        let fall = 2.0 * (from - to) + vector::ln(start / end) - error;
        let overnight = yesterday.map_or(0.0, |known| {
            OVERNIGHT * ((to - known[later] - from + known[earlier]).abs() - USUAL_OVERNIGHT - error)
        });
        let most = if start < NEWS_YEARS { 0.7 * DISTRUST } else { f64::INFINITY };
        shortfall.max(0.0) + 2.0 * fall.max(0.0) + overnight.clamp(0.0, most) + UNEVEN * (to - from).abs().min(0.5)
    };

    // By the last expiry kept: the least cost so far, and the expiry kept before it.
    let mut paths: Vec<(f64, Option<usize>)> = Vec::with_capacity(trusted.len());
    for (at, &index) in trusted.iter().enumerate() {
        let mut best = (DISTRUST * at as f64, None);
        for before in (0..at).rev() {
            let skipped = (at - before).checked_sub(2).map_or(0.0, |more| DISTRUST + DISTRUST_NEXT * more as f64);
            if skipped >= best.0 {
                break;
            }
            let cost = paths[before].0 + skipped + oddity(trusted[before], index);
            if cost < best.0 {
                best = (cost, Some(before));
            }
        }
        paths.push(best);
    }
    let total = |at: &usize| paths[*at].0 + DISTRUST * (paths.len() - 1 - at) as f64;
    let last = (0..paths.len()).min_by(|a, b| total(a).total_cmp(&total(b)));
    let kept: Vec<usize> = std::iter::successors(last, |&at| paths[at].1).map(|at| trusted[at]).collect();
    for &index in &trusted {
        slices[index].trusted = kept.contains(&index);
    }
    kept.len() < trusted.len()
}
