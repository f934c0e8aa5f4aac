//! The spot that the forwards imply, and whether the feed's is to be believed.

use super::Estimate;
use crate::fit::{robust::weighted_median, tuning::carry as tuned};

/// What the pairs alone make of the spot.
#[derive(Debug, Clone, Copy)]
pub(in crate::fit) struct ParitySpot {
    pub implied: Estimate,
    pub contradicts_feed: bool,
}

impl ParitySpot {
    pub(super) fn of(witnesses: &[Witness], feed: Option<f64>) -> Option<Self> {
        let implied = implied(witnesses)?;
        Some(Self { implied, contradicts_feed: feed.is_some_and(|feed| contradicts(witnesses, implied.value, feed)) })
    }
}

/// What one expiry's pairs make of the spot.
#[derive(Debug, Clone, Copy)]
pub(super) struct Witness {
    spot: f64,
    /// How far ln S may be from it: by the pairs' own error, and by a yield that nobody stated.
    doubt: f64,
    credit: f64,
    pairs: usize,
}

impl Witness {
    pub fn new(forward: Estimate, growth: f64, years: f64) -> Self {
        let unknown_yield = tuned::MOST_YIELD * years + tuned::GROWTH_DOUBT * growth.abs();
        let doubt = tuned::CARRY_NOISE + 2.0 * forward.error + unknown_yield;
        Self {
            spot: forward.value / growth.exp(),
            doubt,
            credit: forward.credit(),
            pairs: forward.support.min(tuned::FULL_SUPPORT),
        }
    }

    fn allows(&self, spot: f64) -> bool {
        (spot / self.spot).ln().abs() < self.doubt
    }
}

/// The spot according to the surest witnesses, with their least doubt as its error.
pub(super) fn implied(witnesses: &[Witness]) -> Option<Estimate> {
    let mut surest = witnesses.to_vec();
    surest.sort_by(|a, b| a.doubt.total_cmp(&b.doubt));
    surest.truncate(tuned::SPOT_WITNESSES);
    let value = weighted_median(surest.iter().map(|witness| (witness.spot, witness.credit / witness.doubt)))?;
    let error = surest.iter().find(|witness| witness.allows(value))?.doubt;
    Some(Estimate { value, error, support: witnesses.iter().filter(|witness| witness.allows(value)).count() })
}

/// Whether the expiries that can tell the two apart clearly side with `implied` against `feed`.
fn contradicts(witnesses: &[Witness], implied: f64, feed: f64) -> bool {
    let only_for = |this: f64, that: f64| -> usize {
        let siding = witnesses.iter().filter(|witness| witness.allows(this) && !witness.allows(that));
        siding.map(|witness| witness.pairs).sum()
    };
    only_for(implied, feed) > tuned::SPOT_MAJORITY * (1 + only_for(feed, implied))
}
