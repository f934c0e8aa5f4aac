//! Checks for static arbitrage.
//!
//! A positive density, with wings inside Lee's bound, makes call prices convex and decreasing
//! in the strike, so one check covers spreads and butterflies. It runs on each smile, on its
//! wings, on the blends between neighbouring smiles and on the extension past the last. Before
//! the first expiry none is needed: scaling total variance down keeps the density positive.

use multiversion::multiversion;

use super::{Jet, Jets, Smile, Surface};

/// Points checked from each node to the next.
const POINTS_PER_PIECE: usize = 8;

/// The blends between two smiles are checked at one in this many of the points of either.
const BLEND_STRIDE: usize = 2;

/// And at this many points in each wing, each four times as far out as the last.
const WING_POINTS: usize = 8;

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
    /// Options on different futures have no calendar condition.
    pub fn violations(&self) -> Violations {
        let smiles = || self.expiries.iter().map(|expiry| &expiry.smile);
        let calendar = if self.calendar_floor || self.is_on_futures() {
            0
        } else {
            let (mut checker, sampled): (_, Vec<_>) = (Checker::default(), smiles().map(Sampled::new).collect());
            sampled.array_windows().map(|[earlier, later]| checker.falls(earlier, later)).sum()
        };
        Violations { butterfly: butterflies(smiles()), calendar }
    }
}

/// The check points at which smiles, given in order of time, hold a spread or butterfly arbitrage.
pub(crate) fn butterflies<'a>(smiles: impl Iterator<Item = &'a Smile>) -> u32 {
    let (mut checker, mut smiles, mut count) = (Checker::default(), smiles.map(Sampled::new).peekable(), 0);
    while let Some(smile) = smiles.next() {
        count += checker.in_smile(&smile, smiles.peek().is_none());
        count += smiles.peek().map_or(0, |later| checker.between(&smile, later));
    }
    count
}

/// A smile at its own check points.
pub(super) struct Sampled<'a> {
    smile: &'a Smile,
    k: Vec<f64>,
    jets: Jets,
}

impl<'a> Sampled<'a> {
    pub fn new(smile: &'a Smile) -> Self {
        let (mut k, mut jets) = Default::default();
        smile.sample(POINTS_PER_PIECE, &mut k, &mut jets);
        Self { smile, k, jets }
    }

    /// Writes its jets at the points at which blends are checked.
    fn write_thinned(&self, [values, slopes, curvatures]: [&mut [f64]; 3]) {
        for (point, ((value, slope), curvature)) in values.iter_mut().zip(slopes).zip(curvatures).enumerate() {
            let jet = self.jets.at(BLEND_STRIDE * point);
            (*value, *slope, *curvature) = (jet.value, jet.slope, jet.curvature);
        }
    }
}

/// Room for the check points and the smiles there.
#[derive(Debug, Default)]
pub(super) struct Checker {
    k: Vec<f64>,
    jets: [Jets; 2],
    densities: Vec<f64>,
}

impl Checker {
    /// The failures on a smile and its wings, and past it if it is the last.
    pub fn in_smile(&mut self, smile: &Sampled<'_>, is_last: bool) -> u32 {
        let mut count = 0;
        self.on_smile(smile, is_last, |density, _| count += 1 - u32::from(density >= LEAST_DENSITY));
        count
    }

    /// By what share of itself a smile's variance may grow as it is stretched. `None` if it fails as it is.
    pub fn room_in_smile(&mut self, smile: &Sampled<'_>, is_last: bool) -> Option<f64> {
        let mut least = Room::default();
        self.on_smile(smile, is_last, |density, slope| least.meet(density, slope));
        least.share()
    }

    /// The failures on blends of two neighbouring smiles.
    pub fn between(&mut self, earlier: &Sampled<'_>, later: &Sampled<'_>) -> u32 {
        let mut count = 0;
        self.on_pair(earlier, 1.0, later, |k, jets, _| count += blend_failures(k, jets));
        count
    }

    /// As [`room_in_smile`](Self::room_in_smile), for blends with the earlier smile stretched by `ratio`.
    pub fn room_between(&mut self, earlier: &Sampled<'_>, ratio: f64, later: &Sampled<'_>) -> Option<f64> {
        let mut least = Room::default();
        self.on_pair(earlier, ratio, later, |k, jets, densities| {
            densities.resize(k.len(), 0.0);
            write_least_blends(k, jets, densities);
            for (&density, (from, to)) in densities.iter().zip(jets[0].iter().zip(jets[1].iter())) {
                least.meet(density, from.slope.abs().max(to.slope.abs()));
            }
        });
        least.share()
    }

    fn falls(&mut self, earlier: &Sampled<'_>, later: &Sampled<'_>) -> u32 {
        let mut count = 0;
        self.on_pair(earlier, 1.0, later, |_, [from, to], _| {
            count += from.iter().zip(to.iter()).filter(|(from, to)| to.value < from.value).count() as u32;
        });
        count
    }

