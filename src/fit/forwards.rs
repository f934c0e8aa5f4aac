//! A first forward and discount factor for every expiry, and the spot that they imply.
//!
//! Each expiry's pairs vote alone, then again with a forward carried over from the neighbouring
//! expiries. The spline's solver refines both numbers together with the smiles.

use super::{
    book::{Book, Kind, Slice},
    parity::{self, Estimate, Pair},
    robust::{median, repeated_median_slope, spread_out, weighted_median},
};
use crate::{
    market::{OptionType, american::Payout, black, years_between},
    surface::{Cause, Surface},
};

/// The expiries on either side that carry a forward over: enough to outvote a run of stale ones.
const NEIGHBOURS: usize = 12;

/// The feed's spot counts as an earlier expiry for this many of the first.
const NEAR_THE_SPOT: usize = 4;

/// How far ln F may stray from the expected carry between two times: a constant for quotes that
/// are not simultaneous, and a random walk for unknown dividends and borrow.
const CARRY_NOISE: f64 = 0.0005;
const CARRY_DRIFT: f64 = 0.008;

/// The largest yearly rate at which an unknown dividend can part the spot from the first forward.
const MOST_YIELD: f64 = 0.1;

pub(super) fn carry_error(years: f64) -> f64 {
    CARRY_NOISE + CARRY_DRIFT * years.abs().sqrt()
}

/// Sets every slice's forward and discount factor, and the book's spot.
pub(super) fn settle(book: &mut Book, yesterday: Option<&Surface>) -> Result<(), Cause> {
    let pairs: Vec<Vec<Pair>> = book.slices.iter().map(parity::pairs).collect();
    set_discounts(book, &pairs, yesterday);
    let alone: Vec<Option<Estimate>> =
        book.slices.iter().zip(&pairs).map(|(slice, pairs)| parity::forward(pairs, slice.discount, None)).collect();
    let rough_spot = weighted_median(book.slices.iter().zip(&alone).filter_map(|(slice, estimate)| {
        estimate.map(|estimate| (estimate.forward * slice.discount, credit(estimate) / (0.05 + slice.years)))
    }));
    let rough_spot = rough_spot.or(book.feed_spot).ok_or(Cause::NoForward)?;
    set_expected_growth(book, &alone, rough_spot, yesterday);

    // What each expiry, and the feed's spot, makes of ln F once the expected growth is taken off.
    let anchors: Vec<Anchor> = (book.slices.iter().zip(&alone).enumerate())
        .filter_map(|(index, (slice, estimate))| Some(Anchor::new(index, slice, (*estimate)?)))
        .collect();
    let from_feed = book.feed_spot.map(|spot| Anchor { index: 0, years: 0.0, base: spot.ln(), credit: 1.0 });
    let mut settled = Vec::with_capacity(pairs.len());
    for (index, (slice, pairs)) in book.slices.iter_mut().zip(&pairs).enumerate() {
        let (before, after) = sides(&anchors, index);
        let feed = from_feed.iter().filter(|_| before.len() < NEAR_THE_SPOT);
        let expected = carried(before.iter().chain(after).chain(feed), slice);
        let estimate = parity::forward(pairs, slice.discount, expected).ok_or(Cause::NoForward)?;
        slice.forward = estimate.forward;
        settled.push(estimate);
    }
    distrust_spikes(&mut book.slices, &mut settled);
    book.spot = implied_spot(book, &settled);
    Ok(())
}

/// Turns quoted volatilities into the prices of the out-of-the-money Europeans.
pub(super) fn price_volatilities(book: &mut Book) {
    for slice in &mut book.slices {
        for entry in slice.entries.iter_mut().filter(|entry| entry.kind == Kind::Volatility) {
            let strike = slice.strikes[entry.strike as usize];
            entry.option_type = OptionType::out_of_the_money(slice.forward, strike);
            entry.price = slice.discount
                * black::price(entry.option_type, slice.forward, strike, entry.price * slice.years.sqrt());
            (entry.kind, entry.american, entry.half_spread) = (Kind::Settled, false, 1e-7 * slice.forward);
        }
    }
}

