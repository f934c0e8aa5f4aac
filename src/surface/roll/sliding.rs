//! The roll of a surface that has no clock, as the first release published them.
//!
//! Each smile loses its published share of variance, narrows with it, and slides so that strikes
//! keep their volatility. An expiry that the slide would give an arbitrage slides less.

use jiff::Timestamp;

use super::Passage;
use crate::{
    market::years_between,
    surface::{
        Expiry, RollRule, Smile, Surface,
        arbitrage::{Checker, Sampled},
        stretch::moved,
    },
};

/// The shares of the roll rule that an expiry tries, in turn, until it is free of arbitrage.
const SHARES: [f64; 5] = [1.0, 0.75, 0.5, 0.25, 0.0];

/// The expiries `alive`, with the smiles and rules that they have after `passage`.
pub(super) fn roll(surface: &Surface, alive: &[Expiry], passage: &Passage) -> Option<Vec<Expiry>> {
    let RollRule { stickiness, narrowing, .. } = surface.roll_rule;
    let left = |expiry: &Expiry| variance_left(surface, expiry, passage.at);
    let smile = |expiry: &Expiry, share: f64| {
        let (slide, stretch) = (share * stickiness * passage.jump.unwrap_or(0.0), left(expiry).powf(share * narrowing));
        moved(expiry, years_between(passage.at, expiry.expires_at), left(expiry), stretch, slide).ok()
    };
    let smiles = if surface.quality.violations.is_none() {
        sound_smiles(alive, smile)?
    } else {
        alive.iter().map(|expiry| smile(expiry, 1.0)).collect::<Option<_>>()?
    };
    let rolled = alive.iter().zip(smiles).map(|(expiry, smile)| Expiry {
        variance_left: variance_left(surface, expiry, passage.valid_until) / left(expiry),
        smile,
        ..*expiry
    });
    Some(rolled.collect())
}

/// The share of an expiry's variance still to come at `at`: linear in time from one at
/// `as_of` to the published share at `valid_until`, and on to zero at expiry.
fn variance_left(surface: &Surface, expiry: &Expiry, at: Timestamp) -> f64 {
    let Surface { as_of, valid_until, .. } = *surface;
    let to_run = |from| years_between(from, expiry.expires_at);
    if at >= expiry.expires_at {
        0.0
    } else if expiry.expires_at <= valid_until {
        to_run(at) / to_run(as_of)
    } else if at <= valid_until {
        1.0 - (1.0 - expiry.variance_left) * years_between(as_of, at) / years_between(as_of, valid_until)
    } else {
        expiry.variance_left * to_run(at) / to_run(valid_until)
    }
}

/// Each expiry's smile at the largest share that passes the checks, alone and blended with its
/// neighbours. Share zero only scales variance down, which is always safe, so this ends.
fn sound_smiles(expiries: &[Expiry], smile: impl Fn(&Expiry, f64) -> Option<Smile>) -> Option<Vec<Smile>> {
    let last_step = SHARES.len() - 1;
    let first_sound = |index: usize, from_step: usize| {
        let mut checker = Checker::default();
        (from_step..=last_step).find_map(|step| {
            let smile = smile(&expiries[index], SHARES[step])?;
            (step == last_step || checker.in_smile(&Sampled::new(&smile), index + 1 == expiries.len()) == 0)
                .then_some((step, smile))
        })
    };
    let mut chosen: Vec<_> = (0..expiries.len()).map(|index| first_sound(index, 0)).collect::<Option<_>>()?;
    let (mut checker, mut later) = (Checker::default(), 1);
    while later < chosen.len() {
        let (earlier_step, later_step) = (chosen[later - 1].0, chosen[later].0);
        let mut failures = || checker.between(&Sampled::new(&chosen[later - 1].1), &Sampled::new(&chosen[later].1));
        if earlier_step.min(later_step) == last_step || failures() == 0 {
            later += 1;
        } else if later_step < earlier_step {
            chosen[later] = first_sound(later, later_step + 1)?;
        } else {
            chosen[later - 1] = first_sound(later - 1, earlier_step + 1)?;
            later = (later - 1).max(1);
        }
    }
    Some(chosen.into_iter().map(|(_, smile)| smile).collect())
}
