//! One round of voting on every expiry's forward, and on the spot.
//!
//! Each expiry's pairs vote alone, then again with a forward carried over from the neighbouring expiries.

use super::{
    Estimate,
    parity::{self, Vote},
    rates::growth_rate,
    spot::{self, ParitySpot, Witness},
};
use crate::{
    fit::{
        robust::{median, weighted_median},
        screen::{Screened, Slice},
        tuning::carry as tuned,
    },
    market::{american::Payout, years_between},
    surface::Surface,
};

/// What a round is given.
pub(super) struct Ballot<'a> {
    pub chain: &'a Screened,
    pub discounts: &'a [f64],
    pub payouts: &'a [Payout],
    /// By expiry.
    pub votes: Vec<Vec<Vote>>,
    pub yesterday: Option<&'a Surface>,
}

/// What it finds.
pub(super) struct Forwards {
    pub spot: f64,
    /// `None` without pairs, and for futures.
    pub parity_spot: Option<ParitySpot>,
    /// By expiry: the forward, the expected ln(F / S), and whether its own pairs were sound.
    pub terms: Vec<(Estimate, f64, bool)>,
}

impl Estimate {
    /// The weight of an expiry in a median: little for a lone pair, and no more for very many.
    pub(super) fn credit(self) -> f64 {
        (self.support.min(tuned::FULL_SUPPORT) as f64 - 0.5).max(0.1) / (1.0 + self.error / tuned::CARRY_DRIFT)
    }
}

/// How far ln F may stray from the expected carry over a time.
pub(in crate::fit) fn carry_error(years: f64) -> f64 {
    tuned::CARRY_NOISE + tuned::CARRY_DRIFT * years.abs().sqrt()
}

/// The most that ln(F / S) can be. A share can be bought and held, so its forward grows no faster than money.
pub(in crate::fit) fn fastest_growth(slice: &Slice, discount: f64) -> f64 {
    if slice.american { tuned::SPOT_LAG + tuned::RATE_SHORTFALL * slice.years - discount.ln() } else { f64::INFINITY }
}

impl Ballot<'_> {
    /// `None` if there is neither a pair nor a spot.
    pub fn count(&self) -> Option<Forwards> {
        let slices = &self.chain.slices;
        let alone = |(slice, votes): (&Slice, &Vec<Vote>)| {
            let stated = slice.stated_forward.map(|value| Estimate { value, error: tuned::STATED_FORWARD, support: 0 });
            let found =
                parity::elect(votes, None).filter(|found| stated.is_none() || found.support >= tuned::FULL_SUPPORT / 2);
            found.or(stated.map(|stated| Estimate { support: tuned::FULL_SUPPORT / 2, ..stated }))
        };
        let alone: Vec<Option<Estimate>> = slices.iter().zip(&self.votes).map(alone).collect();
        if self.chain.is_on_futures() { self.of_futures(&alone) } else { self.of_one_underlying(&alone) }
    }

    /// Each future stands alone. One with no price of its own is taken to be near the nearest that has one.
    fn of_futures(&self, alone: &[Option<Estimate>]) -> Option<Forwards> {
        let term = |index: usize| {
            let known = alone.iter().enumerate().filter_map(|(other, estimate)| Some((other, (*estimate)?)));
            let nearest = known.min_by_key(|(other, _)| other.abs_diff(index)).map(|(_, estimate)| estimate.value);
            let guess = |value| Estimate { value, error: tuned::UNKNOWN_FUTURE, support: 0 };
            Some((alone[index].or(nearest.or(self.chain.feed_spot).map(guess))?, 0.0, true))
        };
        let terms: Vec<_> = (0..alone.len()).map(term).collect::<Option<_>>()?;
        Some(Forwards { spot: terms.first()?.0.value, parity_spot: None, terms })
    }

    fn of_one_underlying(&self, alone: &[Option<Estimate>]) -> Option<Forwards> {
        let slices = &self.chain.slices;
        let growths = self.expected_growths(alone)?;
        let witnesses = |estimates: &mut dyn Iterator<Item = Option<Estimate>>| -> Vec<Witness> {
            let terms = estimates.zip(&growths).zip(slices);
            terms
                .filter_map(|((estimate, &growth), slice)| Some(Witness::new(estimate?, growth, slice.years)))
                .collect()
        };
        let parity_spot = ParitySpot::of(&witnesses(&mut alone.iter().copied()), self.chain.feed_spot);
        let feed_spot = self.chain.feed_spot.filter(|_| parity_spot.is_none_or(|spot| !spot.contradicts_feed));

        let anchors = Anchor::all(slices, &growths, alone.iter().copied());
        let from_feed = feed_spot.map(|spot| Anchor { index: 0, years: 0.0, base: spot.ln(), credit: 1.0 });
        let elect = |(index, votes): (usize, &Vec<Vote>)| {
            if slices[index].stated_forward.is_some() {
                return alone[index];
            }
            let (before, after) = sides(&anchors, index);
            let feed = from_feed.iter().filter(|_| before.len() < tuned::NEAR_THE_SPOT);
            parity::elect(votes, carried(before.iter().chain(after).chain(feed), &slices[index], growths[index]))
        };
        let elected: Vec<Estimate> = self.votes.iter().enumerate().map(elect).collect::<Option<_>>()?;
        let terms = without_spikes(slices, &growths, &elected);
        let implied = spot::implied(&witnesses(&mut terms.iter().map(|term| Some(term.0))))?;
        let is_near = |feed: &f64| (feed / implied.value).ln().abs() < implied.error;
        Some(Forwards { spot: self.chain.feed_spot.filter(is_near).unwrap_or(implied.value), parity_spot, terms })
    }

    /// Each expiry's ln(F / S): yesterday's carry, or the rate less known dividends; then whatever steady yield
    /// today adds. Stale puts from before a fall would make that yield far below zero, so a stated rate bounds it.
    fn expected_growths(&self, alone: &[Option<Estimate>]) -> Option<Vec<f64>> {
        let terms = || self.chain.slices.iter().zip(self.discounts).zip(alone);
        let present_value = |((slice, discount), estimate): ((&Slice, &f64), &Option<Estimate>)| {
            let value = estimate.as_ref()?.value * discount + paid_before(slice, *discount, self.payouts);
            Some((value, estimate.as_ref()?.credit() / (tuned::NEAR_YEARS + slice.years)))
        };
        let spot = weighted_median(terms().filter_map(present_value)).or(self.chain.feed_spot)?;
        // Dividends that are known say more of the coming steps than yesterday's forwards do.
        let yesterday = self.yesterday.filter(|_| self.payouts.is_empty());
        let then = yesterday.and_then(|surface| surface.forward(years_between(surface.as_of(), self.chain.as_of)));
        let first = |((slice, &discount), _): ((&Slice, &f64), _)| {
            let remembered =
                yesterday.and_then(|surface| surface.forward(years_between(surface.as_of(), slice.expires_at)));
            let by_rate = || (1.0 - paid_before(slice, discount, self.payouts) / spot).max(0.01) / discount;
            remembered.zip(then).map_or_else(by_rate, |(forward, spot)| forward / spot).ln()
        };
        let growths: Vec<f64> = terms().map(first).collect();
        let surplus = |(((slice, _), estimate), growth): (((&Slice, _), &Option<Estimate>), &f64)| {
            Some((slice.years, estimate.filter(|estimate| estimate.support >= 2)?.value.ln() - growth))
        };
        let extra = growth_rate(&terms().zip(&growths).filter_map(surplus).collect::<Vec<_>>());
        let expected = |(((slice, &discount), _), growth): (((&Slice, _), _), f64)| {
            let most = slice.stated_rate.map_or(f64::INFINITY, |_| fastest_growth(slice, discount));
            most.min(growth + extra * slice.years)
        };
        Some(terms().zip(growths).map(expected).collect())
    }
}

