//! Early-exercise premiums of an expiry's quotes, from a few trees.
//!
//! The logarithm of the American over the European price is smooth in the strike, so it is computed on a coarse grid
//! and interpolated. Its derivatives come with it: the rate, the yield and the premium trade off against each other,
//! and a step that moved the first two without the third would fit a model that no pricer has.

use crate::{
    fit::{
        screen::{Entry, Slice},
        tuning::carry as tuned,
    },
    market::{
        OptionType,
        american::{Horizon, Precision},
        black, vector,
    },
};

/// One option's premium as a share of its European price, to first order in ln σ, ln F and ln D.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::fit) struct Premium {
    pub share: f64,
    pub slopes: [f64; 3],
    /// The ln σ, ln F and ln D at which `share` holds.
    origin: [f64; 3],
}

impl Premium {
    /// The share at ln σ, ln F and ln D.
    #[inline(always)]
    pub fn share_at(&self, point: [f64; 3]) -> f64 {
        let change = |at: usize| self.slopes[at] * (point[at] - self.origin[at]);
        vector::bounded(self.share + change(0) + change(1) + change(2), 0.0, f64::INFINITY)
    }

    /// The share if only the forward has moved.
    pub fn share_at_forward(&self, forward: f64) -> f64 {
        if self.share == 0.0 { 0.0 } else { self.share_at([self.origin[0], vector::ln(forward), self.origin[2]]) }
    }
}

/// The premiums of one expiry. The default is none at all.
#[derive(Debug, Clone, Default)]
pub(in crate::fit) struct Premiums {
    origin: Option<Origin>,
    /// Calls and puts; `None` where exercise cannot pay.
    grids: [Option<Grid>; 2],
}

/// What the trees were built on.
#[derive(Debug, Clone, Copy)]
struct Origin {
    spot: f64,
    forward: f64,
    /// ln F and ln D.
    logs: [f64; 2],
    /// σ√T at the money.
    width: f64,
    /// Interest and yield to expiry, over `width`. Premiums grow with it.
    carry: f64,
    /// A strike below, at and above the money, each with its σ.
    smile: [(f64, f64); 3],
}

/// Even steps in depth: z = asinh(k / σ√T), counted into the money.
#[derive(Debug, Clone)]
struct Grid {
    first: f64,
    step: f64,
    /// The logarithm of American over European, its three derivatives, and ln σ.
    points: Vec<[f64; 5]>,
    deepest_strike: f64,
}

impl Premiums {
    /// The premiums of a slice with this carry, where `vol` gives the smile by strike.
    pub fn new(slice: &Slice, horizon: Horizon<'_>, vol: impl Fn(f64) -> f64) -> Self {
        let Horizon { spot, forward, discount, years, .. } = horizon;
        let width = vol(forward) * years.sqrt();
        let carry = ((1.0 - discount).abs() + (spot / (forward * discount) - 1.0).abs()) / width;
        let smile = [-width, 0.0, width].map(|k| forward * vector::exp(k)).map(|strike| (strike, vol(strike)));
        let origin = Origin { spot, forward, logs: [forward, discount].map(vector::ln), width, carry, smile };
        let grid = |option_type| {
            let matters = carry > tuned::NEGLIGIBLE_CARRY && horizon.can_pay_to_exercise(option_type);
            matters.then(|| Grid::new(slice, &horizon, &origin, option_type, &vol))
        };
        Self { origin: Some(origin), grids: [OptionType::Call, OptionType::Put].map(grid) }
    }

    /// Whether the carry and the smile are still within `tolerance`, in deviations, of what the trees were built on.
    pub fn hold_for(&self, horizon: &Horizon<'_>, vol: impl Fn(f64) -> f64, tolerance: f64) -> bool {
        self.origin.is_some_and(|origin| {
            let (forward, discount) = (vector::ln(horizon.forward), vector::ln(horizon.discount));
            let by_carry = (forward - origin.logs[0]).abs().max((discount - origin.logs[1]).abs())
                + (horizon.spot / origin.spot - 1.0).abs();
            let by_smile = origin.smile.iter().map(|&(strike, then)| (vol(strike) / then - 1.0).abs());
            by_carry / origin.width + origin.carry.min(1.0) * by_smile.fold(0.0, f64::max) < tolerance
        })
    }

