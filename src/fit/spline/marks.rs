//! Every quote's miss from the smiles, in price.
//!
//! Working in price treats all quotes alike: in or out of the money, bounds, and mids below
//! intrinsic value that have no volatility. It also lets each quote speak of the forward and
//! the discount factor, so parity is rectified quote by quote rather than pair by pair.

use multiversion::multiversion;

use super::{smiles::Spline, system::Row};
use crate::{
    fit::{
        carry::Premiums,
        screen::{Entry, Kind, Slice},
        tuning::quotes as tuned,
    },
    market::{
        lanes::{LANES, Lanes},
        vector,
    },
    surface::Jet,
};

/// One quote against the smiles, or several in lanes.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Mark<T = f64> {
    /// The model's price, in the quote's exercise style.
    pub price: T,
    /// Its early-exercise premium, as a share of the European price.
    pub premium: T,
    /// The half-spread with its floors: the unit of a residual.
    pub unit: T,
    /// The change in `price`, in units, per unit of ln σ, ln F and ln D.
    pub slopes: [T; 3],
}

/// One expiry's strikes and quotes against its smile.
#[derive(Debug, Clone)]
pub(super) struct Marks {
    /// By strike: ln(K / anchor), its place on the knots, the row that gives ln σ, and ln σ.
    x: Vec<f64>,
    pub places: Vec<f64>,
    pub rows: Vec<Row<4>>,
    pub log_vols: Vec<f64>,
    /// The strikes that lie between the wings.
    inside: std::ops::Range<usize>,
    /// By strike: the time value, and its change with ln σ and the call's with F.
    terms: [Vec<f64>; 3],
    /// The entries, a few at a time.
    pub quotes: Vec<Mark<Lanes>>,
    /// The mean change in the residuals at the last update, in which outliers hardly count.
    pub movement: f64,
}

/// What one expiry's quotes are priced with, besides its smile.
#[derive(Debug, Clone, Copy)]
pub(super) struct Pricing<'a> {
    pub spot: f64,
    pub premiums: &'a Premiums,
    /// The factor on the floors under the half-spreads.
    pub inflation: f64,
}

impl Marks {
    pub fn new(slice: &Slice, spline: &Spline<'_>) -> Self {
        let (x, places) = locate(&slice.strikes, spline);
        let by_strike = vec![0.0; x.len()];
        Self {
            inside: x.partition_point(|&x| x < spline.ends[0].0)..x.partition_point(|&x| x <= spline.ends[1].0),
            x,
            rows: places.iter().map(|&place| spline.basis.row(place)).collect(),
            places,
            terms: [(); 3].map(|()| by_strike.clone()),
            log_vols: by_strike,
            quotes: vec![Mark::default(); slice.entries.len().div_ceil(LANES)],
            movement: 0.0,
        }
    }

    /// The mark of an entry.
    #[inline(always)]
    pub fn of(&self, entry: usize) -> Mark {
        let (Mark { price, premium, unit, slopes: [by_vol, by_forward, by_discount] }, lane) =
            (&self.quotes[entry / LANES], entry % LANES);
        let slopes = [by_vol.0[lane], by_forward.0[lane], by_discount.0[lane]];
        Mark { price: price.0[lane], premium: premium.0[lane], unit: unit.0[lane], slopes }
    }

    /// Prices the slice's quotes, and writes to `residuals` each one's price less the model's, in
    /// units. A bound that holds has none.
    pub fn update(&mut self, slice: &Slice, spline: &Spline<'_>, pricing: Pricing<'_>, residuals: &mut [f64]) {
        read_smile(self, spline);
        let by_strike = [&slice.strikes[..], &self.x, &self.log_vols];
        price_strikes(spline.forward(), spline.drift(), slice.years.sqrt(), by_strike, &mut self.terms);
        price_quotes(self, slice, [spline.forward(), spline.discount()], pricing, residuals);
    }
}