/// The present value of the cash dividends before a slice's expiry.
pub(super) fn paid_before(slice: &Slice, discount: f64, payouts: &[Payout]) -> f64 {
    let due = payouts.iter().filter(|payout| payout.years <= slice.years);
    due.map(|payout| payout.amount * discount.powf(payout.years / slice.years)).sum()
}

/// What one expiry, or the feed's spot, makes of ln S.
#[derive(Debug, Clone, Copy)]
struct Anchor {
    index: usize,
    years: f64,
    base: f64,
    credit: f64,
}

impl Anchor {
    fn all(slices: &[Slice], growths: &[f64], estimates: impl Iterator<Item = Option<Estimate>>) -> Vec<Self> {
        let anchor = |(index, estimate): (usize, Option<Estimate>)| {
            let (years, base) = (slices[index].years, estimate?.value.ln() - growths[index]);
            Some(Self { index, years, base, credit: estimate?.credit() })
        };
        estimates.enumerate().filter_map(anchor).collect()
    }
}

fn sides(anchors: &[Anchor], index: usize) -> (&[Anchor], &[Anchor]) {
    let before = &anchors[..anchors.partition_point(|anchor| anchor.index < index)];
    let after = &anchors[anchors.partition_point(|anchor| anchor.index <= index)..];
    (&before[before.len().saturating_sub(tuned::NEIGHBOURS)..], &after[..after.len().min(tuned::NEIGHBOURS)])
}

/// The forward of `slice` according to other expiries.
fn carried<'a>(anchors: impl Iterator<Item = &'a Anchor> + Clone, slice: &Slice, growth: f64) -> Option<Estimate> {
    let error = |anchor: &Anchor| carry_error(anchor.years - slice.years);
    let base = weighted_median(anchors.clone().map(|anchor| (anchor.base, anchor.credit / error(anchor))))?;
    Some(Estimate { value: (base + growth).exp(), error: anchors.map(error).min_by(f64::total_cmp)?, support: 0 })
}

/// A dividend puts a step in the forwards. A forward far to one side of both the earlier and the later ones is a
/// stale or broken expiry, and gives way to the nearer of theirs.
fn without_spikes(slices: &[Slice], growths: &[f64], elected: &[Estimate]) -> Vec<(Estimate, f64, bool)> {
    let anchors = Anchor::all(slices, growths, elected.iter().copied().map(Some));
    let spike = |(index, own): (usize, &Estimate)| {
        let (before, after) = sides(&anchors, index);
        let [early, late] = [before, after].map(|side| carried(side.iter(), &slices[index], growths[index]));
        let (early, late) = (early?, late?);
        let value = own.value.clamp(early.value.min(late.value), early.value.max(late.value));
        let error = early.error.min(late.error) + own.error;
        Some(((own.value / value).ln().abs() / error, Estimate { value, error, support: 0 }))
    };
    let spikes: Vec<_> = elected.iter().enumerate().map(spike).collect();
    // Where the forwards are ragged throughout, none of them stands out.
    let usual = median(spikes.iter().flatten().map(|spike| spike.0)).unwrap_or(0.0);
    let term = |index: usize| match spikes[index] {
        Some((size, replacement)) if size > tuned::SPIKE * (1.0 + tuned::SPIKE * usual) => {
            (replacement, growths[index], false)
        }
        _ => (elected[index], growths[index], true),
    };
    (0..elected.len()).map(term).collect()
}
