//! The spline model's unknowns, and the smiles that they describe.
//!
//! Each expiry has ln σ on cubic B-splines in z = asinh(x / scale), where x = ln(K / anchor) and
//! the anchor is the first estimate of the forward; then the change in ln F, and that in ln D.
//! The knots are the same for all expiries, so that coefficients can be tied across them.

use ndarray::Array2;

use super::{basis::Basis, system::Row};
use crate::{
    fit::{
        carry::{Carry, Term},
        screen::{Kind, Screened, Slice},
        tuning::knots as tuned,
    },
    market::{lanes::Lanes, vector, years_between},
    surface::{Jet, Node, Shape, Surface},
};

/// What is fixed about one expiry's spline.
#[derive(Debug, Clone, Copy)]
pub(super) struct Frame {
    pub years: f64,
    pub anchor: f64,
    pub first_discount: f64,
    pub scale: f64,
    /// The knots at which the spline gives way to straight wings, and x there.
    pub ends: [usize; 2],
    pub reach: [f64; 2],
}

#[derive(Debug, Clone)]
pub(super) struct Smiles {
    pub basis: Basis,
    pub frames: Vec<Frame>,
    /// A row per expiry.
    pub theta: Array2<f64>,
}

impl Smiles {
    /// Flat smiles at each expiry's level, on knots that cover the quotes.
    pub fn flat(chain: &Screened, carry: &Carry) -> Self {
        let expiries = || chain.slices.iter().zip(&carry.terms);
        let scale = |slice: &Slice, term: &Term| term.level * slice.years.sqrt();
        let spans: Vec<[f64; 2]> = expiries().map(|(slice, term)| span(slice, term, scale(slice, term))).collect();
        let low = spans.iter().map(|span| span[0]).fold(0.0, f64::min);
        let high = spans.iter().map(|span| span[1]).fold(0.0, f64::max);
        let rich = chain.slices.iter().any(|slice| slice.strikes.len() >= tuned::MANY_STRIKES);
        let wanted = (high - low) / if rich { tuned::FINE_SPACING } else { tuned::COARSE_SPACING } + 5.0;
        let width = ((wanted - 1.0).ceil() as usize).next_multiple_of(4).clamp(tuned::WIDTHS.0, tuned::WIDTHS.1);
        let basis = Basis { start: low, spacing: (high - low) / (width - 5) as f64, width };

        let frame = |((slice, term), [low, high]): ((&Slice, &Term), [f64; 2])| {
            let last = (basis.place(high).ceil() as usize).clamp(1, basis.pieces());
            let (scale, ends) = (scale(slice, term), [(basis.place(low) as usize).min(last - 1), last]);
            Frame {
                years: slice.years,
                anchor: term.forward.value,
                first_discount: term.discount,
                scale,
                ends,
                reach: ends.map(|knot| scale * vector::sinh(basis.z(knot as f64))),
            }
        };
        let level = |(index, unknown): (usize, usize)| {
            if unknown < basis.coefficients() { carry.terms[index].level.ln() } else { 0.0 }
        };
        let theta = Array2::from_shape_fn((chain.slices.len(), width), level);
        Self { basis, frames: expiries().zip(spans).map(frame).collect(), theta }
    }

    /// Yesterday's smile of each of today's expiries, as coefficients on today's knots. It is read in moneyness, so
    /// it survives new strikes, new expiries and splits.
    pub fn coefficients_of(&self, yesterday: &Surface, chain: &Screened) -> Option<Array2<f64>> {
        let (count, mut theta) = (self.basis.coefficients(), Array2::zeros(self.theta.dim()));
        // Coefficient i is centred on knot i − 1; one more point at each end gives its neighbours.
        let stretches: Vec<f64> = (0..count + 2).map(|point| self.basis.z(point as f64 - 2.0).sinh()).collect();
        for ((slice, frame), mut row) in chain.slices.iter().zip(&self.frames).zip(theta.rows_mut()) {
            let years = years_between(yesterday.as_of(), slice.expires_at);
            let scale = frame.scale * (years / frame.years).sqrt();
            let k: Vec<f64> = stretches.iter().map(|stretch| scale * stretch).collect();
            let mut values = yesterday.unfloored_variances(years, &k)?;
            values.iter_mut().for_each(|value| *value = 0.5 * vector::ln(*value / years));
            for (coefficient, &[before, at, after]) in row.iter_mut().zip(values.array_windows()) {
                *coefficient = at - (before - 2.0 * at + after) / 6.0;
            }
        }
        Some(theta)
    }

    pub fn len(&self) -> usize {
        self.frames.len()
    }

    pub fn unknowns(&self, index: usize) -> &[f64] {
        // The array is made, and stays, in standard layout.
        self.theta.row(index).to_slice().unwrap_or_default()
    }

    #[inline]
    pub fn spline(&self, index: usize) -> Spline<'_> {
        let (frame, unknowns) = (self.frames[index], self.unknowns(index));
        let mut spline = Spline { basis: self.basis, frame, unknowns, ends: Default::default() };
        for side in 0..2 {
            spline.ends[side] = (frame.reach[side], spline.jet_inside(frame.ends[side] as f64, frame.reach[side]));
        }
        spline
    }
}

