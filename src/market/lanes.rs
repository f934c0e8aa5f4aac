//! Four numbers that are worked on together, so that a formula reads as usual and compiles to vector instructions.
//!
//! Each lane gets the same IEEE operations as a single number would, and so the same bits on any processor.

use std::ops::{Add, Div, Mul, Sub};

use super::vector;

pub(crate) const LANES: usize = 4;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Lanes(pub [f64; LANES]);

impl Lanes {
    /// As `std::array::from_fn`, which is not always inlined and would then lose the vector instructions.
    #[inline(always)]
    pub fn from_fn(value: impl Fn(usize) -> f64) -> Self {
        Self([value(0), value(1), value(2), value(3)])
    }

    #[inline(always)]
    pub fn all(value: f64) -> Self {
        Self([value; LANES])
    }

    /// Up to four values, and zeros after them.
    #[inline(always)]
    pub fn padded(values: &[f64]) -> Self {
        values.first_chunk().map_or_else(|| Self::from_fn(|lane| *values.get(lane).unwrap_or(&0.0)), |all| Self(*all))
    }

    #[inline(always)]
    pub fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self::from_fn(|lane| function(self.0[lane]))
    }

    /// `then` in the lanes where `self` is above `other`, and `otherwise` in the rest.
    #[inline(always)]
    pub fn if_above(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self::from_fn(|lane| if self.0[lane] > other.0[lane] { then.0[lane] } else { otherwise.0[lane] })
    }

    #[inline(always)]
    pub fn at_least(self, least: Self) -> Self {
        self.if_above(least, self, least)
    }

    #[inline(always)]
    pub fn at_most(self, most: Self) -> Self {
        most.if_above(self, self, most)
    }

    #[inline(always)]
    pub fn exp(self) -> Self {
        let Self([a, b, c, d]) = self;
        Self([vector::exp(a), vector::exp(b), vector::exp(c), vector::exp(d)])
    }

    #[inline(always)]
    pub fn ln(self) -> Self {
        let Self([a, b, c, d]) = self;
        Self([vector::ln(a), vector::ln(b), vector::ln(c), vector::ln(d)])
    }

    pub fn sum(self) -> f64 {
        self.0.iter().sum()
    }

    #[inline(always)]
    pub fn squared(self) -> Self {
        self * self
    }
}

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl $name for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(|lane| self.0[lane].$method(other.0[lane]))
            }
        }

        impl $name<f64> for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::all(other))
            }
        }

        impl $name<Lanes> for f64 {
            type Output = Lanes;
            #[inline(always)]
            fn $method(self, other: Lanes) -> Lanes {
                Lanes::all(self).$method(other)
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);
