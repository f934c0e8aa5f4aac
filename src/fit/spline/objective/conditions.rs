//! The inequalities on a grid, each with a margin and a gradient: no arbitrage, and one peak in each density.
//!
//! The gradients are in the smiles' coefficients. The forwards are held at their values of the step before.

use multiversion::multiversion;

use crate::{
    fit::{
        spline::{
            jets::Points,
            smiles::{Smiles, Spline},
            system::Row,
        },
        tuning::conditions::{self as tuned, MARGIN},
    },
    market::vector,
    surface::{
        Jet, Jets,
        arbitrage::{blend_share, write_densities},
    },
};

/// The gradient of a condition: in one expiry's unknowns, or in those and the next one's.
pub(in crate::fit::spline) type Gradient = (Row<4>, Option<Row<4>>);

/// What takes the conditions, always in the same order.
pub(in crate::fit::spline) trait Conditions {
    /// Requires `value`, whose natural size is about one, to be positive, or else pays `price` for each unit that it
    /// lacks. The gradient is that of `expiry`.
    fn require(&mut self, expiry: usize, value: f64, price: f64, gradient: impl FnOnce() -> Gradient);
}

/// The price of a condition that must hold.
const HARD: f64 = f64::INFINITY;

/// The points at which conditions are required, with room for the values there.
#[derive(Debug, Clone, Default)]
pub(in crate::fit::spline) struct Grid {
    per_piece: usize,
    /// Whether total variance must grow with time, as it need not from one future to another.
    has_calendar: bool,
    /// sinh z at each point of the basis.
    stretches: Vec<f64>,
    x: Vec<f64>,
    /// The earlier smile and this one, at `x`.
    smiles: [Points; 2],
    conditions: [Vec<f64>; 2],
}

impl Grid {
    /// A grid with `per_piece` points on each piece of each spline.
    pub fn new(smiles: &Smiles, per_piece: usize, has_calendar: bool) -> Self {
        let stretch = |point: usize| smiles.basis.z(point as f64 / per_piece as f64).sinh();
        Self {
            per_piece,
            has_calendar,
            stretches: (0..=smiles.basis.pieces() * per_piece).map(stretch).collect(),
            ..Self::default()
        }
    }

    /// Requires every condition of smile `index`, and of it with the one before. `peak_price` is what it is worth to
    /// take one unit off a second peak.
    pub fn require(&mut self, smiles: &Smiles, index: usize, peak_price: f64, out: &mut impl Conditions) {
        let (spline, earlier) = (smiles.spline(index), index.checked_sub(1).map(|before| smiles.spline(before)));
        self.place_points(&spline, earlier.as_ref());
        self.smiles[1].evaluate(&spline, &self.x, 0.0);
        self.butterflies(index, &spline, 0.0, out);
        self.one_peak(index, &spline, peak_price, out);
        for multiple in tuned::EXTENSIONS.into_iter().filter(|_| index + 1 == smiles.frames.len()) {
            self.butterflies(index, &spline, multiple * spline.frame.scale.powi(2), out);
        }
        // A wing must rise.
        for (side, (end, jet)) in spline.ends.into_iter().enumerate() {
            let rise = end * jet.slope / jet.value;
            let by = Jet { value: -rise / jet.value, slope: end / jet.value, curvature: 0.0 };
            out.require(index, rise - MARGIN, HARD, || (spline.gradient_at_end(side, by), None));
        }
        if let Some(earlier) = &earlier {
            self.pairs(index - 1, [earlier, &spline], out);
        }
    }

    fn place_points(&mut self, spline: &Spline<'_>, earlier: Option<&Spline<'_>>) {
        let [first, last] = spline.frame.ends.map(|knot| knot * self.per_piece);
        self.x.clear();
        self.x.extend(self.stretches[first + 1..last].iter().map(|stretch| spline.frame.scale * stretch));
        for (end, _) in spline.ends {
            self.x.push(end);
            self.x.extend(tuned::WING_REACHES.map(|reach| reach * end));
        }
        // Curvature jumps where the earlier smile's wings start.
        for (end, _) in earlier.iter().flat_map(|earlier| earlier.ends) {
            self.x.extend([0.9, 0.999, 1.001].map(|reach| reach * end));
        }
    }

    /// A positive density on the smile with `added` total variance.
    fn butterflies(&mut self, index: usize, spline: &Spline<'_>, added: f64, out: &mut impl Conditions) {
        let (smile, drift) = (&self.smiles[1], spline.drift());
        self.conditions[0].resize(self.x.len(), 0.0);
        write_densities(&self.x, drift, &smile.jets, added, &mut self.conditions[0]);
        for (point, (&x, &value)) in self.x.iter().zip(&self.conditions[0]).enumerate() {
            out.require(index, value - MARGIN, HARD, || {
                let at @ (_, jet) = smile.at(point);
                (spline.gradient(x, at, density_slopes(Jet { value: jet.value + added, ..jet }, x - drift)), None)
            });
        }
    }

