//! How well yesterday's surface, rolled, foretold today's.

use crate::surface::{RollScore, Surface};

/// Where surfaces are compared, in at-the-money standard deviations: about 10 to 50 delta on each side.
const DEVIATIONS: [f64; 5] = [-1.2, -0.6, 0.0, 0.6, 1.2];

/// Nearer expiries hang on the next day's news.
const LEAST_YEARS: f64 = 1.5 / 365.0;

pub(super) fn of(yesterday: &Surface, today: &Surface) -> Option<RollScore> {
    let rolled = (today.quote_date == yesterday.valid_for).then(|| yesterday.roll_to(today.as_of, today.spot))??;
    let (mut count, mut error, mut held) = (0.0, 0.0, 0.0);
    for expiry in today.expiries.iter().filter(|expiry| expiry.years >= LEAST_YEARS) {
        let Some((lowest, highest)) = expiry.quoted_strikes else { continue };
        let width = expiry.smile.jet(0.0).value.sqrt();
        let strikes = DEVIATIONS.map(|deviations| expiry.forward * (deviations * width).exp());
        for strike in strikes.into_iter().filter(|strike| (lowest..=highest).contains(strike)) {
            let miss = (rolled.implied_vol(strike, expiry.years)? - today.implied_vol(strike, expiry.years)?).abs();
            count += 1.0;
            error += miss;
            held += f64::from(miss <= rolled.band(strike, expiry.years)?);
        }
    }
    (count > 0.0).then(|| RollScore { error: error / count, band_held: held / count })
}