    /// Visits the density ratio and dw/dk at each of a smile's check points.
    fn on_smile(&mut self, smile: &Sampled<'_>, is_last: bool, mut visit: impl FnMut(f64, f64)) {
        let (Sampled { smile, k, jets }, densities) = (smile, &mut self.densities);
        densities.resize(k.len(), 0.0);
        write_densities(k, 0.0, jets, 0.0, densities);
        densities.iter().zip(jets.iter()).for_each(|(&density, jet)| visit(density, jet.slope));
        // Around a point lower than both neighbours, the parabola through the three finds the true dip.
        for (place, &[before, at, after]) in densities.array_windows().enumerate() {
            if at < before && at <= after {
                visit(at - (after - before).powi(2) / (8.0 * (before - 2.0 * at + after)), jets.at(place + 1).slope);
            }
        }
        // Along a straight wing the density ratio is a parabola in 1/w.
        let [first, last] = ends(smile);
        for k in [first.next_down(), last] {
            let jet = smile.jet(k);
            visit(least_on_parabola(jet, 0.5, 0.5 * (jet.value - k * jet.slope)), jet.slope);
        }
        // So it is past the last expiry, where a constant is added to w.
        for (k, jet) in k.iter().zip(jets.iter()).filter(|_| is_last) {
            visit(least_on_parabola(jet, 1.0, -0.5 * k * jet.slope), jet.slope);
        }
    }

    /// Visits both smiles, the earlier stretched by `ratio`, at the check points of each and ever farther out in
    /// the wings. `visit` also gets room to write in.
    fn on_pair(
        &mut self,
        earlier: &Sampled<'_>,
        ratio: f64,
        later: &Sampled<'_>,
        visit: impl FnOnce(&[f64], &[Jets; 2], &mut Vec<f64>),
    ) {
        let Self { k, jets, densities: spare } = self;
        // The points are the earlier smile's, then those in the wings, then the later smile's.
        let ([a, b], [c, d]) = (ends(earlier.smile).map(|k| k * ratio), ends(later.smile));
        let reaches = || (0..WING_POINTS).map(|step| later.smile.shape().scale * f64::from((1 << (2 * step)) - 1));
        k.clear();
        k.extend(earlier.k.iter().step_by(BLEND_STRIDE).map(|k| k * ratio));
        let (wings_start, later_start) = (k.len(), k.len() + 2 * WING_POINTS);
        k.extend(reaches().map(|reach| b.max(d).next_up() + reach));
        k.extend(reaches().map(|reach| a.min(c).next_down() - reach));
        k.extend(later.k.iter().step_by(BLEND_STRIDE));

        let [values, slopes, curvatures] = jets[0].parts(k.len());
        spare.clear();
        spare.extend(k[wings_start..].iter().map(|k| k * ratio.recip()));
        earlier.write_thinned([&mut *values, slopes, curvatures].map(|part| &mut part[..wings_start]));
        earlier.smile.evaluate(spare, [&mut *values, slopes, curvatures].map(|part| &mut part[wings_start..]));
        // Stretched, it is q²·w(k/q).
        values.iter_mut().for_each(|value| *value *= ratio * ratio);
        slopes.iter_mut().for_each(|slope| *slope *= ratio);

        later.smile.evaluate(&k[..later_start], jets[1].parts(k.len()).map(|part| &mut part[..later_start]));
        later.write_thinned(jets[1].parts(k.len()).map(|part| &mut part[later_start..]));
        visit(k, jets, spare);
    }
}

/// The least share by which variance may grow at any of the points met: stretching takes that share of
/// (dw/dk)²/16 from the density ratio.
struct Room(f64);

impl Default for Room {
    fn default() -> Self {
        Self(1e6)
    }
}

impl Room {
    #[inline(always)]
    fn meet(&mut self, density: f64, slope: f64) {
        let (spare, loss) = (density - LEAST_DENSITY, slope * slope / 16.0);
        if spare.is_nan() || spare < 0.0 {
            self.0 = -1.0;
        } else if spare < self.0 * loss {
            self.0 = spare / loss;
        }
    }

    fn share(&self) -> Option<f64> {
        (self.0 >= 0.0).then_some(self.0)
    }
}

fn ends(smile: &Smile) -> [f64; 2] {
    let nodes = &smile.shape().nodes;
    [nodes[0].log_moneyness, nodes[nodes.len() - 1].log_moneyness]
}

/// Writes the density ratio at each of `x` less `drift`, with `added` total variance.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn write_densities(x: &[f64], drift: f64, jets: &Jets, added: f64, out: &mut [f64]) {
    for ((out, x), jet) in out.iter_mut().zip(x).zip(jets.iter()) {
        *out = Jet { value: jet.value + added, ..jet }.density(x - drift);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn blend_failures(k: &[f64], jets: &[Jets; 2]) -> u32 {
    let mut count = 0;
    for blend in 1..=BLENDS {
        let weight = blend as f64 / (BLENDS + 1) as f64;
        for (&k, (from, to)) in k.iter().zip(jets[0].iter().zip(jets[1].iter())) {
            count += 1 - u32::from(from.towards(to, blend_share(from, to, weight)).density(k) >= LEAST_DENSITY);
        }
    }
    count
}

/// Writes the least density ratio of the blends at each of `k`.
#[multiversion(targets("x86_64+avx2"))]
fn write_least_blends(k: &[f64], jets: &[Jets; 2], out: &mut [f64]) {
    out.fill(f64::INFINITY);
    for blend in 1..=BLENDS {
        let weight = blend as f64 / (BLENDS + 1) as f64;
        for ((out, &k), (from, to)) in out.iter_mut().zip(k).zip(jets[0].iter().zip(jets[1].iter())) {
            let density = from.towards(to, blend_share(from, to, weight)).density(k);
            *out = if density < *out { density } else { *out };
        }
    }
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
