//! The spline model's unknowns, and the smiles that they describe.
//!
//! Each expiry has ln σ on cubic B-splines in z = asinh(x / scale), where x = ln(K / anchor) and
//! the anchor is the first estimate of the forward; then the change in ln F, and that in ln D.
//! The knots are the same for all expiries, so that coefficients can be tied across them.

use ndarray::Array2;

use super::system::Row;
use crate::{
    fit::book::{Book, Kind, Slice},
    market::vector,
    surface::{Jet, Node, Shape},
};

/// Every smile is a spline at least this far either side of the money, in z: three deviations.
const LEAST_REACH: f64 = 1.8;

/// And never farther than this: sixty deviations.
const MOST_REACH: f64 = 4.8;

/// Nor, unless it is quoted there, farther than this in log-moneyness.
const MOST_UNQUOTED: f64 = 4.0;

/// The space between knots in z: finer where an expiry has the strikes to resolve it.
const FINE_SPACING: f64 = 0.3;
const COARSE_SPACING: f64 = 0.5;
const MANY_STRIKES: usize = 100;

/// Evenly spaced knots.
#[derive(Debug, Clone, Copy)]
pub(super) struct Lattice {
    pub start: f64,
    pub spacing: f64,
    /// The unknowns of one expiry: a multiple of four, for the solver's sake.
    pub width: usize,
}

impl Lattice {
    pub fn coefficients(&self) -> usize {
        self.width - 2
    }

    pub fn pieces(&self) -> usize {
        self.coefficients() - 3
    }

    pub fn forward_row(&self) -> Row<1> {
        Row { start: self.width - 2, values: [1.0] }
    }

    pub fn discount_row(&self) -> Row<1> {
        Row { start: self.width - 1, values: [1.0] }
    }

    /// The z at a place, counted in pieces from the first knot.
    #[inline(always)]
    pub fn z(&self, place: f64) -> f64 {
        self.start + self.spacing * place
    }

    #[inline(always)]
    pub fn place(&self, z: f64) -> f64 {
        (z - self.start) * self.spacing.recip()
    }

    /// The row that gives ln σ at a place.
    #[inline(always)]
    pub fn row(&self, place: f64) -> Row<4> {
        let (start, t) = self.locate(place);
        let (s, sixth) = (1.0 - t, 1.0 / 6.0);
        let inner = |t: f64| 2.0 / 3.0 + t * t * (0.5 * t - 1.0);
        Row { start, values: [s * s * s * sixth, inner(t), inner(s), t * t * t * sixth] }
    }

    /// The rows that give its first and second derivatives in z.
    #[inline(always)]
    pub fn derivative_rows(&self, place: f64) -> [Row<4>; 2] {
        let (start, t) = self.locate(place);
        let (s, per_z) = (1.0 - t, self.spacing.recip());
        [
            Row { start, values: [-0.5 * s * s, t * (1.5 * t - 2.0), s * (2.0 - 1.5 * s), 0.5 * t * t] }.scaled(per_z),
            Row { start, values: [s, 3.0 * t - 2.0, 3.0 * s - 2.0, t] }.scaled(per_z * per_z),
        ]
    }

    #[inline(always)]
    pub fn locate(&self, place: f64) -> (usize, f64) {
        let piece = vector::bounded(place, 0.0, (self.pieces() - 1) as f64) as i32;
        (piece as usize, place - f64::from(piece))
    }
}

/// What is fixed about one expiry's curve.
#[derive(Debug, Clone, Copy)]
pub(super) struct Frame {
    pub years: f64,
    pub anchor: f64,
    pub first_discount: f64,
    pub scale: f64,
    /// The knots at which the spline gives way to straight wings.
    pub ends: [usize; 2],
}

#[derive(Debug, Clone)]
pub(super) struct Curves {
    pub lattice: Lattice,
    pub frames: Vec<Frame>,
    /// A row per expiry.
    pub theta: Array2<f64>,
}

impl Curves {
    /// Flat smiles at each slice's level, on knots that cover the quotes.
    pub fn flat(book: &Book) -> Self {
        let scale = |slice: &Slice| slice.level * slice.years.sqrt();
        let spans: Vec<[f64; 2]> = book.slices.iter().map(|slice| span(slice, scale(slice))).collect();
        let low = spans.iter().map(|span| span[0]).fold(0.0, f64::min);
        let high = spans.iter().map(|span| span[1]).fold(0.0, f64::max);
        let rich = book.slices.iter().any(|slice| slice.strikes.len() >= MANY_STRIKES);
        let wanted = (high - low) / if rich { FINE_SPACING } else { COARSE_SPACING } + 5.0;
        let width = ((wanted - 1.0).ceil() as usize).next_multiple_of(4).clamp(12, 32);
        let lattice = Lattice { start: low, spacing: (high - low) / (width - 5) as f64, width };

        let frame = |(slice, [low, high]): (&Slice, [f64; 2])| {
            let last = (lattice.place(high).ceil() as usize).clamp(1, lattice.pieces());
            let ends = [(lattice.place(low) as usize).min(last - 1), last];
            Frame {
                years: slice.years,
                anchor: slice.forward,
                first_discount: slice.discount,
                scale: scale(slice),
                ends,
            }
        };
        let level = |(index, unknown): (usize, usize)| {
            if unknown < lattice.coefficients() { book.slices[index].level.ln() } else { 0.0 }
        };
        let theta = Array2::from_shape_fn((book.slices.len(), width), level);
        Self { lattice, frames: book.slices.iter().zip(spans).map(frame).collect(), theta }
    }

