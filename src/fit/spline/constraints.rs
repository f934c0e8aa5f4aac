//! The no-arbitrage conditions on a grid, each with a margin and a gradient.

use super::{
    barrier::Barrier,
    curves::{Curve, Curves},
};
use crate::surface::{Jet, arbitrage::blend_share};

/// The density ratio aimed at. The margin covers the gaps in the grid and the last step's error.
pub(super) const MARGIN: f64 = 0.02;

/// Total variance must grow by `MARGIN` of what a flat term structure would give it, as if every
/// gap between expiries were at least this share of the time to them.
const LEAST_GAP: f64 = 0.02;

/// Requires every condition, at `per_piece` points on each piece of each spline.
pub(super) fn require(curves: &Curves, per_piece: usize, barrier: &mut Barrier) {
    barrier.begin();
    let mut earlier = None;
    for index in 0..curves.frames.len() {
        let curve = curves.curve(index);
        let (drift, is_last) = (curve.drift(), index + 1 == curves.frames.len());
        let level = curve.jet(drift).value;
        let [first, last] = curve.frame.ends;
        for point in first * per_piece..=last * per_piece {
            let place = point as f64 / per_piece as f64;
            let x = curve.x_at(place);
            let jet = curve.jet_inside(place, x);
            butterfly(index, &curve, x, jet, barrier);
            // Past the last expiry the surface is this smile plus a constant.
            for added in [1.0, 4.0, 1000.0].into_iter().filter(|_| is_last) {
                butterfly(index, &curve, x, Jet { value: jet.value + added * level, ..jet }, barrier);
            }
            if let Some(earlier) = &earlier {
                pair(index - 1, [earlier, &curve], x - drift, jet, barrier);
            }
        }
        for side in 0..2 {
            wing(index, &curve, side, barrier);
            if let Some(earlier) = &earlier {
                let (own, other) = (curve.ends[side].0, earlier.ends[side].0);
                let outer = if own.abs() > other.abs() { own } else { other };
                // Both sides of the earlier smile's end, where its curvature jumps; then the wings.
                for x in [0.9 * other, 0.999 * other, 1.001 * other, 1.001 * own, 1.5 * outer, 4.0 * outer] {
                    pair(index - 1, [earlier, &curve], x - drift, curve.jet(x), barrier);
                }
            }
        }
        earlier = Some(curve);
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

#[inline(always)]
fn butterfly(index: usize, curve: &Curve<'_>, x: f64, jet: Jet, barrier: &mut Barrier) {
    let k = x - curve.drift();
    barrier.require(index, jet.density(k) - MARGIN, || (curve.gradient(x, density_slopes(jet, k)), None));
}

/// The calendar condition between two smiles at `k`, and the butterfly of their blend.
#[inline(always)]
fn pair(index: usize, curves: [&Curve<'_>; 2], k: f64, to: Jet, barrier: &mut Barrier) {
    let from = curves[0].jet(k + curves[0].drift());
    let gradient = |by: [Jet; 2]| {
        let [row, next] = [0, 1].map(|at| curves[at].gradient(k + curves[at].drift(), by[at]));
        (row, Some(next))
    };
    let per_gap = (LEAST_GAP + 1.0 - curves[0].frame.years / curves[1].frame.years).recip();
    let per_sum = 2.0 / (from.value + to.value);
    barrier.require(index, per_gap * per_sum * (to.value - from.value) - MARGIN, || {
        gradient(
            [-to.value, from.value].map(|other| Jet { value: per_gap * per_sum * per_sum * other, ..Jet::default() }),
        )
    });
    let share = blend_share(from, to, 0.5);
    let blend = from.towards(to, share);
    // A blend may sag a little, or it would fight the two smiles' own conditions.
    barrier.require(index, blend.density(k) - 0.7 * MARGIN, || {
        gradient([1.0 - share, share].map(|share| Jet::default().towards(density_slopes(blend, k), share)))
    });
}

/// A wing must rise, and keep a positive density however far it goes, which is Lee's bound.
fn wing(index: usize, curve: &Curve<'_>, side: usize, barrier: &mut Barrier) {
    let (end, jet) = curve.ends[side];
    let rise = end * jet.slope / jet.value;
    let by = Jet { value: -rise / jet.value, slope: end / jet.value, curvature: 0.0 };
    barrier.require(index, rise - MARGIN, || (curve.gradient(end, by), None));
    for x in [1.000_001, 1.5, 3.0, 20.0].map(|reach| reach * end) {
        butterfly(index, curve, x, curve.jet_in_wing(side, x), barrier);
    }
}