/// The range of z that a slice's spline must cover: its priced out-of-the-money quotes.
fn span(slice: &Slice, term: &Term, scale: f64) -> [f64; 2] {
    let quoted = || {
        let priced = slice.entries.iter().filter(|entry| entry.kind != Kind::AtMost && term.is_sound);
        let strikes = priced.map(|entry| (slice.strike_of(entry), entry.option_type.sign()));
        strikes.filter(|(strike, sign)| sign * (strike - term.forward.value) >= 0.0).map(|(strike, _)| strike)
    };
    let z = |strike: Option<f64>| strike.map_or(0.0, |strike| ((strike / term.forward.value).ln() / scale).asinh());
    let least = tuned::LEAST_REACH.min((tuned::MOST_UNQUOTED / scale).asinh());
    let most = tuned::MOST_REACH.min((tuned::MOST_QUOTED / scale).asinh());
    [z(quoted().next()).clamp(-most, -least), z(quoted().next_back()).clamp(least, most)]
}

/// One expiry's smile at the present unknowns.
#[derive(Debug, Clone, Copy)]
pub(super) struct Spline<'a> {
    pub basis: Basis,
    pub frame: Frame,
    pub unknowns: &'a [f64],
    /// x and total variance where each wing starts.
    pub ends: [(f64, Jet); 2],
}

impl Spline<'_> {
    /// ln(F / anchor), so that log-moneyness is x less this.
    pub fn drift(&self) -> f64 {
        self.basis.forward_row().dot(self.unknowns)
    }

    pub fn forward(&self) -> f64 {
        self.frame.anchor * self.drift().exp()
    }

    pub fn discount(&self) -> f64 {
        self.frame.first_discount * self.basis.discount_row().dot(self.unknowns).exp()
    }

    #[inline(always)]
    pub fn place_of(&self, x: f64) -> f64 {
        self.basis.place(vector::asinh(x * self.frame.scale.recip()))
    }

    /// Which wing `x` lies in, if either.
    #[inline(always)]
    pub fn wing_of(&self, x: f64) -> Option<usize> {
        (x < self.ends[0].0).then_some(0).or((x > self.ends[1].0).then_some(1))
    }

    pub fn jet(&self, x: f64) -> Jet {
        match self.wing_of(x) {
            Some(side) => self.jet_in_wing(side, x),
            None => self.jet_inside(self.place_of(x), x),
        }
    }

    pub fn vol_at_strike(&self, strike: f64) -> f64 {
        (self.jet(vector::ln(strike / self.frame.anchor)).value / self.frame.years).sqrt()
    }

    #[inline(always)]
    pub fn jet_in_wing(&self, side: usize, x: f64) -> Jet {
        let (end, jet) = self.ends[side];
        let slope = if side == 0 { jet.slope.min(0.0) } else { jet.slope.max(0.0) };
        Jet { value: jet.value + slope * (x - end), slope, curvature: 0.0 }
    }

    #[inline(always)]
    pub fn jet_inside(&self, place: f64, x: f64) -> Jet {
        let [first, second] = self.basis.derivative_rows(place).map(|row| row.dot(self.unknowns));
        let variance = self.frame.years * vector::exp(2.0 * self.basis.row(place).dot(self.unknowns));
        Jet::from_log_vol(variance, first, second, x, self.frame.scale)
    }

    /// The row of a quantity that changes by `by.value` per unit of w at `x`, by `by.slope` per
    /// unit of w′ and by `by.curvature` per unit of w″. `place` and `jet` are those of the smile at `x`.
    #[inline]
    pub fn gradient(&self, x: f64, (place, jet): (f64, Jet), by: Jet) -> Row<4> {
        match self.wing_of(x) {
            Some(side) => {
                let slope = by.slope + by.value * (x - self.ends[side].0);
                self.gradient_at_end(side, Jet { slope, curvature: 0.0, ..by })
            }
            None => self.gradient_inside(x, (place, jet), by),
        }
    }

    /// The same where a wing starts.
    pub fn gradient_at_end(&self, side: usize, by: Jet) -> Row<4> {
        self.gradient_inside(self.ends[side].0, (self.frame.ends[side] as f64, self.ends[side].1), by)
    }

    fn gradient_inside(&self, x: f64, (place, jet): (f64, Jet), by: Jet) -> Row<4> {
        let stretch = (x * x + self.frame.scale * self.frame.scale).sqrt().recip();
        let per_value = 2.0 * (by.value * jet.value + by.slope * jet.slope + by.curvature * jet.curvature);
        let per_second = 2.0 * by.curvature * jet.value * stretch * stretch;
        let per_first = stretch * (2.0 * by.slope * jet.value + 4.0 * by.curvature * jet.slope - per_second * x);
        let (row, [first, second]) = (self.basis.row(place), self.basis.derivative_rows(place));
        let values =
            per_value * Lanes(row.values) + per_first * Lanes(first.values) + per_second * Lanes(second.values);
        Row { start: row.start, values: values.0 }
    }

    /// The published form: the values at the knots and the end slopes give back this very spline.
    /// `relative_band` is by knot.
    pub fn shape(&self, relative_band: impl Fn(usize) -> f64) -> Shape {
        let node = |knot: usize| {
            let implied_vol = self.basis.row(knot as f64).dot(self.unknowns).exp();
            let log_moneyness = self.frame.scale * vector::sinh(self.basis.z(knot as f64)) - self.drift();
            Node { log_moneyness, implied_vol, band: implied_vol * relative_band(knot) }
        };
        Shape {
            centre: -self.drift(),
            scale: self.frame.scale,
            nodes: (self.frame.ends[0]..=self.frame.ends[1]).map(node).collect(),
            left_slope: self.ends[0].1.slope,
            right_slope: self.ends[1].1.slope,
        }
    }
}