#[derive(Debug, Clone, Copy)]
struct Anchor {
    index: usize,
    years: f64,
    base: f64,
    credit: f64,
}

impl Anchor {
    fn new(index: usize, slice: &Slice, estimate: Estimate) -> Self {
        Self {
            index,
            years: slice.years,
            base: estimate.forward.ln() - slice.expected_growth,
            credit: credit(estimate),
        }
    }
}

/// The weight of an expiry in a median: little for a lone pair, and no more for very many.
fn credit(estimate: Estimate) -> f64 {
    (estimate.support.min(8) as f64 - 0.5).max(0.1) / (1.0 + estimate.error / CARRY_DRIFT)
}

fn sides(anchors: &[Anchor], index: usize) -> (&[Anchor], &[Anchor]) {
    let before = &anchors[..anchors.partition_point(|anchor| anchor.index < index)];
    let after = &anchors[anchors.partition_point(|anchor| anchor.index <= index)..];
    (&before[before.len().saturating_sub(NEIGHBOURS)..], &after[..after.len().min(NEIGHBOURS)])
}

/// The forward of `slice` according to other expiries.
fn carried<'a>(anchors: impl Iterator<Item = &'a Anchor> + Clone, slice: &Slice) -> Option<Estimate> {
    let error = |anchor: &Anchor| carry_error(anchor.years - slice.years);
    let base = weighted_median(anchors.clone().map(|anchor| (anchor.base, anchor.credit / error(anchor))))?;
    let error = anchors.map(error).min_by(f64::total_cmp)?;
    Some(Estimate { forward: (base + slice.expected_growth).exp(), error, support: 0 })
}

fn set_discounts(book: &mut Book, pairs: &[Vec<Pair>], yesterday: Option<&Surface>) {
    let slices = || book.slices.iter().zip(pairs);
    let european = || {
        let rates = slices().filter(|(slice, _)| !slice.has_american());
        weighted_median(
            rates.filter_map(|(slice, pairs)| Some((parity::implied_rate(pairs, slice.years)?, slice.years))),
        )
    };
    let remembered = || yesterday?.expiries().last().map(|last| -last.discount.ln() / last.years);
    // Early exercise flattens the slope of parity, but a share's forward grows at the rate at most.
    let growth = || {
        let forward =
            |(slice, pairs): (&Slice, &Vec<Pair>)| Some((slice.years, parity::forward(pairs, 1.0, None)?.forward.ln()));
        Some(growth_rate(&slices().filter_map(forward).collect::<Vec<_>>()).clamp(0.0, 0.2))
    };
    let mut rates = book.slices.iter().map(|slice| slice.stated_rate);
    let fallback = if rates.all(|rate| rate.is_some()) {
        None
    } else {
        median(book.slices.iter().filter_map(|slice| slice.stated_rate))
            .or_else(european)
            .or_else(remembered)
            .or_else(growth)
    };
    for slice in &mut book.slices {
        slice.discount = (-slice.stated_rate.or(fallback).unwrap_or(0.0) * slice.years).exp();
    }
}

/// The slope of `(years, y)`, shrunk toward zero where the points span little time.
fn growth_rate(points: &[(f64, f64)]) -> f64 {
    let Some(&(span, _)) = points.last() else { return 0.0 };
    // The short expiries are many and close together, so their slopes are mostly noise.
    let mut spaced: Vec<(f64, f64)> = points.to_vec();
    spaced.dedup_by(|later, earlier| later.0 - earlier.0 < span / 24.0);
    let spaced: Vec<_> = spread_out(&spaced, 16).copied().collect();
    repeated_median_slope(&spaced)
        .filter(|_| spaced.len() >= 3)
        .map_or(0.0, |slope| slope.clamp(-1.0, 1.0) * span / (span + 0.05))
}

