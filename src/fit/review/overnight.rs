//! The checks against yesterday.

use super::{Review, itself};
use crate::{
    fit::{robust::median, tuning::review as tuned},
    market::years_between,
    surface::{Expiry, Surface},
};

/// How the market moved from one surface to a later one.
struct Move {
    /// The change in ln S, and its size in the deviations that the earlier surface priced for that time.
    spot: f64,
    deviations: f64,
    /// The change in at-the-money ln σ at a month.
    near_vol: f64,
    /// And in the forward volatility from the first expiry to the longest that both quote, which no one night's news moves.
    far_vol: f64,
    /// The total variance that the earlier surface held for news before its first expiry.
    news: f64,
}

impl Move {
    fn between(then: &Surface, now: &Surface) -> Option<Self> {
        let elapsed = years_between(then.as_of(), now.as_of());
        // Both surfaces' total variances to one instant, which is so many years from now.
        let variances = |years: f64| Some([then.variance_at(0.0, years + elapsed)?, now.variance_at(0.0, years)?]);
        let change = |[then, now]: [f64; 2]| Some(0.5 * (now / then).ln()).filter(|change| change.is_finite());
        let first = now.expiries().first()?;
        let start =
            first.years.max(then.expiries().iter().map(|expiry| expiry.years - elapsed).find(|&years| years > 0.0)?);
        let end = quoted(now).last()?.years.min(quoted(then).last()?.years - elapsed).min(tuned::FAR_YEARS);
        let (from, to) = (variances(start)?, variances(end.max(start + tuned::NEAR_YEARS))?);
        let forward = [0, 1].map(|day| (to[day] - from[day]) / (end - start).max(tuned::NEAR_YEARS));
        let far_vol = change(forward).filter(|_| end > start + tuned::NEAR_YEARS).unwrap_or(0.0);

        // What the first expiry held beyond a steady rate is news, which may have been due in the night.
        let news = (from[0] - forward[0] * (start + elapsed)).max(0.0);
        let spot = (first.forward / then.forward(first.years + elapsed)?).ln();
        let deviations = spot.abs() / (forward[0].max(0.0) * elapsed.max(tuned::TRADING_DAY) + news).sqrt();
        let [month, month_now] = variances(tuned::NEAR_YEARS)?;
        let left = tuned::NEAR_YEARS / (tuned::NEAR_YEARS + elapsed);
        // A fall is no jump as far as it is that news going.
        let expected = month_now.min(left * month).max(left * (month - news));
        Some(Self { spot, deviations, near_vol: change([expected, month_now])?, far_vol, news })
    }

    fn is_unexplained(&self) -> bool {
        // After a split the strikes are new and the volatilities are not.
        let is_split = self.spot.abs() > tuned::SPLIT && self.near_vol.abs().max(self.far_vol.abs()) < tuned::SPLIT_VOL;
        self.near_vol.abs() > tuned::NEAR_VOL_JUMP
            || self.far_vol.abs() > tuned::FAR_VOL_JUMP
            || (self.deviations > tuned::SPOT_JUMP && !is_split)
    }
}

fn quoted(surface: &Surface) -> impl Iterator<Item = &Expiry> {
    surface.expiries().iter().filter(|expiry| expiry.quoted_strikes.is_some())
}

