//! What the paper's models are given, and what they hand back.
//!
//! Forwards, discount factors and early exercise are settled before a model runs, so that every
//! model sees the same European volatilities and differs only in the smiles that it draws.

use super::memory::Parameters;
use crate::{market::Contract, surface::Shape};

/// One expiry.
#[derive(Debug, Clone, Copy)]
pub struct Term {
    pub years: f64,
    pub forward: f64,
    pub discount: f64,
}

/// A two-sided or settled quote, as a European option.
#[derive(Debug, Clone, Copy)]
pub struct Observation {
    pub contract: Contract,
    /// Its index in [`Sample::terms`].
    pub term: usize,
    /// The discounted mid, less any early-exercise premium.
    pub price: f64,
    /// The volatility of `price`; `None` if it is outside the bounds of Black's formula.
    pub vol: Option<f64>,
    /// Half the spread, with a floor; in price.
    pub half_spread: f64,
}

/// A chain made ready for a model.
#[derive(Debug, Clone)]
pub struct Sample {
    pub spot: f64,
    /// In order of time.
    pub terms: Vec<Term>,
    /// By term and strike.
    pub observations: Vec<Observation>,
}

/// A model's answer.
#[derive(Debug, Clone)]
pub(crate) struct Answer {
    /// One smile per term.
    pub smiles: Vec<Shape>,
    /// For each observation, whether the model moved or dropped it.
    pub rectified: Vec<bool>,
    pub delta: f64,
    pub lambda: f64,
    pub steps: u32,
    pub warm_start: bool,
    pub parameters: Parameters,
}
