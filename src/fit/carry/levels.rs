//! A first reading of each expiry's at-the-money volatility, which the trees and the spline's knots need.

use super::{Term, parity};
use crate::{
    fit::{
        robust::weighted_median,
        screen::{Entry, Slice},
        tuning::carry as tuned,
    },
    market::Few,
};

/// Each expiry's level, from its own quotes if they are enough and else with its neighbours'.
/// `None` if no quote has a volatility.
pub(super) fn read(slices: &[Slice], terms: &[Term], are_related: bool) -> Option<Vec<f64>> {
    let readings = slices.iter().zip(terms).map(|(slice, term)| reading(slice, term)).enumerate();
    let known: Vec<(usize, (f64, f64))> = readings.filter_map(|(index, reading)| Some((index, reading?))).collect();
    let level = |index: usize| {
        let at = known.partition_point(|&(other, _)| other < index);
        let stands_alone = !are_related && known.get(at).is_some_and(|&(other, _)| other == index);
        let reach = if stands_alone { 0 } else { 2 };
        let around = known[at.saturating_sub(reach)..known.len().min(at + reach + 1)].iter();
        let votes =
            around.map(|&(other, (level, count))| (level, count * count / (1.0 + other.abs_diff(index) as f64)));
        Some(weighted_median(votes)?.exp())
    };
    (0..slices.len()).map(level).collect()
}

/// The median ln σ near the money, and how many sound quotes it is from.
fn reading(slice: &Slice, term: &Term) -> Option<(f64, f64)> {
    let forward = term.forward.value;
    let (below, above) =
        slice.entries.split_at(slice.entries.partition_point(|entry| slice.strike_of(entry) < forward));
    let reach = forward * slice.years.sqrt();
    let (mut candidates, mut places, mut count) = (Few::new(), Few::new(), 0.0);
    let mut take = |strikes: &mut dyn Iterator<Item = &[Entry]>| {
        let enough = count + 0.5 * tuned::LEVEL_QUOTES as f64;
        for entries in strikes {
            let credit = parity::credit(slice, term, entries);
            let distance = (slice.strike_of(&entries[0]) - forward).abs() / reach;
            let live = entries.iter().filter(|entry| !entry.is_bound() && entry.stale.is_none());
            for candidate in live.filter_map(|entry| term.candidate(slice, entry)) {
                candidates.push(candidate);
                places.push((credit, distance));
                count += credit;
            }
            if count >= enough {
                break;
            }
        }
    };
    take(&mut below.chunk_by(|a, b| a.strike == b.strike).rev());
    take(&mut above.chunk_by(|a, b| a.strike == b.strike));
    count = 0.0;
    let near = term.log_vols(slice, &candidates).zip(&places).filter_map(|(reading, &(credit, distance))| {
        let (log_vol, error) = reading?;
        count += credit;
        Some((log_vol, credit / (tuned::LEVEL_ERROR + error + distance)))
    });
    Some((weighted_median(near)?, count)).filter(|_| term.is_sound)
}