/// Yesterday's carry, or the rate less known dividends; then whatever steady yield today adds.
fn set_expected_growth(book: &mut Book, alone: &[Option<Estimate>], spot: f64, yesterday: Option<&Surface>) {
    for slice in &mut book.slices {
        let remembered = yesterday.and_then(|surface| {
            let forward = |at| surface.forward(years_between(surface.as_of(), at));
            Some(forward(slice.expires_at)? / forward(book.as_of)?)
        });
        let by_rate = || (1.0 - paid_before(slice, &book.payouts) / spot).max(0.01) / slice.discount;
        slice.expected_growth = remembered.unwrap_or_else(by_rate).ln();
    }
    let surplus = |(slice, estimate): (&Slice, &Option<Estimate>)| {
        estimate
            .filter(|estimate| estimate.support >= 2)
            .map(|estimate| (slice.years, estimate.forward.ln() - slice.expected_growth))
    };
    let extra = growth_rate(&book.slices.iter().zip(alone).filter_map(surplus).collect::<Vec<_>>());
    for slice in &mut book.slices {
        slice.expected_growth += extra * slice.years;
    }
}

/// The present value of the cash dividends before a slice's expiry.
fn paid_before(slice: &Slice, payouts: &[Payout]) -> f64 {
    (payouts.iter().filter(|payout| payout.years <= slice.years))
        .map(|payout| payout.amount * slice.discount.powf(payout.years / slice.years))
        .sum()
}

/// A dividend puts a step in the forwards. A forward far to one side of both the earlier and the
/// later ones is a stale or broken expiry.
fn distrust_spikes(slices: &mut [Slice], settled: &mut [Estimate]) {
    let anchors: Vec<Anchor> = slices
        .iter()
        .zip(&*settled)
        .enumerate()
        .map(|(index, (slice, estimate))| Anchor::new(index, slice, *estimate))
        .collect();
    let spike = |(index, slice): (usize, &Slice)| {
        let (before, after) = sides(&anchors, index);
        let (early, late) = (carried(before.iter(), slice)?, carried(after.iter(), slice)?);
        let nearest = slice.forward.clamp(early.forward.min(late.forward), early.forward.max(late.forward));
        let error = early.error.min(late.error) + settled[index].error;
        Some((index, (slice.forward / nearest).ln().abs() / error, Estimate { forward: nearest, error, support: 0 }))
    };
    let spikes: Vec<_> = slices.iter().enumerate().filter_map(spike).collect();
    // Futures with seasons have ragged forwards throughout, and none of them stands out.
    let usual = median(spikes.iter().map(|spike| spike.1)).unwrap_or(0.0);
    for (index, size, replacement) in spikes {
        if size > 3.0 * (1.0 + 3.0 * usual) {
            (slices[index].trusted, slices[index].forward, settled[index]) = (false, replacement.forward, replacement);
        }
    }
}

/// The spot behind the first forwards, or the feed's if that is as near as they can tell.
fn implied_spot(book: &Book, settled: &[Estimate]) -> f64 {
    let doubt = |slice: &Slice, estimate: &Estimate| CARRY_NOISE + 2.0 * estimate.error + MOST_YIELD * slice.years;
    let mut spots: Vec<(f64, f64)> = (book.slices.iter().zip(settled))
        .map(|(slice, estimate)| (slice.forward / slice.expected_growth.exp(), doubt(slice, estimate)))
        .collect();
    spots.sort_by(|a, b| a.1.total_cmp(&b.1));
    spots.truncate(3);
    let least_doubt = spots.first().map_or(0.0, |spot| spot.1);
    let implied = weighted_median(spots.into_iter().map(|(spot, doubt)| (spot, doubt.recip()))).unwrap_or(book.spot);
    book.feed_spot.filter(|feed| (feed / implied).ln().abs() < least_doubt).unwrap_or(implied)
}
