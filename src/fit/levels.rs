//! The term structure of at-the-money volatility: a first reading, and expiries that break it.

use super::{
    book::{Book, Entry, Slice},
    robust::{median, weighted_median},
};
use crate::{
    market::{black, vector},
    surface::Cause,
};

/// The quotes nearest the money that give a slice its level.
const NEAREST: usize = 9;

/// A quote whose spread is a larger share of its volatility than this says nothing of it.
const VAGUEST: f64 = 1.0;

/// How far ln w may fall from one expiry to the next before one of them is held to be wrong.
const CALENDAR_TOLERANCE: f64 = 0.1;

/// How far ln σ may move against both neighbours overnight. Nearer expiries than
/// `SPIKE_YEARS` are exempt: one day's news can move them alone.
const SPIKE: f64 = 0.2;
const SPIKE_YEARS: f64 = 0.04;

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
    let readings: Vec<Option<(f64, usize)>> = book.slices.iter().map(reading).collect();
    let known: Vec<(usize, f64, usize)> = readings
        .iter()
        .enumerate()
        .filter_map(|(index, reading)| reading.map(|(level, count)| (index, level, count)))
        .collect();
    for (index, slice) in book.slices.iter_mut().enumerate() {
        let at = known.partition_point(|&(other, ..)| other < index);
        let around = known[at.saturating_sub(2)..known.len().min(at + 3)]
            .iter()
            .map(|&(other, level, count)| (level, (count * count) as f64 / (1.0 + other.abs_diff(index) as f64)));
        slice.level = weighted_median(around).ok_or(Cause::TooFewQuotes)?.exp();
    }
    Ok(())
}

/// The median ln σ near the money, and how many quotes it is from.
fn reading(slice: &Slice) -> Option<(f64, usize)> {
    let (below, above) =
        slice.entries.split_at(slice.entries.partition_point(|entry| slice.strike_of(entry) < slice.forward));
    let usable = |entry: &Entry| {
        let (log_vol, error) = entry.is_priced().then(|| log_vol(slice, entry))??;
        Some((((slice.strike_of(entry) - slice.forward).abs()), log_vol, error))
    };
    let half = NEAREST.div_ceil(2);
    let near: Vec<_> =
        below.iter().rev().filter_map(usable).take(half).chain(above.iter().filter_map(usable).take(half)).collect();
    let reach = slice.forward * slice.years.sqrt();
    let level = weighted_median(
        near.iter().map(|&(distance, log_vol, error)| (log_vol, (0.1 + error + distance / reach).recip())),
    )?;
    Some((level, near.len())).filter(|_| slice.trusted)
}

/// Distrusts the expiries whose fitted levels, `(ln σ, error)`, cannot be right: total variance
/// falls past them, or they alone jumped since yesterday. An earnings date does neither: it
/// raises the variance of every later expiry. Returns whether any was found.
pub(super) fn distrust_outliers(slices: &mut [Slice], levels: &[(f64, f64)], yesterday: Option<&[f64]>) -> bool {
    let mut trusted: Vec<usize> = (0..slices.len()).filter(|&index| slices[index].trusted).collect();
    let count = trusted.len();
    if let Some(yesterday) = yesterday {
        let change = |index: usize| levels[index].0 - yesterday[index];
        let spiked = |at: usize| {
            let own = trusted[at];
            // The last expiry has one side only, so it is held against the two before it.
            let others = [trusted[at - 1], *trusted.get(at + 1).or(trusted.get(at.wrapping_sub(2)))?];
            let gaps = others.map(|other| change(own) - change(other));
            let margin = SPIKE + 2.0 * levels[own].1;
            let alone = gaps.iter().all(|gap| *gap > margin) || gaps.iter().all(|gap| *gap < -margin);
            (alone && slices[own].years > SPIKE_YEARS).then_some(own)
        };
        let spikes: Vec<usize> = (1..count).filter_map(spiked).collect();
        trusted.retain(|index| !spikes.contains(index));
    }

    let fall = |earlier: usize, later: usize| {
        let fall = 2.0 * (levels[earlier].0 - levels[later].0) + (slices[earlier].years / slices[later].years).ln();
        fall - CALENDAR_TOLERANCE - 2.0 * levels[earlier].1.hypot(levels[later].1)
    };
    while trusted.len() > 2 {
        let falls = trusted.array_windows().map(|&[earlier, later]| fall(earlier, later)).enumerate();
        let Some((at, _)) = falls.filter(|&(_, fall)| fall > 0.0).max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
        let around = &trusted[at.saturating_sub(2)..trusted.len().min(at + 4)];
        let others = around.iter().filter(|index| !trusted[at..at + 2].contains(index));
        let usual = median(others.map(|&index| levels[index].0)).unwrap_or(0.0);
        let oddness = |at: usize| (levels[trusted[at]].0 - usual).abs() + 2.0 * levels[trusted[at]].1;
        trusted.remove(if oddness(at) > oddness(at + 1) { at } else { at + 1 });
    }

    for (index, slice) in slices.iter_mut().enumerate() {
        slice.trusted = trusted.binary_search(&index).is_ok();
    }
    trusted.len() < count
}