/// Sets each strike's ln σ, and in the wings the row that gives it.
#[multiversion(targets("x86_64+avx2"))]
fn read_smile(marks: &mut Marks, spline: &Spline<'_>) {
    let Marks { x, rows, log_vols, inside, .. } = marks;
    for (log_vol, row) in log_vols[inside.clone()].iter_mut().zip(&rows[inside.clone()]) {
        *log_vol = row.dot(spline.unknowns);
    }
    for (side, strikes) in [(0, 0..inside.start), (1, inside.end..x.len())] {
        let ((end, jet), per_year) = (spline.ends[side], spline.frame.years.recip());
        let [by_value, by_slope] = [(1.0, 0.0), (0.0, 1.0)]
            .map(|(value, slope)| spline.gradient_at_end(side, Jet { value, slope, ..Jet::default() }));
        let variance = |x: f64| vector::bounded(spline.jet_in_wing(side, x).value, jet.value, f64::INFINITY);
        for (log_vol, &x) in log_vols[strikes.clone()].iter_mut().zip(&x[strikes.clone()]) {
            *log_vol = 0.5 * vector::ln(variance(x) * per_year);
        }
        for (row, &x) in rows[strikes.clone()].iter_mut().zip(&x[strikes]) {
            let values = (Lanes(by_value.values) + (x - end) * Lanes(by_slope.values)) * (0.5 / variance(x));
            *row = Row { start: by_value.start, values: values.0 };
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn price_quotes(marks: &mut Marks, slice: &Slice, carry: [f64; 2], pricing: Pricing<'_>, residuals: &mut [f64]) {
    /// The factor on a quote's floors, and the least and the most residual that it can have.
    #[inline(always)]
    fn rules(entry: &Entry) -> &'static [f64; 3] {
        match entry.kind {
            Kind::TwoSided | Kind::Volatility => &[1.0, f64::NEG_INFINITY, f64::INFINITY],
            Kind::Settled => &[tuned::SETTLED_FLOORS, f64::NEG_INFINITY, f64::INFINITY],
            Kind::AtMost => &[1.0, f64::NEG_INFINITY, 0.0],
            Kind::AtLeast => &[1.0, 0.0, f64::INFINITY],
        }
    }
    let ([forward, discount], Pricing { spot, premiums, inflation }) = (carry, pricing);
    let ([forward_drift, discount_drift], zero) = (premiums.drift(forward, discount), Lanes::default());
    let (strikes, mut movement) = (&slice.strikes[..], zero);
    let log_vols = &marks.log_vols[..strikes.len()];
    let [time_values, log_vegas, call_deltas] = [0, 1, 2].map(|term| &marks.terms[term][..strikes.len()]);
    let groups = slice.entries.chunks(LANES).zip(residuals.chunks_mut(LANES));
    for ((group, out), mark) in groups.zip(&mut marks.quotes) {
        // A last group that is short repeats its last quote.
        let place = |lane: usize| lane.min(group.len() - 1);
        let entries = [&group[0], &group[place(1)], &group[place(2)], &group[place(3)]];
        let at = |values: &[f64]| Lanes::from_fn(|lane| values[entries[lane].strike as usize]);
        let rule = |part: usize| Lanes::from_fn(|lane| rules(entries[lane])[part]);
        let (strike, sign) = (at(strikes), Lanes::from_fn(|lane| entries[lane].option_type.sign()));

        let european = discount * (at(time_values) + (sign * (forward - strike)).at_least(zero));
        let delta = at(call_deltas) + 0.5 * (sign - 1.0);
        let (mut price, mut premium) = (european, zero);
        let mut slopes = [discount * at(log_vegas), discount * forward * delta, european];
        let floors = inflation * rule(0);
        let mut variance = Lanes::from_fn(|lane| entries[lane].half_spread).squared()
            + (floors * tuned::VOL_FLOOR * slopes[0]).squared()
            + (floors * tuned::FORWARD_FLOOR * slopes[1]).squared();
        if slice.american {
            let own =
                [premiums.of(entries[0]), premiums.of(entries[1]), premiums.of(entries[2]), premiums.of(entries[3])];
            let by = |part: usize| Lanes::from_fn(|lane| own[lane].slopes[part]);
            let by_smile = by(0) * (at(log_vols) - Lanes::from_fn(|lane| own[lane].log_vol));
            let by_carry = by(1) * forward_drift + by(2) * discount_drift;
            premium = (Lanes::from_fn(|lane| own[lane].share) + by_smile + by_carry).at_least(zero);
            let may_exercise = Lanes::from_fn(|lane| f64::from(entries[lane].american));
            let (held, payoff) = ((1.0 + premium) * european, may_exercise * sign * (spot - strike));
            for (part, slope) in slopes.iter_mut().enumerate() {
                *slope = held.if_above(payoff, (1.0 + premium) * *slope + european * by(part), zero);
            }
            price = held.at_least(payoff);
            variance = variance + (tuned::PREMIUM_ERROR * (price - european)).squared();
        }
        let unit = variance.map(f64::sqrt);
        let per_unit = 1.0 / unit;
        *mark =
            Mark { price, premium, unit, slopes: [slopes[0] * per_unit, slopes[1] * per_unit, slopes[2] * per_unit] };

        let residual =
            ((Lanes::from_fn(|lane| entries[lane].price) - price) * per_unit).at_least(rule(1)).at_most(rule(2));
        let before = Lanes::from_fn(|lane| out.get(lane).copied().unwrap_or(residual.0[lane]));
        movement = movement + (residual - before).map(f64::abs) / (1.0 + residual.squared());
        match out.first_chunk_mut() {
            Some(whole) => *whole = residual.0,
            None => out.copy_from_slice(&residual.0[..group.len()]),
        }
    }
    marks.movement = movement.sum() / slice.entries.len() as f64;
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
    // Two short loops overlap their rounds better than one long one.
    for (width, &log_vol) in log_vegas.iter_mut().zip(log_vols) {
        *width = root_years * vector::exp(log_vol);
    }
    for at in 0..count {
        let terms = vector::black_terms(forward, strikes[at], x[at] - drift, log_vegas[at]);
        (time_values[at], log_vegas[at], call_deltas[at]) = (terms.time_value, terms.log_vega, terms.call_delta);
    }
}
