//! Checks for static arbitrage.
//!
//! A positive density, with wings inside Lee's bound, makes call prices convex and decreasing
//! in the strike, so one check covers spreads and butterflies. It runs on each smile, on its
//! wings, on the blends between neighbouring smiles and on the extension past the last. Before
//! the first expiry none is needed: scaling total variance down keeps the density positive.

use super::{Jet, Smile, Surface};

/// Points checked from each node to the next.
const POINTS_PER_PIECE: usize = 8;

/// Points checked from each node to the next of either smile, on the blends between two.
const BLEND_POINTS_PER_PIECE: usize = 4;

/// Blends checked between two smiles, besides the smiles themselves.
const BLENDS: usize = 3;

/// The least density ratio that passes. It is above zero to cover the gaps between points.
pub(crate) const LEAST_DENSITY: f64 = 1e-3;

/// Counts of the check points at which a surface holds a static arbitrage.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violations {
    /// Points at which call prices are not convex and decreasing in the strike.
    pub butterfly: u32,
    /// Points at which total variance falls from one expiry to the next.
    pub calendar: u32,
}

impl Violations {
    /// Whether nothing was found.
    pub fn is_none(&self) -> bool {
        *self == Self::default()
    }
}

impl Surface {
    /// Looks for static arbitrage at, between and beyond the expiries, wings included.
    pub fn violations(&self) -> Violations {
        let smiles = || self.expiries.iter().map(|expiry| &expiry.smile);
        let pairs = || smiles().zip(smiles().skip(1));
        let falls =
            |(earlier, later)| pair_points(earlier, later).filter(|(_, from, to)| to.value < from.value).count();
        let calendar = if self.calendar_floor { 0 } else { pairs().map(falls).sum::<usize>() as u32 };
        Violations { butterfly: butterflies(smiles()), calendar }
    }
}

/// The check points at which smiles, given in order of time, hold a spread or butterfly arbitrage.
pub(crate) fn butterflies<'a>(smiles: impl Iterator<Item = &'a Smile> + Clone) -> u32 {
    let pairs = smiles.clone().zip(smiles.clone().skip(1));
    smiles.clone().map(in_smile).sum::<u32>()
        + pairs.map(|(earlier, later)| between(earlier, later)).sum::<u32>()
        + smiles.last().map_or(0, beyond)
}

fn count_failures(densities: impl Iterator<Item = f64>) -> u32 {
    densities.filter(|density| density.is_nan() || *density < LEAST_DENSITY).count() as u32
}

pub(super) fn in_smile(smile: &Smile) -> u32 {
    let nodes = &smile.shape().nodes;
    let wings = [nodes[0].log_moneyness.next_down(), nodes[nodes.len() - 1].log_moneyness].map(|k| {
        let jet = smile.jet(k);
        // Along a straight wing the density ratio is a parabola in 1/w.
        least_on_parabola(jet, 0.5, 0.5 * (jet.value - k * jet.slope))
    });
    let densities: Vec<f64> = smile.samples(POINTS_PER_PIECE).map(|(k, jet)| jet.density(k)).collect();
    // Around a point lower than both neighbours, the parabola through the three finds the true dip.
    let dips = (densities.array_windows().filter(|&&[before, at, after]| at < before && at <= after))
        .map(|&[before, at, after]| at - (after - before).powi(2) / (8.0 * (before - 2.0 * at + after)));
    count_failures(densities.iter().copied().chain(dips).chain(wings))
}

pub(super) fn between(earlier: &Smile, later: &Smile) -> u32 {
    count_failures(pair_points(earlier, later).flat_map(|(k, from, to)| {
        (1..=BLENDS)
            .map(move |blend| from.towards(to, blend_share(from, to, blend as f64 / (BLENDS + 1) as f64)).density(k))
    }))
}

/// Past the last expiry a constant is added to w, and the density ratio is a parabola in 1/w.
pub(super) fn beyond(last: &Smile) -> u32 {
    count_failures(last.samples(POINTS_PER_PIECE).map(|(k, jet)| least_on_parabola(jet, 1.0, -0.5 * k * jet.slope)))
}

/// The share of the way in time at which the later smile gives the share `weight` of the
/// variance. Even steps in that weight, unlike in time, are even steps in the blend's shape.
#[inline(always)]
pub(crate) fn blend_share(from: Jet, to: Jet, weight: f64) -> f64 {
    weight * from.value / (weight * from.value + (1.0 - weight) * to.value)
}

/// The least of (`base` + `gain`·y)² − w′²(y/4 + 1/16) + w″/2 for y from 0 to 1/w.
fn least_on_parabola(jet: Jet, base: f64, gain: f64) -> f64 {
    let squared_slope = jet.slope * jet.slope;
    let vertex = (squared_slope / 8.0 - base * gain) / (gain * gain).max(f64::MIN_POSITIVE);
    let y = vertex.min(jet.value.recip()).max(0.0);
    (base + gain * y).powi(2) - squared_slope * (0.25 * y + 0.0625) + 0.5 * jet.curvature
}

/// Both smiles at the check points of each, and at points ever farther out in the wings.
fn pair_points<'a>(earlier: &'a Smile, later: &'a Smile) -> impl Iterator<Item = (f64, Jet, Jet)> {
    let ends = |smile: &Smile| {
        let nodes = &smile.shape().nodes;
        [nodes[0].log_moneyness, nodes[nodes.len() - 1].log_moneyness]
    };
    let ([a, b], [c, d], scale) = (ends(earlier), ends(later), later.shape().scale);
    let wings = (0..8).flat_map(move |step| {
        let reach = scale * f64::from((1 << (2 * step)) - 1);
        [a.min(c).next_down() - reach, b.max(d).next_up() + reach]
    });
    (earlier.samples(BLEND_POINTS_PER_PIECE).map(|(k, jet)| (k, jet, later.jet(k))))
        .chain(later.samples(BLEND_POINTS_PER_PIECE).map(|(k, jet)| (k, earlier.jet(k), jet)))
        .chain(wings.map(|k| (k, earlier.jet(k), later.jet(k))))
}