    /// A density of the log price at expiry that rises up to its highest point and falls after it, near the money.
    /// It reads the density ratios that `butterflies` left.
    fn one_peak(&mut self, index: usize, spline: &Spline<'_>, price: f64, out: &mut impl Conditions) {
        let Self { x, smiles: [_, smile], conditions: [ratios, heights], per_piece, .. } = self;
        let ([first, last], scale, drift) = (spline.frame.ends, spline.frame.scale, spline.drift());
        let inner = &x[..(last - first) * *per_piece - 1];
        let reach = tuned::PEAK_REACH * scale;
        let near = inner.partition_point(|&x| x < -reach)..inner.partition_point(|&x| x <= reach);
        heights.clear();
        heights.extend(
            near.clone().map(|point| ratios[point] * bell(smile.jets.at(point).value, x[point] - drift, scale)),
        );
        let peak = (0..heights.len()).max_by(|&a, &b| heights[a].total_cmp(&heights[b])).unwrap_or(0);
        let per_z = *per_piece as f64 / spline.basis.spacing;
        for (pair, (point, [from, to])) in near.zip(heights.array_windows()).enumerate() {
            let towards_peak = if pair < peak { per_z } else { -per_z };
            out.require(index, towards_peak * (to - from) + tuned::PEAK_SLACK, price / per_z, || {
                let row = |point: usize| {
                    let (at @ (_, jet), k) = (smile.at(point), x[point] - drift);
                    let by_bell = ratios[point] * (0.5 * (k * k / jet.value - 1.0) / jet.value - 0.125);
                    let by = density_slopes(jet, k);
                    let by = Jet::default().towards(Jet { value: by.value + by_bell, ..by }, bell(jet.value, k, scale));
                    spline.gradient(x[point], at, by)
                };
                // Both points lie on one piece, though one may be its end.
                let piece = first + (point + 1) / *per_piece;
                let [from, to] = [point, point + 1].map(|point| row(point).within(piece));
                let values = std::array::from_fn(|at| towards_peak * (to[at] - from[at]));
                (Row { start: piece, values }, None)
            });
        }
    }

    /// Growing total variance from one smile to the next, and a positive density on their blend.
    fn pairs(&mut self, index: usize, smiles: [&Spline<'_>; 2], out: &mut impl Conditions) {
        let drifts = smiles.map(Spline::drift);
        self.smiles[0].evaluate(smiles[0], &self.x, drifts[0] - drifts[1]);
        let jets = [&self.smiles[0].jets, &self.smiles[1].jets];
        let per_gap = (tuned::LEAST_GAP + 1.0 - smiles[0].frame.years / smiles[1].frame.years).recip();
        let [calendars, blends] = &mut self.conditions;
        blends.resize(self.x.len(), 0.0);
        pair_conditions(&self.x, drifts[1], jets, per_gap, calendars, blends);
        for (point, x) in self.x.iter().enumerate() {
            let (k, ends) = (x - drifts[1], || [jets[0].at(point), jets[1].at(point)]);
            let gradient = |by: [Jet; 2]| {
                let row = |at: usize| smiles[at].gradient(k + drifts[at], self.smiles[at].at(point), by[at]);
                (row(0), Some(row(1)))
            };
            out.require(index, if self.has_calendar { calendars[point] } else { 1.0 }, HARD, || {
                let [from, to] = ends();
                let factor = per_gap * (2.0 / (from.value + to.value)).powi(2);
                gradient([-to.value, from.value].map(|other| Jet { value: factor * other, ..Jet::default() }))
            });
            out.require(index, blends[point], HARD, || {
                let [from, to] = ends();
                let share = blend_share(from, to, 0.5);
                let by = density_slopes(from.towards(to, share), k);
                // The share itself moves with the two variances.
                let by_share = by.value * (to.value - from.value)
                    + by.slope * (to.slope - from.slope)
                    + by.curvature * (to.curvature - from.curvature);
                let per_variance = by_share / (from.value + to.value).powi(2);
                gradient([(1.0 - share, to.value), (share, -from.value)].map(|(part, other)| {
                    let by = Jet::default().towards(by, part);
                    Jet { value: by.value + per_variance * other, ..by }
                }))
            });
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn pair_conditions(x: &[f64], drift: f64, jets: [&Jets; 2], per_gap: f64, calendars: &mut [f64], blends: &mut [f64]) {
    for (((calendar, blend), x), (from, to)) in
        calendars.iter_mut().zip(blends).zip(x).zip(jets[0].iter().zip(jets[1].iter()))
    {
        let share = blend_share(from, to, 0.5);
        // 2 (w₂ − w₁) / (w₁ + w₂), which stays tame however far apart the two are.
        *calendar = per_gap * (2.0 - 4.0 * share) - MARGIN;
        *blend = from.towards(to, share).density(x - drift) - tuned::BLEND_SAG * MARGIN;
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

/// The normal density of the log price at `k`, with total variance `variance`, over the highest of one of width `scale`.
#[inline(always)]
fn bell(variance: f64, k: f64, scale: f64) -> f64 {
    let shifted = k + 0.5 * variance;
    scale / variance.sqrt() * vector::exp(-0.5 * shifted * shifted / variance)
}
