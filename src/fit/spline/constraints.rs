//! The no-arbitrage conditions on a grid, each with a margin and a gradient.

use multiversion::multiversion;

use super::{
    barrier::Barrier,
    curves::{Curve, Curves},
    jets,
};
use crate::surface::{
    Jet, Jets,
    arbitrage::{blend_share, write_densities},
};

/// The density ratio aimed at. The margin covers the gaps in the grid and the last step's error.
pub(super) const MARGIN: f64 = 0.02;

/// Total variance must grow by `MARGIN` of what a flat term structure would give it, as if every
/// gap between expiries were at least this share of the time to them.
const LEAST_GAP: f64 = 0.1;

/// A blend may sag to this share of the margin, or it would fight the two smiles' own conditions.
const BLEND_SAG: f64 = 0.7;

/// Where a wing is checked, as multiples of its start's distance from the money.
const WING_REACHES: [f64; 4] = [1.000_001, 1.5, 3.0, 20.0];

/// Past the last expiry the surface is that smile plus a constant: these multiples of its level.
const EXTENSIONS: [f64; 3] = [1.0, 4.0, 1000.0];

/// The points at which conditions are required, with room for the values there.
#[derive(Debug, Clone, Default)]
pub(super) struct Grid {
    per_piece: usize,
    /// sinh z at each point of the lattice.
    stretches: Vec<f64>,
    x: Vec<f64>,
    jets: [Jets; 2],
    conditions: [Vec<f64>; 2],
}

impl Grid {
    /// A grid with `per_piece` points on each piece of each spline.
    pub fn new(curves: &Curves, per_piece: usize) -> Self {
        let stretch = |point: usize| curves.lattice.z(point as f64 / per_piece as f64).sinh();
        Self {
            per_piece,
            stretches: (0..=curves.lattice.pieces() * per_piece).map(stretch).collect(),
            ..Self::default()
        }
    }

    /// Requires every condition of smile `index`, and of it with the one before.
    pub fn require(&mut self, curves: &Curves, index: usize, barrier: &mut Barrier) {
        barrier.begin();
        let (curve, earlier) = (curves.curve(index), index.checked_sub(1).map(|before| curves.curve(before)));
        self.place_points(&curve, earlier.as_ref());
        jets::evaluate(&curve, &self.x, 0.0, &mut self.jets[1]);
        self.butterflies(index, &curve, 0.0, barrier);
        for multiple in EXTENSIONS.into_iter().filter(|_| index + 1 == curves.frames.len()) {
            self.butterflies(index, &curve, multiple * curve.jet(curve.drift()).value, barrier);
        }
        // A wing must rise.
        for (end, jet) in curve.ends {
            let rise = end * jet.slope / jet.value;
            let by = Jet { value: -rise / jet.value, slope: end / jet.value, curvature: 0.0 };
            barrier.require(index, rise - MARGIN, || (curve.gradient(end, jet, by), None));
        }
        if let Some(earlier) = &earlier {
            self.pairs(index - 1, [earlier, &curve], barrier);
        }
    }

    fn place_points(&mut self, curve: &Curve<'_>, earlier: Option<&Curve<'_>>) {
        let [first, last] = curve.frame.ends.map(|knot| knot * self.per_piece);
        self.x.clear();
        self.x.extend(self.stretches[first + 1..last].iter().map(|stretch| curve.frame.scale * stretch));
        for (end, _) in curve.ends {
            self.x.push(end);
            self.x.extend(WING_REACHES.map(|reach| reach * end));
        }
        // Curvature jumps where the earlier smile's wings start.
        for (end, _) in earlier.iter().flat_map(|earlier| earlier.ends) {
            self.x.extend([0.9, 0.999, 1.001].map(|reach| reach * end));
        }
    }

    /// A positive density on the smile with `added` total variance.
    fn butterflies(&mut self, index: usize, curve: &Curve<'_>, added: f64, barrier: &mut Barrier) {
        let (jets, drift) = (&self.jets[1], curve.drift());
        self.conditions[0].resize(self.x.len(), 0.0);
        write_densities(&self.x, drift, jets, added, &mut self.conditions[0]);
        for (point, (&x, &value)) in self.x.iter().zip(&self.conditions[0]).enumerate() {
            barrier.require(index, value - MARGIN, || {
                let jet = jets.at(point);
                (curve.gradient(x, jet, density_slopes(Jet { value: jet.value + added, ..jet }, x - drift)), None)
            });
        }
    }

    /// Growing total variance from one smile to the next, and a positive density on their blend.
    fn pairs(&mut self, index: usize, curves: [&Curve<'_>; 2], barrier: &mut Barrier) {
        let drifts = curves.map(Curve::drift);
        jets::evaluate(curves[0], &self.x, drifts[0] - drifts[1], &mut self.jets[0]);
        let per_gap = (LEAST_GAP + 1.0 - curves[0].frame.years / curves[1].frame.years).recip();
        let [calendars, blends] = &mut self.conditions;
        blends.resize(self.x.len(), 0.0);
        pair_conditions(&self.x, drifts[1], &self.jets, per_gap, calendars, blends);
        for (point, x) in self.x.iter().enumerate() {
            let (k, ends) = (x - drifts[1], || [self.jets[0].at(point), self.jets[1].at(point)]);
            let gradient = |by: [Jet; 2]| {
                let row = |at: usize| curves[at].gradient(k + drifts[at], self.jets[at].at(point), by[at]);
                (row(0), Some(row(1)))
            };
            barrier.require(index, calendars[point], || {
                let [from, to] = ends();
                let factor = per_gap * (2.0 / (from.value + to.value)).powi(2);
                gradient([-to.value, from.value].map(|other| Jet { value: factor * other, ..Jet::default() }))
            });
            barrier.require(index, blends[point], || {
                let [from, to] = ends();
                let share = blend_share(from, to, 0.5);
                let slopes = density_slopes(from.towards(to, share), k);
                gradient([1.0 - share, share].map(|share| Jet::default().towards(slopes, share)))
            });
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn pair_conditions(x: &[f64], drift: f64, jets: &[Jets; 2], per_gap: f64, calendars: &mut [f64], blends: &mut [f64]) {
    for (((calendar, blend), x), (from, to)) in
        calendars.iter_mut().zip(blends).zip(x).zip(jets[0].iter().zip(jets[1].iter()))
    {
        let share = blend_share(from, to, 0.5);
        // 2 (w₂ − w₁) / (w₁ + w₂), which stays tame however far apart the two are.
        *calendar = per_gap * (2.0 - 4.0 * share) - MARGIN;
        *blend = from.towards(to, share).density(x - drift) - BLEND_SAG * MARGIN;
    }
}

/// The change in the density ratio per unit of w, w′ and w″.
fn density_slopes(jet: Jet, k: f64) -> Jet {
    let growth = jet.slope / jet.value;
    let skew = 1.0 - 0.5 * k * growth;
    Jet {
        value: growth * (skew * k / jet.value + 0.25 * growth),
        slope: -skew * k / jet.value - 0.5 * growth - 0.125 * jet.slope,
        curvature: 0.5,
    }
}