    pub fn unknowns(&self, index: usize) -> &[f64] {
        // The array is made, and stays, in standard layout.
        self.theta.row(index).to_slice().unwrap_or_default()
    }

    pub fn curve(&self, index: usize) -> Curve<'_> {
        let (frame, unknowns) = (self.frames[index], self.unknowns(index));
        let mut curve = Curve { lattice: self.lattice, frame, unknowns, ends: Default::default() };
        curve.ends = frame.ends.map(|knot| {
            let x = curve.x_at(knot as f64);
            (x, curve.jet_inside(knot as f64, x))
        });
        curve
    }

    /// The row that gives ln σ at the money.
    pub fn level_row(&self) -> Row<4> {
        self.lattice.row(self.lattice.place(0.0))
    }
}

/// The range of z that a slice's spline must cover: its priced out-of-the-money quotes.
fn span(slice: &Slice, scale: f64) -> [f64; 2] {
    let quoted = || {
        let priced = slice.entries.iter().filter(|entry| entry.kind != Kind::AtMost && slice.trusted);
        let strikes = priced.map(|entry| (slice.strike_of(entry), entry.option_type.sign()));
        strikes.filter(|(strike, sign)| sign * (strike - slice.forward) >= 0.0).map(|(strike, _)| strike)
    };
    let z = |strike: Option<f64>| strike.map_or(0.0, |strike| ((strike / slice.forward).ln() / scale).asinh());
    let least = LEAST_REACH.min((MOST_UNQUOTED / scale).asinh());
    let most = MOST_REACH.min((5.0 * MOST_UNQUOTED / scale).asinh());
    [z(quoted().next()).clamp(-most, -least), z(quoted().next_back()).clamp(least, most)]
}

/// One expiry's smile at the present unknowns.
#[derive(Debug, Clone, Copy)]
pub(super) struct Curve<'a> {
    pub lattice: Lattice,
    pub frame: Frame,
    pub unknowns: &'a [f64],
    /// x and total variance where each wing starts.
    pub ends: [(f64, Jet); 2],
}

impl Curve<'_> {
    /// ln(F / anchor), so that log-moneyness is x less this.
    pub fn drift(&self) -> f64 {
        self.lattice.forward_row().dot(self.unknowns)
    }

    pub fn forward(&self) -> f64 {
        self.frame.anchor * self.drift().exp()
    }

    pub fn discount(&self) -> f64 {
        self.frame.first_discount * self.lattice.discount_row().dot(self.unknowns).exp()
    }

    #[inline(always)]
    pub fn x_at(&self, place: f64) -> f64 {
        let rising = vector::exp(self.lattice.z(place));
        0.5 * self.frame.scale * (rising - rising.recip())
    }

    #[inline(always)]
    pub fn place_of(&self, x: f64) -> f64 {
        self.lattice.place(vector::asinh(x * self.frame.scale.recip()))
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
        let [first, second] = self.lattice.derivative_rows(place).map(|row| row.dot(self.unknowns));
        let variance = self.frame.years * vector::exp(2.0 * self.lattice.row(place).dot(self.unknowns));
        Jet::from_log_vol(variance, first, second, x, self.frame.scale)
    }

    /// The row of a quantity that changes by `by.value` per unit of w at `x`, by `by.slope` per
    /// unit of w′ and by `by.curvature` per unit of w″. `jet` is the smile at `x`.
    pub fn gradient(&self, x: f64, jet: Jet, by: Jet) -> Row<4> {
        let (place, (x, jet), by) = match self.wing_of(x) {
            Some(side) => {
                let slope = by.slope + by.value * (x - self.ends[side].0);
                (self.frame.ends[side] as f64, self.ends[side], Jet { slope, curvature: 0.0, ..by })
            }
            None => (self.place_of(x), (x, jet), by),
        };
        let stretch = (x * x + self.frame.scale * self.frame.scale).sqrt().recip();
        let per_value = 2.0 * (by.value * jet.value + by.slope * jet.slope + by.curvature * jet.curvature);
        let per_second = 2.0 * by.curvature * jet.value * stretch * stretch;
        let per_first = stretch * (2.0 * by.slope * jet.value + 4.0 * by.curvature * jet.slope - per_second * x);
        let (row, [first, second]) = (self.lattice.row(place), self.lattice.derivative_rows(place));
        let value =
            |at: usize| per_value * row.values[at] + per_first * first.values[at] + per_second * second.values[at];
        Row { start: row.start, values: std::array::from_fn(value) }
    }

    /// The published form: the values at the knots and the end slopes give back this very spline.
    /// `relative_band` is by knot.
    pub fn shape(&self, relative_band: impl Fn(usize) -> f64) -> Shape {
        let node = |knot: usize| {
            let implied_vol = self.lattice.row(knot as f64).dot(self.unknowns).exp();
            let log_moneyness = self.frame.scale * self.lattice.z(knot as f64).sinh() - self.drift();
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
