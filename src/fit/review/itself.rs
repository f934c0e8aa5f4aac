//! The checks that need no history.

use super::Review;
use crate::{
    fit::{
        Budget, Reason,
        fitted::Finding,
        screen::{Entry, Kind, Screened, Staleness},
        tuning::review as tuned,
    },
    surface::{Cause, Model},
};

/// Whether so few of the live contracts have a price that this is an outage, not a market.
pub(in crate::fit) fn is_outage(chain: &Screened) -> bool {
    let is_unquoted = |reason| matches!(reason, Reason::NoBid | Reason::Crossed | Reason::InvalidNumber);
    let unquoted = chain.rejections.iter().filter(|(_, reason)| is_unquoted(*reason)).count();
    let priced = chain.entries().filter(|entry| !entry.is_bound()).count();
    (priced as f64) < tuned::LEAST_PRICED * (unquoted + chain.entries().count()) as f64
}

/// Why a chain cannot be fitted at all.
pub(in crate::fit) fn unfittable(chain: &Screened) -> Option<Cause> {
    let mut counts = [0_usize; 3];
    for entry in chain.entries().filter(|entry| !entry.is_bound()) {
        counts[entry.stale.map_or(0, |staleness| 1 + staleness as usize)] += 1;
    }
    let [live, repeated, stopped] = counts;
    let is_mostly_stale = (live as f64) < tuned::LEAST_LIVE * (live + repeated + stopped) as f64;
    match () {
        () if is_mostly_stale || (live < tuned::LEAST_QUOTES && repeated + stopped > 0) => {
            Some(if repeated >= stopped { Cause::RepeatedQuotes } else { Cause::StoppedQuotes })
        }
        () if live < tuned::LEAST_QUOTES => Some(Cause::TooFewQuotes),
        () => (chain.slices.len() > tuned::MOST_EXPIRIES).then_some(Cause::TooLarge),
    }
}

fn has_a_say(entry: &Entry) -> bool {
    entry.kind == Kind::TwoSided && entry.stale.is_none()
}

impl Review<'_> {
    pub(super) fn repeats_much(&self) -> bool {
        self.is_much(Staleness::Repeated)
    }

    pub(super) fn stopped_much(&self) -> bool {
        self.is_much(Staleness::Stopped)
    }

    /// Whether what is left without these stale quotes is too little to vouch for the whole surface.
    fn is_much(&self, staleness: Staleness) -> bool {
        let (of_chain, of_expiry) = self.stale_shares(staleness);
        of_chain > tuned::MUCH_STALE || of_expiry > tuned::STALE_EXPIRY
    }

    /// Their share of the chain's prices, and the largest of any expiry that has enough to tell.
    fn stale_shares(&self, staleness: Staleness) -> (f64, f64) {
        let (mut all, mut stale, mut largest) = (0, 0, 0.0_f64);
        for slice in &self.chain.slices {
            let priced = || slice.entries.iter().filter(|entry| entry.is_priced());
            let (count, own) = (priced().count(), priced().filter(|entry| entry.stale == Some(staleness)).count());
            (all, stale) = (all + count, stale + own);
            if count >= tuned::TELLING_EXPIRY {
                largest = largest.max(own as f64 / count as f64);
            }
        }
        (stale as f64 / all.max(1) as f64, largest)
    }

    pub(super) fn contradicts_its_spot(&self) -> bool {
        let contrary = self.carry.parity_spot.filter(|spot| spot.contradicts_feed).map(|spot| spot.implied);
        let spots = contrary.zip(self.chain.feed_spot);
        spots.is_some_and(|(implied, feed)| (implied.value / feed).ln().abs() > tuned::SPOT_GAP.max(implied.error))
    }

    /// A budget that the user fixed is spent whatever the quotes, so its share says nothing of them.
    pub(super) fn has_too_many_outliers(&self) -> bool {
        matches!(self.settings.budget, Budget::Automatic(_))
            && self.surface.quality.rectified_fraction() > tuned::MOST_OUTLIERS
    }

    /// The paper's models are not meant to fit within the spread.
    pub(super) fn fits_poorly(&self) -> bool {
        let is_blurred = || self.share_missed(|_, finding| tuned::BLURRED * finding.unit) > tuned::MOST_BLURRED;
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
        self.chain.slices.iter().zip(&self.fitted.expiries).any(|(slice, expiry)| {
            let (mut count, mut missed) = (0.0_f64, 0.0);
            for (entry, finding) in slice.entries.iter().zip(&expiry.findings).filter(|(entry, _)| has_a_say(entry)) {
                count += 1.0;
                missed += f64::from((entry.price - finding.price).abs() > finding.unit);
            }
            expiry.is_sound && missed > tuned::MOST_OUTLIERS * count + tuned::CHANCE_IN_EXPIRY * count.sqrt()
        })
    }

    /// Of the two-sided quotes that had a say, the share that the fit believed and yet misses by over `allowed`.
    pub(super) fn share_missed(&self, allowed: impl Fn(&Entry, &Finding) -> f64) -> f64 {
        // A few quotes more than there are, so that one miss in a tiny chain decides nothing.
        let (mut count, mut missed) = (tuned::TELLING_EXPIRY, 0);
        for (slice, expiry) in self.chain.slices.iter().zip(&self.fitted.expiries).filter(|(_, expiry)| expiry.is_sound)
        {
            for (entry, finding) in slice.entries.iter().zip(&expiry.findings).filter(|(entry, _)| has_a_say(entry)) {
                count += 1;
                missed +=
                    usize::from(!finding.rectified && (entry.price - finding.price).abs() > allowed(entry, finding));
            }
        }
        missed as f64 / count as f64
    }

    pub(super) fn ends_before_the_close(&self) -> bool {
        let calendar = &self.market.calendar;
        let early = calendar.close_on(self.chain.quote_date).duration_since(self.chain.as_of);
        !calendar.never_closes && early.as_mins() > tuned::BEFORE_CLOSE_MINUTES
    }
}