impl Review<'_> {
    pub(super) fn is_thin(&self) -> bool {
        let usual = self.fresh.map_or(0, |surface| surface.quality.fitted);
        itself::is_outage(self.chain)
            || f64::from(self.surface.quality.fitted) < tuned::LEAST_OF_YESTERDAY * f64::from(usual)
    }

    /// A jump that the next day confirms was real, so agreeing with either earlier surface is enough.
    pub(super) fn jumped(&self) -> bool {
        let is_unexplained = |then| Move::between(then, self.surface).is_some_and(|moved| moved.is_unexplained());
        self.fresh.is_some_and(is_unexplained) && self.degraded.is_none_or(is_unexplained)
    }

    pub(super) fn lost_contracts(&self) -> bool {
        self.fresh.is_some_and(|then| {
            let [tenor, expiries, strikes] = self.losses(then);
            tenor > tuned::LOST_TENOR || expiries > tuned::LOST_EXPIRIES || strikes > tuned::LOST_STRIKES
        })
    }

    /// The shares that are gone of what `then` had quoted and should still be there: of its tenor, of its expiries,
    /// and in the median expiry of its strikes within a deviation of today's forward.
    fn losses(&self, then: &Surface) -> [f64; 3] {
        let now = self.surface;
        let left = |expiry: &Expiry| years_between(now.as_of(), expiry.expires_at);
        let due: Vec<&Expiry> = quoted(then).filter(|expiry| left(expiry) > tuned::DELISTED_YEARS).collect();
        let (Some(last), Some(reach)) = (due.last(), now.expiries().last()) else { return [0.0; 3] };
        let own = |expiry: &Expiry| now.expiries().iter().find(|own| own.expires_at == expiry.expires_at);
        let lost_strikes = |expiry: &&Expiry| {
            let (own, (low, high)) = (own(expiry)?, expiry.quoted_strikes?);
            let width = now.variance_at(0.0, own.years)?.sqrt();
            let [low, high] = [low, high].map(|strike| ((strike / own.forward).ln() / width).clamp(-1.0, 1.0));
            let (from, to) = own.quoted_strikes?;
            let [from, to] = [from, to].map(|strike| ((strike / own.forward).ln() / width).clamp(low, high));
            (high - low > 1.0).then(|| 1.0 - (to - from) / (high - low))
        };
        let missing = due.iter().filter(|expiry| own(expiry).is_none()).count();
        [
            1.0 - reach.years / left(last),
            missing as f64 / due.len() as f64,
            median(due.iter().filter_map(lost_strikes)).unwrap_or(0.0),
        ]
    }

    pub(super) fn has_shifted_expiries(&self) -> bool {
        let misfits = self.fresh.and_then(|then| self.label_misfits(then));
        misfits.is_some_and(|[own, late]| own > tuned::LEAST_SHIFT && late < tuned::SHIFT_RATIO * own)
    }

    /// How unlike yesterday's today's at-the-money variances are: each against its own expiry's, and against the
    /// one before. A move that is smooth across the expiries costs nothing, nor does news that has passed.
    fn label_misfits(&self, then: &Surface) -> Option<[f64; 2]> {
        let now = self.surface;
        let left = |expiry: &Expiry| years_between(now.as_of(), expiry.expires_at);
        let alive: Vec<&Expiry> = then.expiries().iter().filter(|expiry| left(expiry) > 0.0).collect();
        let expected =
            |expiry: &Expiry, news: f64| ((expiry.smile.jet(0.0).value - news) * left(expiry) / expiry.years).ln();
        let misfit = |shift: usize, news: f64| {
            let change = |own: &Expiry| {
                // Each root has its own run of expiries.
                let earlier = alive.iter().rev().skip_while(|expiry| expiry.expires_at != own.expires_at);
                let then = earlier.filter(|expiry| expiry.root == own.root).nth(shift)?;
                Some(own.smile.jet(0.0).value.ln() - expected(then, news)).filter(|change| change.is_finite())
            };
            let changes: Vec<f64> =
                quoted(now).filter(|own| own.years > tuned::DELISTED_YEARS).filter_map(change).collect();
            let bends = changes.array_windows().map(|[before, at, after]| (at - 0.5 * (before + after)).abs());
            (changes.len() >= tuned::SHIFT_EXPIRIES).then(|| bends.sum::<f64>() / (changes.len() - 2) as f64)
        };
        let without_news = Move::between(then, now).and_then(|moved| misfit(0, moved.news));
        Some([misfit(0, 0.0)?.min(without_news.unwrap_or(f64::INFINITY)), misfit(1, 0.0)?])
    }

    /// Strikes that slipped by a row move every forward against the spot, and bend the smiles where their spacing
    /// changes. A spot that is only not simultaneous does the first alone.
    pub(super) fn has_shifted_strikes(&self) -> bool {
        self.fresh.is_some_and(|then| {
            self.more_missed(then) > tuned::SLIGHTLY_WORSE
                && self.basis_change(then).is_some_and(|change| change.abs() > tuned::BASIS_JUMP)
        })
    }

    /// The median change in ln(F / S), by the feed's spot, since `then`.
    fn basis_change(&self, then: &Surface) -> Option<f64> {
        let (now, spot) = (self.surface, self.chain.feed_spot.filter(|_| !self.chain.is_on_futures())?);
        let forward = |at| then.forward(years_between(then.as_of(), at));
        let expected_spot = forward(now.as_of())?;
        median(quoted(now).filter_map(|own| Some((own.forward / spot * expected_spot / forward(own.expires_at)?).ln())))
    }

    pub(super) fn fits_worse(&self) -> bool {
        self.fresh.is_some_and(|then| self.more_missed(then) > tuned::MUCH_WORSE)
    }

    /// The rise since `then` in the share of quotes that are neither priced within their spread nor rectified, less
    /// what chance gives in a small chain.
    fn more_missed(&self, then: &Surface) -> f64 {
        let missed_then = then.quality.inside_spread.map(|inside| 1.0 - inside - then.quality.rectified_fraction());
        let Some(missed_then) = missed_then.filter(|_| self.surface.quality.inside_spread.is_some()) else {
            return 0.0;
        };
        let rise = self.share_missed(|misses| misses.outside) - missed_then.max(0.0);
        rise - tuned::CHANCE / f64::from(self.surface.quality.fitted.max(1)).sqrt()
    }
}
