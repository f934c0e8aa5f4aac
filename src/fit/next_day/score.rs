//! How well yesterday's surface, rolled, foretold today's, and the band that this teaches.

use crate::surface::{RollScore, Surface};

/// Where surfaces are compared, in at-the-money standard deviations: about 10 to 50 delta on each side.
const DEVIATIONS: [f64; 5] = [-1.2, -0.6, 0.0, 0.6, 1.2];

/// Nearer expiries hang on the next day's news.
const LEAST_YEARS: f64 = 1.5 / 365.0;

/// The band's scale with no history, and its range: the share by which near volatility may change in a day.
pub(super) const USUAL_BAND: f64 = 0.11;
const LEAST_BAND: f64 = 0.04;
const MOST_BAND: f64 = 0.4;

/// Quotes scatter around a surface, so a band must hold more than nine in ten of its points to hold as many of them.
const HELD: f64 = 0.92;

/// The change in ln scale per unit of shortfall. A day on which all is missed widens the band by 58%.
const GAIN: f64 = 0.5;

pub(super) fn of(rolled: &Surface, today: &Surface) -> Option<RollScore> {
    let (mut count, mut error, mut held) = (0.0, 0.0, 0.0);
    for expiry in today.expiries.iter().filter(|expiry| expiry.years >= LEAST_YEARS) {
        let Some((lowest, highest)) = expiry.quoted_strikes else { continue };
        let (width, foretold) = (expiry.smile.jet(0.0).value.sqrt(), rolled.unfloored_smile(expiry.years));
        let vol = |variance: f64| (variance / expiry.years).sqrt();
        let quoted = (lowest / expiry.forward).ln()..=(highest / expiry.forward).ln();
        let shift = (expiry.forward / rolled.forward(expiry.years)?).ln();
        for k in DEVIATIONS.map(|deviations| deviations * width).into_iter().filter(|k| quoted.contains(k)) {
            let foretold = vol(foretold(k + shift)?);
            let miss = (foretold - vol(expiry.smile.jet(k).value)).abs();
            count += 1.0;
            error += miss;
            held += f64::from(miss <= rolled.band_at(k + shift, expiry.years, foretold));
        }
    }
    (count > 0.0).then(|| RollScore { error: error / count, band_held: held / count })
}

/// The band's next scale. Stepping against each day's shortfall makes the long-run share held the one that is
/// wanted, whatever the distribution of the changes (adaptive conformal inference, Gibbs and Candès 2021).
pub(super) fn band_scale(last: &Surface, score: Option<RollScore>) -> f64 {
    if last.clock.is_calendar() {
        return USUAL_BAND;
    }
    let step = score.map_or(0.0, |score| GAIN * (HELD - score.band_held));
    (last.roll_rule.band_scale * libm::exp(step)).clamp(LEAST_BAND, MOST_BAND)
}