    pub fn of(&self, slice: &Slice, entry: &Entry) -> Premium {
        let grid = self.grids[usize::from(entry.option_type == OptionType::Put)].as_ref().filter(|_| entry.american);
        let (Some(grid), Some(origin)) = (grid, &self.origin) else { return Premium::default() };
        let strike = slice.strike_of(entry);
        let place = (-entry.option_type.sign() * origin.z(strike) - grid.first) / grid.step;
        let [log_ratio, by_vol, by_forward, by_discount, log_vol] = grid.interpolate(place);
        // Past the grid the premium itself levels off, so its share falls as the payoff grows.
        let is_past = place > (grid.points.len() - 1) as f64;
        let fade = if is_past { (grid.deepest_strike - origin.forward) / (strike - origin.forward) } else { 1.0 };
        let ratio = vector::exp(log_ratio.max(0.0));
        Premium {
            share: fade * (ratio - 1.0),
            slopes: [by_vol, by_forward, by_discount].map(|slope| fade * ratio * slope),
            origin: [log_vol, origin.logs[0], origin.logs[1]],
        }
    }
}

impl Origin {
    fn z(&self, strike: f64) -> f64 {
        vector::asinh(vector::ln(strike / self.forward) / self.width)
    }
}

impl Grid {
    fn new(
        slice: &Slice,
        horizon: &Horizon<'_>,
        origin: &Origin,
        option_type: OptionType,
        vol: impl Fn(f64) -> f64,
    ) -> Self {
        let (direction, root_years) = (-option_type.sign(), horizon.years.sqrt());
        let ends = [slice.strikes.first(), slice.strikes.last()].into_iter().flatten();
        let deepest = ends.map(|&strike| direction * origin.z(strike)).fold(0.5, f64::max).min(tuned::DEEPEST_TREE);
        // An option that is exercised early is near the money at the spot, however far that is from the forward.
        let first = -vector::asinh(tuned::FARTHEST_TREE + (direction * -origin.z(origin.spot)).max(0.0).sinh());
        let count = if origin.carry > tuned::LARGE_CARRY { 2 * tuned::TREES } else { tuned::TREES };
        let step = (deepest - first) / (count - 1) as f64;
        let option = |point: usize| {
            let strike = origin.forward * vector::exp(origin.width * direction * (first + point as f64 * step).sinh());
            (strike, vol(strike) * root_years)
        };
        let options: Vec<(f64, f64)> = (0..count).map(option).collect();
        let mut premiums = vec![0.0; count];
        horizon.premiums(option_type, &options, Precision::Fast, &mut premiums);
        let point = |((&(strike, width), premium), slopes): ((&(f64, f64), f64), [f64; 3])| {
            let terms = vector::black_terms(origin.forward, strike, vector::ln(strike / origin.forward), width);
            let european = terms.time_value + black::intrinsic(option_type, origin.forward, strike);
            let share = premium / (horizon.discount * european + tuned::LEAST_PRICE * origin.forward);
            let [by_vol, by_forward, by_discount] = slopes;
            // A future is its own spot, so no move of it is a change in yield.
            let by_forward = if origin.spot == origin.forward { 0.0 } else { by_forward };
            [vector::ln(1.0 + share), by_vol, by_forward, by_discount, vector::ln(width / root_years)]
        };
        let matter = origin.carry > tuned::SMALL_CARRY;
        let slopes = if matter { horizon.premium_slopes(option_type, &options) } else { vec![[0.0; 3]; count] };
        let points = options.iter().zip(premiums).zip(slopes).map(point).collect();
        Self { first, step, points, deepest_strike: options[count - 1].0 }
    }

    /// The cubics through the four points around `place`, which is held within the grid.
    fn interpolate(&self, place: f64) -> [f64; 5] {
        let place = vector::bounded(place, 0.0, (self.points.len() - 1) as f64);
        let first = (place as usize).saturating_sub(1).min(self.points.len() - 4);
        let (t, points) = (place - first as f64, &self.points[first..first + 4]);
        let (u, v, w, sixth) = (t - 1.0, t - 2.0, t - 3.0, 1.0 / 6.0);
        let weights = [-sixth * u * v * w, 0.5 * t * v * w, -0.5 * t * u * w, sixth * t * u * v];
        let mut sums = [0.0; 5];
        for (point, weight) in points.iter().zip(weights) {
            sums.iter_mut().zip(point).for_each(|(sum, value)| *sum += weight * value);
        }
        sums
    }
}
