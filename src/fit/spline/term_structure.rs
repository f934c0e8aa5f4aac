//! Expiries that as a whole break the term structure of at-the-money volatility.

use crate::{
    fit::{
        robust::{median, weighted_median},
        screen::Slice,
        tuning::term_structure::{
            DROP, DROP_NEXT, IDLE_YEARS, NEWS_COST, NEWS_YEARS, OVERNIGHT, UNEVEN, USUAL_OVERNIGHT,
        },
    },
    market::vector,
};

/// Clears `sound` for the expiries whose fitted levels, `(ln σ, error)`, break the term structure, and
/// returns whether there are any. Those kept are the path through the expiries of least cost.
///
/// What costs is too little variance between two expiries, or one moving alone overnight. An
/// earnings date does neither: it adds variance to every later expiry.
pub(super) fn drop_bad(slices: &[Slice], sound: &mut [bool], levels: &[(f64, f64)], yesterday: Option<&[f64]>) -> bool {
    let candidates: Vec<usize> = (0..slices.len()).filter(|&index| sound[index]).collect();
    let Some(long_level) =
        median(candidates.iter().rev().take(3).map(|&index| levels[index].0)).filter(|_| candidates.len() > 2)
    else {
        return false;
    };
    // The usual variance per year between expiries, which unlike their levels no one event inflates.
    let variance = |index: usize| vector::exp(2.0 * levels[index].0) * slices[index].years;
    let forward_variances = candidates.array_windows().map(|&[earlier, later]| {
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
        let most = if start < NEWS_YEARS { NEWS_COST } else { f64::INFINITY };
        shortfall.max(0.0) + 2.0 * fall.max(0.0) + overnight.clamp(0.0, most) + UNEVEN * (to - from).abs().min(0.5)
    };

    // By the last expiry kept: the least cost so far, and the expiry kept before it.
    let mut paths: Vec<(f64, Option<usize>)> = Vec::with_capacity(candidates.len());
    for (at, &index) in candidates.iter().enumerate() {
        let mut best = (DROP * at as f64, None);
        for before in (0..at).rev() {
            let skipped = (at - before).checked_sub(2).map_or(0.0, |more| DROP + DROP_NEXT * more as f64);
            if skipped >= best.0 {
                break;
            }
            let cost = paths[before].0 + skipped + oddity(candidates[before], index);
            if cost < best.0 {
                best = (cost, Some(before));
            }
        }
        paths.push(best);
    }
    let total = |at: &usize| paths[*at].0 + DROP * (paths.len() - 1 - at) as f64;
    let last = (0..paths.len()).min_by(|a, b| total(a).total_cmp(&total(b)));
    let kept: Vec<usize> = std::iter::successors(last, |&at| paths[at].1).map(|at| candidates[at]).collect();
    for &index in &candidates {
        sound[index] = kept.contains(&index);
    }
    kept.len() < candidates.len()
}
