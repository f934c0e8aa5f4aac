//! What put-call parity, C − P = D (F − K), says of one expiry.

use multiversion::multiversion;

use super::{Estimate, Premiums, Term};
use crate::{
    fit::{
        robust::{repeated_median_slope, spread_out},
        screen::{Entry, Kind, Slice},
        tuning::carry::{self as tuned, PARITY_KNOT, VOTERS},
    },
    market::lanes::{LANES, Lanes},
};

const MOST_VOTES: usize = (VOTERS + VOTERS / tuned::PAIRS_PER_EXPECTED_VOTE).next_multiple_of(LANES);

/// A call and a put of one strike.
pub(super) type Pair = [Entry; 2];

/// The forward that one pair implies, and one over its error.
pub(super) type Vote = (f64, f64);

/// The pairs that vote: at most `VOTERS`. Where few have two prices, a lone ask stands in as a market from zero.
pub(super) fn pairs(slice: &Slice) -> Vec<Pair> {
    let twins = || slice.entries.array_windows().filter(|[call, put]| call.is_twin_of(put));
    let priced: Vec<&Pair> = twins().filter(|pair| pair.iter().all(Entry::is_live)).collect();
    let mut pairs: Vec<Pair> = spread_out(&priced, VOTERS).map(|pair| **pair).collect();
    if pairs.len() < tuned::FULL_SUPPORT {
        let is_ask = |entry: &Entry| entry.kind == Kind::AtMost && entry.stale.is_none();
        let from_zero = |entry: Entry| match is_ask(&entry) {
            true => Entry { price: 0.5 * entry.price, half_spread: 0.5 * entry.price, ..entry },
            false => entry,
        };
        let has_ask = |pair: &&Pair| pair.iter().any(is_ask) && pair.iter().any(Entry::is_live);
        let asked: Vec<&Pair> = twins().filter(has_ask).collect();
        pairs.extend(spread_out(&asked, tuned::FULL_SUPPORT - pairs.len()).map(|pair| pair.map(from_zero)));
    }
    pairs
}

/// How far C − P, as Europeans, is above D (F − K) at `forward`; the error of that; and how fast it falls as the
/// forward rises. The premiums move with the forward too, so it hardly falls where an option is as good as exercised.
fn excess(slice: &Slice, pair: &Pair, premiums: &Premiums, forward: f64, discount: f64) -> [f64; 3] {
    let european = |entry: &Entry| {
        let per_ratio = (1.0 + premiums.share_at_forward(entry, forward)).recip();
        (entry.price * per_ratio, entry.price * per_ratio * per_ratio * premiums.of(entry).slopes[1])
    };
    let ([call, put], strike) = (pair, slice.strike_of(&pair[0]));
    let ((call_price, call_fall), (put_price, put_fall)) = (european(call), european(put));
    let (difference, both_premiums) = (call_price - put_price, call.price - call_price + put.price - put_price);
    let errors = [
        call.half_spread,
        put.half_spread,
        tuned::LEAST_PAIR_ERROR * strike,
        tuned::PREMIUM_IN_PARITY * both_premiums,
        tuned::RATE_IN_PARITY * slice.years * difference,
    ];
    let error = errors.iter().map(|error| error * error).sum::<f64>().sqrt();
    [difference - discount * (forward - strike), error, discount + (call_fall - put_fall) / forward]
}

/// Each pair's vote: a Newton step from the forward of `term`, or with no term the forward of Europeans.
pub(super) fn votes(slice: &Slice, pairs: &[Pair], discount: f64, term: Option<&Term>) -> Vec<Vote> {
    let none = Premiums::default();
    let (premiums, forward) = term.map_or((&none, slice.strikes[0]), |term| (&term.premiums, term.forward.value));
    let vote = |pair: &Pair| {
        let [excess, error, slope] = excess(slice, pair, premiums, forward, discount);
        // A pair that is as good as exercised says little of the forward, but does tell where the spot is. Among few
        // pairs it keeps its vote, or stale ones from another spot would be left to vote alone.
        let is_exercised = slope <= tuned::LEAST_SLOPE * discount;
        let slope = if is_exercised { (pairs.len() <= tuned::FULL_SUPPORT).then_some(discount)? } else { slope };
        Some((forward + excess / slope, slope / error)).filter(|vote| vote.0 > 0.0)
    };
    pairs.iter().filter_map(vote).collect()
}

