//! Every quote's miss from the smiles, in price.
//!
//! Working in price treats all quotes alike: in or out of the money, bounds, and mids below
//! intrinsic value that have no volatility. It also lets each quote speak of the forward and
//! the discount factor, so parity is rectified quote by quote rather than pair by pair.

use multiversion::multiversion;

use super::{smiles::Spline, system::Row};
use crate::{
    fit::{
        carry::{Premium, Premiums},
        screen::{Kind, Slice},
        tuning::quotes as tuned,
    },
    market::vector,
    surface::Jet,
};

/// One quote against the smiles.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Mark {
    /// The model's price, in the quote's exercise style.
    pub price: f64,
    /// The half-spread with its floors: the unit of a residual.
    pub unit: f64,
    /// The change in `price`, in units, per unit of ln σ, ln F and ln D.
    pub slopes: [f64; 3],
}

/// One expiry's strikes and quotes against its smile.
#[derive(Debug, Clone)]
pub(super) struct Marks {
    /// By strike: ln(K / anchor), the row that gives ln σ, and ln σ.
    x: Vec<f64>,
    pub rows: Vec<Row<4>>,
    pub log_vols: Vec<f64>,
    /// The strikes that lie between the wings.
    inside: std::ops::Range<usize>,
    terms: [Vec<f64>; 3],
    /// By entry.
    pub quotes: Vec<Mark>,
    /// By entry; empty if none is American.
    pub premiums: Vec<Premium>,
    /// The mean change in the residuals at the last update, in which outliers hardly count.
    pub movement: f64,
}

impl Marks {
    pub fn new(slice: &Slice, spline: &Spline<'_>) -> Self {
        let (x, places) = locate(&slice.strikes, spline);
        let inside = x.partition_point(|&x| x < spline.ends[0].0)..x.partition_point(|&x| x <= spline.ends[1].0);
        let rows = places.into_iter().map(|place| spline.basis.row(place)).collect();
        let by_strike = vec![0.0; x.len()];
        let terms = [(); 3].map(|()| by_strike.clone());
        Self {
            x,
            rows,
            log_vols: by_strike,
            inside,
            terms,
            quotes: vec![Mark::default(); slice.entries.len()],
            premiums: Vec::new(),
            movement: 0.0,
        }
    }

    pub fn set_premiums(&mut self, slice: &Slice, premiums: &Premiums) {
        self.premiums.clear();
        self.premiums.extend(slice.entries.iter().map(|entry| premiums.of(slice, entry)));
    }

    /// Prices the slice's quotes, and writes to `residuals` each one's price less the model's, in
    /// units. A bound that holds has none. `inflation` multiplies the floors.
    pub fn update(&mut self, slice: &Slice, spline: &Spline<'_>, spot: f64, inflation: f64, residuals: &mut [f64]) {
        for strike in self.inside.clone() {
            self.log_vols[strike] = self.rows[strike].dot(spline.unknowns);
        }
        for (side, strikes) in [(0, 0..self.inside.start), (1, self.inside.end..self.x.len())] {
            let (end, jet) = spline.ends[side];
            let [by_value, by_slope] = [(1.0, 0.0), (0.0, 1.0)]
                .map(|(value, slope)| spline.gradient(end, jet, Jet { value, slope, ..Jet::default() }));
            for strike in strikes {
                let x = self.x[strike];
                let variance = spline.jet_in_wing(side, x).value.max(jet.value);
                self.log_vols[strike] = 0.5 * vector::ln(variance / slice.years);
                let values = std::array::from_fn(|at| by_value.values[at] + (x - end) * by_slope.values[at]);
                self.rows[strike] = Row { start: by_value.start, values }.scaled(0.5 / variance);
            }
        }
        let (forward, discount) = (spline.forward(), spline.discount());
        price_strikes(
            forward,
            spline.drift(),
            slice.years.sqrt(),
            [&slice.strikes, &self.x, &self.log_vols],
            &mut self.terms,
        );

        let [time_values, log_vegas, call_deltas] = &self.terms;
        let (log_forward, log_discount, mut movement) = (vector::ln(forward), vector::ln(discount), 0.0);
        for (index, ((entry, mark), out)) in slice.entries.iter().zip(&mut self.quotes).zip(residuals).enumerate() {
            let (at, sign) = (entry.strike as usize, entry.option_type.sign());
            let strike = slice.strikes[at];
            let european =
                discount * (time_values[at] + vector::bounded(sign * (forward - strike), 0.0, f64::INFINITY));
            let delta = call_deltas[at] + 0.5 * (sign - 1.0);
            let (mut price, mut slopes) = (european, [discount * log_vegas[at], discount * forward * delta, european]);
            let floors = inflation * if entry.kind == Kind::Settled { tuned::SETTLED_FLOORS } else { 1.0 };
            let (by_vol, by_forward) =
                (floors * tuned::VOL_FLOOR * slopes[0], floors * tuned::FORWARD_FLOOR * slopes[1]);
            let mut variance = entry.half_spread * entry.half_spread + by_vol * by_vol + by_forward * by_forward;
            if let Some(premium) = self.premiums.get(index).filter(|_| entry.american) {
                let ratio = 1.0 + premium.share_at([self.log_vols[at], log_forward, log_discount]);
                let (held, payoff) = (ratio * european, sign * (spot - strike));
                let slope = |at: usize| ratio * slopes[at] + european * premium.slopes[at];
                (price, slopes) =
                    if held > payoff { (held, [slope(0), slope(1), slope(2)]) } else { (payoff, [0.0; 3]) };
                variance += (tuned::PREMIUM_ERROR * (price - european)).powi(2);
            }
            let unit = variance.sqrt();
            let per_unit = unit.recip();
            *mark = Mark { price, unit, slopes: slopes.map(|slope| slope * per_unit) };
            let residual = (entry.price - price) * per_unit;
            let residual = match entry.kind {
                Kind::AtMost => residual.min(0.0),
                Kind::AtLeast => residual.max(0.0),
                _ => residual,
            };
            movement += (residual - *out).abs() / (1.0 + residual * residual);
            *out = residual;
        }
        self.movement = movement / slice.entries.len() as f64;
    }
}

/// Each strike's x, and its place on the knots.
#[multiversion(targets("x86_64+avx2"))]
fn locate(strikes: &[f64], spline: &Spline<'_>) -> (Vec<f64>, Vec<f64>) {
    let (mut x, mut places) = (vec![0.0; strikes.len()], vec![0.0; strikes.len()]);
    for ((x, place), strike) in x.iter_mut().zip(&mut places).zip(strikes) {
        *x = vector::ln(strike * spline.frame.anchor.recip());
        *place = spline.place_of(*x);
    }
    (x, places)
}

#[multiversion(targets("x86_64+avx2"))]
fn price_strikes(forward: f64, drift: f64, root_years: f64, inputs: [&[f64]; 3], terms: &mut [Vec<f64>; 3]) {
    let count = inputs[0].len();
    let (strikes, x, log_vols) = (inputs[0], &inputs[1][..count], &inputs[2][..count]);
    let [time_values, log_vegas, call_deltas] = terms;
    let (time_values, log_vegas, call_deltas) =
        (&mut time_values[..count], &mut log_vegas[..count], &mut call_deltas[..count]);
    for at in 0..count {
        let terms = vector::black_terms(forward, strikes[at], x[at] - drift, root_years * vector::exp(log_vols[at]));
        (time_values[at], log_vegas[at], call_deltas[at]) = (terms.time_value, terms.log_vega, terms.call_delta);
    }
}
