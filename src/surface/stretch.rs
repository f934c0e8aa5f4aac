//! Giving each smile more or less variance without changing its shape, and without an arbitrage.
//!
//! Stretching a smile by q makes w′(k) = q²·w(k/q). Of Durrleman's g, that changes only the term
//! −(dw/dk)²/16, which grows with q². So any q below one is safe, and the largest safe q has a closed form.
//! A blend of two stretched smiles is itself a stretched blend, so its safety hangs on the ratio of
//! their stretches alone. Scaling variance down is always safe, so a smile may be stretched
//! further than its variance asks, which is how a ratio is kept in range with every level exact.

use super::{
    Expiry, Malformed, Node, Shape, Smile,
    arbitrage::{Checker, Sampled},
};

/// No roll or refresh more than triples a volatility.
const MOST_STRETCH: f64 = 3.0;

/// The share of the room for growth that is used. The rest covers the ratios between those that were checked.
const USED_ROOM: f64 = 0.9;

/// The ratio between neighbours' stretches that a day's news may call for, and a lesser one to fall back on.
const RATIOS: [f64; 2] = [1.2, 1.05];

/// As an expiry nears its end its ratio falls toward zero. It is checked at these steps, down to the last.
const RATIO_STEP: f64 = 0.65;
const LEAST_RATIO: f64 = 0.25;

/// The stretches of one expiry that were found free of arbitrage.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Limits {
    pub most_stretch: f64,
    /// The range of its stretch over the next expiry's.
    pub least_ratio: f64,
    pub most_ratio: f64,
}

impl Limits {
    /// For smiles that hold an arbitrage already, so that there is nothing to keep.
    const WIDEST: Self = Self { most_stretch: MOST_STRETCH, least_ratio: LEAST_RATIO, most_ratio: LEAST_RATIO.recip() };

    /// Finds each expiry's limits, wide enough for its `variance_left` where that is safe.
    pub fn find(expiries: &[Expiry]) -> Vec<Self> {
        let stretch = |room: f64| (1.0 + USED_ROOM * room).sqrt().min(MOST_STRETCH);
        let (mut checker, mut all) = (Checker::default(), Vec::with_capacity(expiries.len()));
        let (mut room_before, mut smiles) =
            (f64::INFINITY, expiries.iter().map(|expiry| (expiry, Sampled::new(&expiry.smile))).peekable());
        while let Some((expiry, smile)) = smiles.next() {
            let Some(room) = checker.room_in_smile(&smile, smiles.peek().is_none()) else {
                return vec![Self::WIDEST; expiries.len()];
            };
            let mut limits = Self { most_stretch: stretch(room.min(room_before)), least_ratio: 1.0, most_ratio: 1.0 };
            if let Some((next, later)) = smiles.peek() {
                let by_tomorrow = (expiry.variance_left / next.variance_left.max(f64::MIN_POSITIVE)).sqrt();
                room_before = limits.widen(by_tomorrow, |ratio| checker.room_between(&smile, ratio, later));
            }
            all.push(limits);
        }
        // Keeping a ratio in range must never push a neighbour past its own limit.
        for later in 1..all.len() {
            let reach = all[later - 1].most_stretch / all[later - 1].least_ratio;
            all[later].most_stretch = all[later].most_stretch.min(reach);
        }
        for later in (1..all.len()).rev() {
            let reach = all[later].most_stretch * all[later - 1].most_ratio;
            all[later - 1].most_stretch = all[later - 1].most_stretch.min(reach);
        }
        all
    }

    /// Sets the range of ratios, down to that which time alone brings `by_tomorrow`, and gives the room for growth
    /// that the blends have throughout it. `room_at` gives theirs at one ratio, if it is safe.
    fn widen(&mut self, by_tomorrow: f64, mut room_at: impl FnMut(f64) -> Option<f64>) -> f64 {
        let mut room = f64::INFINITY;
        let mut is_safe = |ratio: &f64| room_at(*ratio).map(|found| room = room.min(found)).is_some();
        self.most_ratio = RATIOS.into_iter().find(&mut is_safe).unwrap_or(1.0);
        self.least_ratio = RATIOS.map(f64::recip).into_iter().find(&mut is_safe).unwrap_or(1.0);
        if self.least_ratio == RATIOS[0].recip() {
            let wanted = (by_tomorrow / RATIOS[1]).max(LEAST_RATIO);
            while self.least_ratio > wanted && is_safe(&(self.least_ratio * RATIO_STEP)) {
                self.least_ratio *= RATIO_STEP;
            }
        }
        let has_own_end = self.least_ratio == 1.0 || self.most_ratio == 1.0;
        if has_own_end && !is_safe(&1.0) { 0.0 } else { room }
    }

    pub fn is_sound(&self) -> bool {
        let is_above_one = |limit: f64| (1.0..1e12).contains(&limit);
        [self.most_stretch, self.most_ratio, self.least_ratio.recip()].into_iter().all(is_above_one)
    }
}

/// What one smile is to become.
pub(super) struct Wanted {
    pub years: f64,
    /// The factor on its total variance.
    pub factor: f64,
    /// Its stretch, where that is to be more than the root of the factor.
    pub stretch: f64,
}

/// Each expiry's smile, as near to what is `wanted` as its `limits` allow, and the limits that are left to it.
pub(super) fn stretched(
    expiries: &[Expiry],
    limits: &[Limits],
    wanted: &[Wanted],
) -> Result<Vec<(Smile, Limits)>, Malformed> {
    let allowed = wanted.iter().zip(limits).map(|(wanted, limits)| {
        let factor = wanted.factor.min(limits.most_stretch.powi(2));
        (factor, factor.sqrt().max(wanted.stretch.min(limits.most_stretch)))
    });
    let (factors, mut stretches): (Vec<f64>, Vec<f64>) = allowed.unzip();
    for later in 1..stretches.len() {
        stretches[later] = stretches[later].max(stretches[later - 1] / limits[later - 1].most_ratio);
    }
    for later in (1..stretches.len()).rev() {
        stretches[later - 1] = stretches[later - 1].max(stretches[later] * limits[later - 1].least_ratio);
    }
    let each = expiries.iter().zip(limits).enumerate().map(|(place, (expiry, limits))| {
        let (stretch, years) = (stretches[place], wanted[place].years);
        let ratio = stretches.get(place + 1).map_or(1.0, |next| stretch / next);
        let left = Limits {
            most_stretch: (limits.most_stretch / stretch).max(1.0),
            least_ratio: (limits.least_ratio / ratio).min(1.0),
            most_ratio: (limits.most_ratio / ratio).max(1.0),
        };
        Ok((moved(expiry, years, factors[place], stretch, 0.0)?, left))
    });
    each.collect()
}

/// The smile w′(k) = `factor` · w((k + `slide`) / `stretch`), with `years` to run.
pub(super) fn moved(expiry: &Expiry, years: f64, factor: f64, stretch: f64, slide: f64) -> Result<Smile, Malformed> {
    let vol_ratio = (factor * expiry.years / years).sqrt();
    let shape = expiry.smile.shape();
    let node = |node: &Node| Node {
        log_moneyness: node.log_moneyness * stretch - slide,
        implied_vol: node.implied_vol * vol_ratio,
        band: node.band * vol_ratio,
    };
    let shape = Shape {
        centre: shape.centre * stretch - slide,
        scale: shape.scale * stretch,
        nodes: shape.nodes.iter().map(node).collect(),
        left_slope: shape.left_slope * factor / stretch,
        right_slope: shape.right_slope * factor / stretch,
    };
    Smile::new(years, shape)
}
