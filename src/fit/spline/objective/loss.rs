//! What a term of the objective is: losses on quantities that are linear in the unknowns.

use crate::fit::spline::{
    smiles::Smiles,
    system::{Row, System},
};

/// What it costs that a quantity is not zero.
#[derive(Debug, Clone, Copy)]
pub(in crate::fit::spline) enum Loss {
    /// ½ weight · v².
    Square { weight: f64 },
    /// √(1 + v²/d²) − 1: a square up to the deviation d, and absolute beyond it.
    Absolute { deviation: f64 },
}

impl Loss {
    pub fn square(deviation: f64) -> Self {
        Self::Square { weight: (deviation * deviation).recip() }
    }

    #[inline(always)]
    pub fn absolute(deviation: f64) -> Self {
        Self::Absolute { deviation }
    }

    #[cfg(test)]
    pub fn of(self, value: f64) -> f64 {
        match self {
            Self::Square { weight } => 0.5 * weight * value * value,
            Self::Absolute { deviation } => (value / deviation).hypot(1.0) - 1.0,
        }
    }

    /// The weight of the square that has this loss's slope at `value`, and lies above it elsewhere.
    #[inline(always)]
    pub fn weight(self, value: f64) -> f64 {
        match self {
            Self::Square { weight } => weight,
            Self::Absolute { deviation } => (deviation * (value * value + deviation * deviation).sqrt()).recip(),
        }
    }
}

/// What terms are added to: the equations of a step, or in a test their plain sum.
pub(in crate::fit::spline) trait Sum {
    /// A loss on `value`, which changes with the unknowns of `expiry` by `row`.
    fn within<const L: usize>(&mut self, expiry: usize, row: Row<L>, value: f64, loss: Loss);

    /// A loss on `value`, which changes with the unknowns of `earlier` and of the next expiry by `rows`.
    fn across<const L: usize>(&mut self, earlier: usize, rows: [Row<L>; 2], value: f64, loss: Loss);
}

impl Sum for System {
    #[inline(always)]
    fn within<const L: usize>(&mut self, expiry: usize, row: Row<L>, value: f64, loss: Loss) {
        self.add(expiry, row, value, loss.weight(value));
    }

    #[inline(always)]
    fn across<const L: usize>(&mut self, earlier: usize, rows: [Row<L>; 2], value: f64, loss: Loss) {
        self.add_across(earlier, rows, value, loss.weight(value));
    }
}

/// One term of the prior. It has a part in each expiry, between each two neighbours, or both.
pub(in crate::fit::spline) trait Penalty {
    fn within(&self, _smiles: &Smiles, _expiry: usize, _sum: &mut impl Sum) {}

    fn across(&self, _smiles: &Smiles, _earlier: usize, _sum: &mut impl Sum) {}
}
