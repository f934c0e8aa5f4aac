//! Early-exercise premiums of an expiry's quotes, from a few trees.
//!
//! The premium as a share of the European price is smooth in the strike and hardly moves with
//! the volatility, so it is computed on a coarse grid and interpolated.

use super::book::Slice;
use crate::market::{
    OptionType,
    american::{Payout, Precision},
    black, vector,
};

const GRID: usize = 8;

/// How far the grid reaches out of and into the money, in z = asinh(k / σ√T). Farther out the
/// share is taken as constant; farther in, the option is worth its payoff or close to it.
const OUT_REACH: f64 = 1.4;
const IN_REACH: f64 = 2.6;

/// A premium is left out where interest and yield to expiry are below this share of σ√T.
const NEGLIGIBLE_CARRY: f64 = 2e-4;

/// Sets `premium` on the slice's American entries. `vol` is the smile, by strike.
pub(super) fn set_premiums(slice: &mut Slice, spot: f64, payouts: &[Payout], vol: impl Fn(f64) -> f64) {
    if !slice.has_american() {
        return;
    }
    let horizon = slice.horizon(spot, payouts);
    let (forward, root_years) = (slice.forward, slice.years.sqrt());
    let scale = vol(forward) * root_years;
    let z = |strike: f64| vector::asinh(vector::ln(strike / forward) / scale);
    let carry = (1.0 - slice.discount).abs() + (spot / (forward * slice.discount) - 1.0).abs();
    let strike_z: Vec<f64> = slice.strikes.iter().map(|&strike| z(strike)).collect();

    for option_type in [OptionType::Call, OptionType::Put] {
        // Depth is z counted into the money.
        let direction = -option_type.sign();
        let deepest = (direction * strike_z[0]).max(direction * strike_z[strike_z.len() - 1]).clamp(0.5, IN_REACH);
        let step = (deepest + OUT_REACH) / (GRID - 1) as f64;
        let mut shares = [0.0; GRID];
        if horizon.can_pay_to_exercise(option_type) && carry > NEGLIGIBLE_CARRY * scale {
            let options: [(f64, f64); GRID] = std::array::from_fn(|point| {
                let strike = forward * vector::exp(scale * (direction * (point as f64 * step - OUT_REACH)).sinh());
                (strike, vol(strike) * root_years)
            });
            horizon.premiums(option_type, &options, Precision::Fast, &mut shares);
            for (share, (strike, width)) in shares.iter_mut().zip(options) {
                let time_value = vector::black_terms(forward, strike, vector::ln(strike / forward), width).time_value;
                let european = slice.discount * (time_value + black::intrinsic(option_type, forward, strike));
                *share = (*share / (european + 1e-9 * forward)).min(10.0);
            }
        }
        for entry in slice.entries.iter_mut().filter(|entry| entry.american && entry.option_type == option_type) {
            let place = (direction * strike_z[entry.strike as usize] + OUT_REACH) / step;
            // Past the grid the premium itself levels off, so its share falls as the payoff grows.
            let fade = if place > (GRID - 1) as f64 && option_type == OptionType::Put {
                let edge = forward * vector::exp(scale * deepest.sinh());
                let strike = slice.strikes[entry.strike as usize];
                ((1.0 - forward / edge) / (1.0 - forward / strike)).min(1.0)
            } else {
                1.0
            };
            entry.premium = fade * interpolate(&shares, place).max(0.0);
        }
    }
}

/// The cubic through the four values around `place`, which is held within the grid.
fn interpolate(values: &[f64; GRID], place: f64) -> f64 {
    let place = vector::bounded(place, 0.0, (GRID - 1) as f64);
    let first = (place as usize).saturating_sub(1).min(GRID - 4);
    let (t, [a, b, c, d]) = (place - first as f64, [0, 1, 2, 3].map(|offset| values[first + offset]));
    a + t * ((b - a) + 0.5 * (t - 1.0) * ((c - 2.0 * b + a) + (t - 2.0) / 3.0 * (d - 3.0 * (c - b) - a)))
}
