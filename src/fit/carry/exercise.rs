//! Early-exercise premiums of an expiry's quotes, from a few trees.
//!
//! The logarithm of the American over the European price is smooth in the strike, so it is computed on a coarse grid
//! and interpolated. Its derivatives come with it: the rate, the yield and the premium trade off against each other,
//! and a step that moved the first two without the third would fit a model that no pricer has.

use multiversion::multiversion;

use crate::{
    fit::{
        screen::{Entry, Slice},
        tuning::carry as tuned,
    },
    market::{
        OptionType,
        american::{Horizon, Precision},
        black,
        lanes::Lanes,
        vector,
    },
};

/// One option's premium as a share of its European price, to first order in ln σ, ln F and ln D.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::fit) struct Premium {
    pub share: f64,
    pub slopes: [f64; 3],
    /// The ln σ at which `share` holds.
    pub log_vol: f64,
}

/// The premiums of one expiry. The default is none at all.
#[derive(Debug, Clone, Default)]
pub(in crate::fit) struct Premiums {
    origin: Option<Origin>,
    /// Of calls and of puts, by strike; empty where exercise cannot pay.
    tables: [Vec<Premium>; 2],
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
    /// The logarithm of American over European with its three derivatives, and ln σ.
    points: Vec<(Lanes, f64)>,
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
        let depths = depths(&origin, &slice.strikes);
        let table = |option_type| {
            let matters = carry > tuned::NEGLIGIBLE_CARRY && horizon.can_pay_to_exercise(option_type);
            let grid = matters.then(|| Grid::new(&depths, &horizon, &origin, option_type, &vol));
            grid.map_or_else(Vec::new, |grid| tabulate(&grid, forward, -option_type.sign(), &slice.strikes, &depths))
        };
        Self { origin: Some(origin), tables: [OptionType::Call, OptionType::Put].map(table) }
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

    #[inline(always)]
    pub fn of(&self, entry: &Entry) -> &Premium {
        const NONE: Premium = Premium { share: 0.0, slopes: [0.0; 3], log_vol: 0.0 };
        self.tables[entry.option_type as usize].get(entry.strike as usize).filter(|_| entry.american).unwrap_or(&NONE)
    }

    /// How far ln F and ln D are from those at which the premiums hold.
    pub fn drift(&self, forward: f64, discount: f64) -> [f64; 2] {
        self.origin
            .map_or([0.0; 2], |origin| [vector::ln(forward) - origin.logs[0], vector::ln(discount) - origin.logs[1]])
    }

    /// A quote's premium as a share of its European price, if only the forward has moved.
    pub fn share_at_forward(&self, entry: &Entry, forward: f64) -> f64 {
        // The change in ln F, to the third order.
        let drift = self.origin.map_or(0.0, |origin| 2.0 * (forward - origin.forward) / (forward + origin.forward));
        let premium = self.of(entry);
        (premium.share + premium.slopes[1] * drift).max(0.0)
    }
}

impl Origin {
    #[inline(always)]
    fn z(&self, strike: f64) -> f64 {
        vector::asinh(vector::ln(strike / self.forward) / self.width)
    }
}

/// The z of each strike.
#[multiversion(targets("x86_64+avx2"))]
fn depths(origin: &Origin, strikes: &[f64]) -> Vec<f64> {
    let mut depths = strikes.to_vec();
    for depth in &mut depths {
        *depth = origin.z(*depth);
    }
    depths
}

/// The premium at each strike. `direction` is the sign of z in the money.
#[multiversion(targets("x86_64+avx2"))]
fn tabulate(grid: &Grid, forward: f64, direction: f64, strikes: &[f64], depths: &[f64]) -> Vec<Premium> {
    let mut table = vec![Premium::default(); strikes.len()];
    for ((premium, strike), z) in table.iter_mut().zip(strikes).zip(depths) {
        let place = (direction * z - grid.first) * grid.step.recip();
        let (Lanes([log_ratio, by_vol, by_forward, by_discount]), log_vol) = grid.interpolate(place);
        // Past the grid the premium itself levels off, so its share falls as the payoff grows.
        let is_past = place > (grid.points.len() - 1) as f64;
        let fade = if is_past { (grid.deepest_strike - forward) / (strike - forward) } else { 1.0 };
        let ratio = fade * vector::exp(log_ratio.max(0.0));
        *premium =
            Premium { share: ratio - fade, slopes: [ratio * by_vol, ratio * by_forward, ratio * by_discount], log_vol };
    }
    table
}

impl Grid {
    fn new(
        depths: &[f64],
        horizon: &Horizon<'_>,
        origin: &Origin,
        option_type: OptionType,
        vol: impl Fn(f64) -> f64,
    ) -> Self {
        let (direction, root_years) = (-option_type.sign(), horizon.years.sqrt());
        let ends = [depths.first(), depths.last()].into_iter().flatten();
        let deepest = ends.map(|z| direction * z).fold(0.5, f64::max).min(tuned::DEEPEST_TREE);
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
            (Lanes([vector::ln(1.0 + share), by_vol, by_forward, by_discount]), vector::ln(width / root_years))
        };
        let matter = origin.carry > tuned::SMALL_CARRY;
        let slopes = if matter { horizon.premium_slopes(option_type, &options) } else { vec![[0.0; 3]; count] };
        let points = options.iter().zip(premiums).zip(slopes).map(point).collect();
        Self { first, step, points, deepest_strike: options[count - 1].0 }
    }

    /// The cubics through the four points around `place`, which is held within the grid.
    #[inline(always)]
    fn interpolate(&self, place: f64) -> (Lanes, f64) {
        let place = vector::bounded(place, 0.0, (self.points.len() - 1) as f64);
        let first = (place as i32 as usize).saturating_sub(1).min(self.points.len() - 4);
        let (t, points) = (place - f64::from(first as i32), &self.points[first..first + 4]);
        let (u, v, w, sixth) = (t - 1.0, t - 2.0, t - 3.0, 1.0 / 6.0);
        let weights = [-sixth * u * v * w, 0.5 * t * v * w, -0.5 * t * u * w, sixth * t * u * v];
        let mut sums = (Lanes::default(), 0.0);
        for (point, weight) in points.iter().zip(weights) {
            sums = (sums.0 + weight * point.0, sums.1 + weight * point.1);
        }
        sums
    }
}
