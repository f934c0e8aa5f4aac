//! Moving a surface to a later time and a new spot.

use jiff::{Timestamp, civil::Date};

use super::{Expiry, Node, RollRule, Shape, Smile, Surface, arbitrage::Checker};
use crate::market::{instant, years_between};

/// The shares of the roll rule that an expiry tries, in turn, until it is free of arbitrage.
const SHARES: [f64; 5] = [1.0, 0.75, 0.5, 0.25, 0.0];

/// A move in ln S this large is taken for a split, after which strikes are adjusted and each
/// moneyness keeps its volatility. The smallest usual split, four for three, is 0.29.
const SPLIT: f64 = 0.27;

impl Surface {
    /// This surface at the close of `date`; see [`roll_to`](Self::roll_to).
    pub fn roll(&self, date: Date, spot: Option<f64>) -> Option<Surface> {
        let close = match date {
            date if date == self.quote_date => self.as_of,
            date if date == self.valid_for => self.valid_until,
            date => instant(&self.time_zone, date, self.close),
        };
        self.roll_to(close, spot)
    }

    /// This surface at a later instant, with the underlying at `spot`, or at its forward if
    /// `None`. `None` if every expiry has passed, the instant is earlier, or the spot is not
    /// positive.
    ///
    /// Forwards move in proportion to the spot. Each smile loses the variance of the time that
    /// passed, narrows with it, and slides so that strikes keep their volatility. An expiry that
    /// the slide would give an arbitrage slides less, so a surface that had none gains none.
    /// The identity, status and quality stay those of the published surface.
    pub fn roll_to(&self, at: Timestamp, spot: Option<f64>) -> Option<Surface> {
        let elapsed = years_between(self.as_of, at);
        let (expected, discount) = (self.forward(elapsed)?, self.discount(elapsed)?);
        let spot = spot.unwrap_or(expected);
        let jump = self.slide(at, spot)?;

        let alive = &self.expiries[self.expiries.partition_point(|expiry| expiry.expires_at <= at)..];
        let valid_until = if at < self.valid_until {
            self.valid_until
        } else {
            at.checked_add(jiff::SignedDuration::from_hours(24)).ok()?
        };
        let smile = |expiry: &Expiry, share: f64| {
            let years = years_between(at, expiry.expires_at);
            Smile::new(years, rolled_shape(expiry, years, self.variance_left(expiry, at), jump, self.roll_rule, share))
                .ok()
        };
        let smiles = if self.quality.violations.is_none() {
            sound_smiles(alive, smile)?
        } else {
            alive.iter().map(|expiry| smile(expiry, 1.0)).collect::<Option<_>>()?
        };
        let expiries = alive.iter().zip(smiles).map(|(expiry, smile)| Expiry {
            years: years_between(at, expiry.expires_at),
            forward: expiry.forward * spot / expected,
            discount: expiry.discount / discount,
            variance_left: self.variance_left(expiry, valid_until) / self.variance_left(expiry, at),
            smile,
            ..*expiry
        });
        let rolled = Surface {
            as_of: at,
            valid_until,
            spot: Some(spot),
            dividends: self.dividends.iter().copied().filter(|dividend| dividend.ex_at > at).collect(),
            expiries: expiries.collect(),
            time_zone: self.time_zone.clone(),
            roots: self.roots.clone(),
            ..*self
        };
        rolled.validated().ok()
    }

    /// The move in ln S by `at` that smiles slide against: none for one as large as a split.
    pub(crate) fn slide(&self, at: Timestamp, spot: f64) -> Option<f64> {
        let jump = (spot / self.forward(years_between(self.as_of, at))?).ln();
        jump.is_finite().then_some(if jump.abs() < SPLIT { jump } else { 0.0 })
    }

    /// The share of an expiry's variance still to come at `at`: linear in time from one at
    /// `as_of` to the published share at `valid_until`, and on to zero at expiry.
    fn variance_left(&self, expiry: &Expiry, at: Timestamp) -> f64 {
        let to_run = |from| years_between(from, expiry.expires_at);
        if at >= expiry.expires_at {
            0.0
        } else if expiry.expires_at <= self.valid_until {
            to_run(at) / to_run(self.as_of)
        } else if at <= self.valid_until {
            1.0 - (1.0 - expiry.variance_left) * years_between(self.as_of, at)
                / years_between(self.as_of, self.valid_until)
        } else {
            expiry.variance_left * to_run(at) / to_run(self.valid_until)
        }
    }
}

/// The smile w′(k) = `left` · w((k + slide) / squeeze), where slide and squeeze follow `rule`.
fn rolled_shape(expiry: &Expiry, years: f64, left: f64, jump: f64, rule: RollRule, share: f64) -> Shape {
    let (slide, squeeze) = (share * rule.stickiness * jump, left.powf(share * rule.narrowing));
    let vol_ratio = (left * expiry.years / years).sqrt();
    let shape = expiry.smile.shape();
    let moved = |node: &Node| Node {
        log_moneyness: node.log_moneyness * squeeze - slide,
        implied_vol: node.implied_vol * vol_ratio,
        band: node.band * vol_ratio,
    };
    Shape {
        centre: shape.centre * squeeze - slide,
        scale: shape.scale * squeeze,
        nodes: shape.nodes.iter().map(moved).collect(),
        left_slope: shape.left_slope * left / squeeze,
        right_slope: shape.right_slope * left / squeeze,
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
            (step == last_step || checker.in_smile(&smile, index + 1 == expiries.len()) == 0).then_some((step, smile))
        })
    };
    let mut chosen: Vec<_> = (0..expiries.len()).map(|index| first_sound(index, 0)).collect::<Option<_>>()?;
    let (mut checker, mut later) = (Checker::default(), 1);
    while later < chosen.len() {
        let (earlier_step, later_step) = (chosen[later - 1].0, chosen[later].0);
        if earlier_step.min(later_step) == last_step || checker.between(&chosen[later - 1].1, &chosen[later].1) == 0 {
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
