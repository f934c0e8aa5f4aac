//! The checks that need no history.

use super::{Misses, Review};
use crate::{
    fit::{
        Budget, Reason,
        carry::fastest_growth,
        screen::{Census, Screened},
        tuning::review as tuned,
    },
    surface::{Cause, Model},
};

/// Whether so few of the live contracts have a price that this is an outage, not a market.
pub(in crate::fit) fn is_outage(chain: &Screened) -> bool {
    let is_unquoted = |reason| matches!(reason, Reason::NoBid | Reason::Crossed | Reason::InvalidNumber);
    let unquoted = chain.rejections.iter().filter(|(_, reason)| is_unquoted(*reason)).count();
    (chain.census().prices as f64) < tuned::LEAST_PRICED * (unquoted + chain.len()) as f64
}

/// Why a chain cannot be fitted at all.
pub(in crate::fit) fn unfittable(chain: &Screened) -> Option<Cause> {
    let Census { prices, repeated, stopped } = chain.census();
    let live = prices - repeated - stopped;
    let is_mostly_stale = (live as f64) < tuned::LEAST_LIVE * prices as f64;
    match () {
        () if is_mostly_stale || (live < tuned::LEAST_QUOTES && repeated + stopped > 0) => {
            Some(if repeated >= stopped { Cause::RepeatedQuotes } else { Cause::StoppedQuotes })
        }
        () if live < tuned::LEAST_QUOTES => Some(Cause::TooFewQuotes),
        () => (chain.slices.len() > tuned::MOST_EXPIRIES).then_some(Cause::TooLarge),
    }
}

impl Review<'_> {
    pub(super) fn repeats_much(&self) -> bool {
        self.is_much(|census| census.repeated)
    }

    pub(super) fn stopped_much(&self) -> bool {
        self.is_much(|census| census.stopped)
    }

    /// Whether what is left without these stale quotes is too little to vouch for the whole surface.
    fn is_much(&self, stale: fn(Census) -> usize) -> bool {
        let share = |census: Census| stale(census) as f64 / census.prices.max(1) as f64;
        let mut expiries = self.chain.slices.iter().map(|slice| slice.census);
        share(self.chain.census()) > tuned::MUCH_STALE
            || expiries.any(|census| census.prices >= tuned::TELLING_EXPIRY && share(census) > tuned::STALE_EXPIRY)
    }

    pub(super) fn contradicts_its_spot(&self) -> bool {
        let contrary = self.carry.parity_spot.filter(|spot| spot.contradicts_feed).map(|spot| spot.implied);
        let spots = contrary.zip(self.chain.feed_spot);
        spots.is_some_and(|(implied, feed)| (implied.value / feed).ln().abs() > tuned::SPOT_GAP.max(implied.error))
    }

    /// Whether a forward is so far above the spot that buying the share and selling it forward is a sure profit.
    pub(super) fn outgrows_money(&self) -> bool {
        let mut expiries = self.chain.slices.iter().zip(&self.fitted.expiries);
        !self.chain.is_on_futures()
            && expiries.any(|(slice, expiry)| {
                (expiry.forward / self.carry.spot).ln() > fastest_growth(slice, expiry.discount) + tuned::SPOT_GAP
            })
    }

    /// A budget that the user fixed is spent whatever the quotes, so its share says nothing of them.
    pub(super) fn has_too_many_outliers(&self) -> bool {
        matches!(self.settings.budget, Budget::Automatic(_))
            && self.surface.quality.rectified_fraction() > tuned::MOST_OUTLIERS
    }

    /// The paper's models are not meant to fit within the spread.
    pub(super) fn fits_poorly(&self) -> bool {
        let is_blurred = || self.share_missed(|misses| misses.blurred) > tuned::MOST_BLURRED;
        self.settings.model == Model::Spline && (is_blurred() || self.misses_an_expiry() || self.doubts_its_forwards())
    }

    /// Where parity cannot confirm the spot, a close fit is the only sign that the forwards are right.
    fn doubts_its_forwards(&self) -> bool {
        let confirms = |implied: f64| (implied / self.carry.spot).ln().abs() < tuned::SURE_SPOT;
        let implied = self.carry.parity_spot.map(|spot| spot.implied);
        let is_confirmed = implied.is_some_and(|implied| implied.error < tuned::SURE_SPOT && confirms(implied.value));
        let is_close = self.surface.quality.inside_spread.is_none_or(|inside| inside >= tuned::CLOSE_FIT);
        !(is_confirmed || is_close || self.chain.is_on_futures())
    }

    /// Whether most of an expiry that had its say lies outside its spreads, by more than chance allows.
    fn misses_an_expiry(&self) -> bool {
        self.misses.iter().any(|misses| {
            let count = misses.quotes as f64;
            misses.off as f64 > tuned::MOST_OUTLIERS * count + tuned::CHANCE_IN_EXPIRY * count.sqrt()
        })
    }

    /// One kind of miss, as a share of the two-sided quotes that had a say.
    pub(super) fn share_missed(&self, kind: fn(&Misses) -> usize) -> f64 {
        // A few quotes more than there are, so that one miss in a tiny chain decides nothing.
        let count = tuned::TELLING_EXPIRY + self.misses.iter().map(|misses| misses.quotes).sum::<usize>();
        self.misses.iter().map(kind).sum::<usize>() as f64 / count as f64
    }

    pub(super) fn ends_before_the_close(&self) -> bool {
        let calendar = &self.market.calendar;
        let early = calendar.close_on(self.chain.quote_date).duration_since(self.chain.as_of);
        !calendar.never_closes && early.as_mins() > tuned::BEFORE_CLOSE_MINUTES
    }
}
