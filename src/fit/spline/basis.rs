//! The functions of which every smile is a sum.

use super::system::Row;
use crate::market::vector;

/// Cubic B-splines on evenly spaced knots in z, and where an expiry's other two unknowns stand.
#[derive(Debug, Clone, Copy)]
pub(super) struct Basis {
    pub start: f64,
    pub spacing: f64,
    /// The unknowns of one expiry: a multiple of four, for the solver's sake.
    pub width: usize,
}

impl Basis {
    pub fn coefficients(&self) -> usize {
        self.width - 2
    }

    pub fn pieces(&self) -> usize {
        self.coefficients() - 3
    }

    pub fn forward_row(&self) -> Row<1> {
        Row { start: self.width - 2, values: [1.0] }
    }

    /// The row that gives ln σ at the money.
    pub fn level_row(&self) -> Row<4> {
        self.row(self.place(0.0))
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