/// The weight of one strike's quotes: less if they contradict the forward, as one of the two is then wrong.
pub(in crate::fit) fn credit(slice: &Slice, term: &Term, entries: &[Entry]) -> f64 {
    let usable = |entry: &Entry| entry.stale.is_none() && entry.kind != Kind::Volatility;
    let pair = entries.first_chunk().filter(|pair| pair[0].is_twin_of(&pair[1]) && pair.iter().all(usable));
    let is_broken = pair.is_some_and(|pair @ [call, put]| {
        let [excess, error, _] = excess(slice, pair, &term.premiums, term.forward.value, term.discount);
        let (dear, cheap) = if excess > 0.0 { (call, put) } else { (put, call) };
        // A bound is free to be loose.
        excess.abs() > PARITY_KNOT * error && dear.kind != Kind::AtMost && cheap.kind != Kind::AtLeast
    });
    if is_broken { tuned::BROKEN_PARITY } else { 1.0 }
}

/// How fast C − P falls with the strike: for Europeans, the discount factor.
pub(super) fn slope(slice: &Slice, pairs: &[Pair]) -> Option<f64> {
    let point = |[call, put]: &Pair| (slice.strike_of(call), put.price - call.price);
    let points: Vec<_> = spread_out(pairs, tuned::SLOPE_PAIRS.1).map(point).collect();
    repeated_median_slope(&points).filter(|_| points.len() >= tuned::SLOPE_PAIRS.0)
}

/// The same from each pair to the next.
pub(super) fn falls(slice: &Slice, pairs: &[Pair]) -> impl Iterator<Item = f64> {
    let point = |[call, put]: &Pair| (slice.strike_of(call), put.price - call.price);
    pairs.array_windows().map(move |[low, high]| (point(high).1 - point(low).1) / (point(high).0 - point(low).0))
}

/// The forward of least rectified loss. A median fails once half of the pairs are bad, which takes only three bad
/// quotes in ten; this needs just that no wrong forward has more support. `expected` is a forward from elsewhere,
/// which votes as several pairs do.
pub(super) fn elect(from_pairs: &[Vote], expected: Option<Estimate>) -> Option<Estimate> {
    let mut votes: Vec<Vote> = Vec::with_capacity(MOST_VOTES);
    votes.extend(from_pairs);
    if let Some(Estimate { value, error, .. }) = expected {
        let count = tuned::LEAST_EXPECTED_VOTES.max(from_pairs.len() / tuned::PAIRS_PER_EXPECTED_VOTE);
        votes.extend(std::iter::repeat_n((value, (value * error).recip()), count));
    }
    let losses = losses(&votes);
    // Of equal losses the last wins, so that lone pairs do not overrule the expected forward.
    let (&(best, _), _) = votes.iter().zip(losses).rev().min_by(|a, b| a.1.total_cmp(&b.1))?;
    let agrees = |&&(vote, precision): &&Vote| (vote - best).abs() * precision < PARITY_KNOT;
    let (sum, weight) = (votes.iter().filter(agrees)).fold((0.0, 0.0), |(sum, weight), (vote, precision)| {
        (sum + vote * precision * precision, weight + precision * precision)
    });
    let value = sum / weight;
    let estimate =
        Estimate { value, error: (value * weight.sqrt()).recip(), support: from_pairs.iter().filter(agrees).count() };
    (value.is_normal() && estimate.error.is_normal()).then_some(estimate)
}

/// The rectified loss of all votes, at each one's own forward.
#[multiversion(targets("x86_64+avx2"))]
fn losses(votes: &[Vote]) -> [f64; MOST_VOTES] {
    let (mut forwards, mut losses) = ([0.0; MOST_VOTES], [0.0; MOST_VOTES]);
    forwards.iter_mut().zip(votes).for_each(|(forward, vote)| *forward = vote.0);
    let groups = losses.as_chunks_mut().0.iter_mut().zip(forwards.as_chunks().0);
    for (losses, &forwards) in groups.take(votes.len().div_ceil(LANES)) {
        let loss = |&(vote, precision): &Vote| {
            ((vote - Lanes(forwards)).map(f64::abs) * precision).at_most(Lanes::all(PARITY_KNOT))
        };
        let mut sum = Lanes::default();
        for vote in votes {
            sum = sum + loss(vote);
        }
        *losses = sum.0;
    }
    losses
}
