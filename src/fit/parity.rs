//! What put-call parity, C − P = D (F − K), says of one expiry.

use multiversion::multiversion;

use super::{
    book::{Entry, Kind, Slice},
    robust::{repeated_median_slope, spread_out},
};
use crate::market::vector;

/// The pairs that vote on a forward. They are taken from all strikes, so that a stale block at
/// the money is outvoted.
const VOTERS: usize = 32;

/// A forward carried over from other expiries has one vote for this many pairs, and some in any case.
const PAIRS_PER_EXPECTED_VOTE: usize = 3;
const LEAST_EXPECTED_VOTES: usize = 3;
const MOST_VOTES: usize = (VOTERS + VOTERS / PAIRS_PER_EXPECTED_VOTE).next_multiple_of(4);

/// The error of the first estimate of a rate.
const RATE_ERROR: f64 = 0.005;

/// A pair farther than this many of its half-spreads from a forward counts as rectified.
const KNOT: f64 = 2.0;

/// Calls and puts are not quoted at one instant: the least error of a pair, relative to the strike.
const LEAST_ERROR: f64 = 2e-4;

/// The error of a pair's early-exercise premiums, as a share of them.
const PREMIUM_ERROR: f64 = 0.2;

/// The weight of a quote that breaks parity with its twin. One of the two is wrong.
const BROKEN_PARITY: f64 = 0.1;

/// A call and a put of one strike.
#[derive(Debug, Clone, Copy)]
pub(super) struct Pair {
    strike: f64,
    /// C − P, as Europeans.
    difference: f64,
    error: f64,
}

/// A forward, with the standard error of its logarithm.
#[derive(Debug, Clone, Copy)]
pub(super) struct Estimate {
    pub forward: f64,
    pub error: f64,
    /// How many pairs agree with it.
    pub support: usize,
}

impl Pair {
    fn of(slice: &Slice, [call, put]: &[Entry; 2]) -> Option<Self> {
        are_twins(call, put).then(|| {
            let strike = slice.strike_of(call);
            let (call_price, put_price) = (call.european_price(), put.european_price());
            let (difference, premiums) = (call_price - put_price, call.price - call_price + put.price - put_price);
            let discounting = RATE_ERROR * slice.years * difference;
            let errors =
                [call.half_spread, put.half_spread, LEAST_ERROR * strike, PREMIUM_ERROR * premiums, discounting];
            Self { strike, difference, error: errors.iter().map(|error| error * error).sum::<f64>().sqrt() }
        })
    }
}

fn are_twins(call: &Entry, put: &Entry) -> bool {
    call.strike == put.strike && call.option_type != put.option_type
}

/// The pairs that vote: at most `VOTERS`.
pub(super) fn pairs(slice: &Slice) -> Vec<Pair> {
    let priced = slice.entries.array_windows::<2>().filter(|entries| entries.iter().all(Entry::is_priced));
    let paired: Vec<_> = priced.filter(|[call, put]| are_twins(call, put)).collect();
    spread_out(&paired, VOTERS).filter_map(|entries| Pair::of(slice, entries)).collect()
}

/// The weight of one strike's quotes: less if they contradict the slice's forward.
pub(super) fn credit(slice: &Slice, entries: &[Entry]) -> f64 {
    if is_broken(slice, entries) { BROKEN_PARITY } else { 1.0 }
}

fn is_broken(slice: &Slice, entries: &[Entry]) -> bool {
    let Some((pair, [call, put])) =
        entries.first_chunk().and_then(|entries| Some((Pair::of(slice, entries)?, entries)))
    else {
        return false;
    };
    let excess = pair.difference - slice.discount * (slice.forward - pair.strike);
    let (dear, cheap) = if excess > 0.0 { (call, put) } else { (put, call) };
    // A bound is free to be loose.
    excess.abs() > KNOT * pair.error && dear.kind != Kind::AtMost && cheap.kind != Kind::AtLeast
}

/// The interest rate that the slope of C − P in the strike implies.
pub(super) fn implied_rate(pairs: &[Pair], years: f64) -> Option<f64> {
    let points: Vec<_> = spread_out(pairs, 15).map(|pair| (pair.strike, pair.difference)).collect();
    let discount = -repeated_median_slope(&points).filter(|_| points.len() >= 5)?;
    Some(-discount.ln() / years).filter(|rate| (-0.05..0.3).contains(rate))
}

/// The forward of least rectified loss. A median fails once half of the pairs are bad, which
/// takes only three bad quotes in ten; this needs just that no wrong forward has more support.
/// `expected` is a forward from elsewhere, which votes as several pairs do.
pub(super) fn forward(pairs: &[Pair], discount: f64, expected: Option<Estimate>) -> Option<Estimate> {
    let vote = |pair: &Pair| (pair.strike + pair.difference / discount, discount / pair.error);
    let mut votes: Vec<(f64, f64)> = Vec::with_capacity(MOST_VOTES);
    votes.extend(pairs.iter().map(vote).filter(|&(forward, _)| forward > 0.0));
    let from_pairs = votes.len();
    votes.extend(
        expected
            .map(|expected| (expected.forward, (expected.forward * expected.error).recip()))
            .into_iter()
            .cycle()
            .take(LEAST_EXPECTED_VOTES.max(from_pairs / PAIRS_PER_EXPECTED_VOTE)),
    );

    let losses = losses(&votes);
    // Of equal losses the last wins, so that lone pairs do not overrule the expected forward.
    let (&(best, _), _) = votes.iter().zip(losses).rev().min_by(|a, b| a.1.total_cmp(&b.1))?;
    let agrees = |&&(vote, precision): &&(f64, f64)| (vote - best).abs() * precision < KNOT;
    let (sum, weight) = (votes.iter().filter(agrees)).fold((0.0, 0.0), |(sum, weight), (vote, precision)| {
        (sum + vote * precision * precision, weight + precision * precision)
    });
    let forward = sum / weight;
    Some(Estimate {
        forward,
        error: (forward * weight.sqrt()).recip(),
        support: votes[..from_pairs].iter().filter(agrees).count(),
    })
}

/// The rectified loss of all `(forward, precision)` votes, at each one's own forward.
#[multiversion(targets("x86_64+avx2"))]
fn losses(votes: &[(f64, f64)]) -> [f64; MOST_VOTES] {
    let (mut forwards, mut losses) = ([0.0; MOST_VOTES], [0.0; MOST_VOTES]);
    forwards.iter_mut().zip(votes).for_each(|(forward, vote)| *forward = vote.0);
    for &(vote, precision) in votes {
        for (loss, forward) in losses.iter_mut().zip(&forwards) {
            *loss += vector::bounded((vote - forward).abs() * precision, 0.0, KNOT);
        }
    }
    losses
}
