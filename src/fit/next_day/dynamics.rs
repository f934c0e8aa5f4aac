//! How each expiry is expected to answer to the next day's move, and how far it may miss.

use super::{TradingTime, events::Period};
use crate::{
    fit::robust::median,
    market::years_between,
    surface::{Dynamics, Expiry, Limits, Surface, news_share},
};

/// Skew is read this many deviations to each side of the money.
const SKEW_REACH: f64 = 0.6;

/// One expiry's skew is noisy, so it is drawn this far toward the median of them all, per deviation.
const SKEW_POOLING: f64 = 0.7;

/// Each day's worth of variance that the spot moves beyond what was priced raises near variance by this share.
const SURPRISE: f64 = 0.02;

/// Volatility after an event is in doubt by this share of the part of it that the event took.
const EVENT_DOUBT: f64 = 0.3;

/// Gives each expiry its rules, from the surface's clock and roll rule.
pub(super) fn set(surface: &mut Surface, periods: &[Period], time: &TradingTime) {
    let until = surface.valid_until;
    let (spent, days) = (surface.clock.at(years_between(surface.as_of, until)), time.days_to(until));
    for expiry in &mut surface.expiries {
        expiry.variance_left = (1.0 - spent / surface.clock.at(expiry.years)).max(0.0);
    }
    let lumps = || periods.iter().flat_map(|period| &period.lumps);
    let lumps_by = |instant| lumps().filter(|lump| lump.0.1 <= instant).map(|lump| lump.1).sum::<f64>();
    let tonight = lumps_by(until);
    let skews: Vec<f64> = surface.expiries.iter().map(skew).collect();
    let usual_skew = median(skews.iter().copied()).unwrap_or(0.0);
    let (limits, is_on_futures) = (Limits::find(&surface.expiries), surface.is_on_futures());

    for ((expiry, own_skew), limits) in surface.expiries.iter_mut().zip(skews).zip(limits) {
        let (total, share) = (surface.clock.at(expiry.years), news_share(expiry.years));
        let skew = if is_on_futures { own_skew } else { own_skew + SKEW_POOLING * (usual_skew - own_skew) };
        // An event's move is no sign of the days after it, and its size does not answer to theirs.
        let ordinary = if tonight > 0.5 * spent { 0.0 } else { 1.0 - lumps_by(expiry.expires_at) / total };
        let taken = lumps_by(until.min(expiry.expires_at)) / total;
        let band = (surface.roll_rule.band_scale * share * days.sqrt()).hypot(EVENT_DOUBT * taken);
        expiry.dynamics = Some(Dynamics {
            spot_response: surface.roll_rule.stickiness * skew / expiry.smile.jet(0.0).value.sqrt(),
            surprise_response: SURPRISE * share * ordinary * days / spent,
            band_growth: band / spent.sqrt(),
            limits,
        });
    }
}

/// The slope of ln w at the money, per deviation.
pub(super) fn skew(expiry: &Expiry) -> f64 {
    let reach = SKEW_REACH * expiry.smile.jet(0.0).value.sqrt();
    libm::log(expiry.smile.jet(reach).value / expiry.smile.jet(-reach).value) / (2.0 * SKEW_REACH)
}
