//! What the spline minimises, term by term, and the inequalities that it is held to. `docs/method.md` states both.
//!
//! Nothing here knows how the minimum is found.

mod carry;
mod conditions;
mod loss;
mod quotes;
mod shape;
#[cfg(test)]
mod tests;

pub(super) use conditions::{Conditions, Gradient, Grid};
pub(super) use loss::Loss;
use loss::Penalty;
use ndarray::Array2;
pub(super) use quotes::{Quotes, Scratch};

use super::{smiles::Smiles, system::System};
use crate::fit::{carry::Carry, screen::Screened};

/// All the terms but the quotes'. Tight quotes overrule it, and loose or missing ones leave it in charge.
#[derive(Debug, Clone)]
pub(super) struct Prior<'a> {
    pub chain: &'a Screened,
    pub carry: &'a Carry,
    /// Yesterday's smiles, as coefficients on today's knots.
    pub yesterday: Option<Array2<f64>>,
    /// A factor on the weight of the penalties on the smiles' shapes.
    pub stiffness: f64,
}

impl Prior<'_> {
    /// Adds each term's part in the expiries that move in this step.
    pub fn add(&self, smiles: &Smiles, system: &mut System) {
        let Self { chain, carry, stiffness, .. } = *self;
        let yesterday = self.yesterday.as_ref();
        add(&shape::Roughness { stiffness }, smiles, system);
        add(&shape::Neighbours { yesterday, stiffness }, smiles, system);
        if let Some(yesterday) = yesterday {
            add(&shape::Overnight { yesterday, stiffness }, smiles, system);
        }
        add(&carry::Forwards { chain, carry }, smiles, system);
        add(&carry::Rates { chain, source: carry.rate_source }, smiles, system);
        add(&carry::NoNegativeYield { chain, spot: carry.spot }, smiles, system);
    }
}

fn add(penalty: &impl Penalty, smiles: &Smiles, system: &mut System) {
    for expiry in 0..smiles.len() {
        if system.is_awake(expiry) {
            penalty.within(smiles, expiry, system);
        }
        if expiry > 0 && (system.is_awake(expiry - 1) || system.is_awake(expiry)) {
            penalty.across(smiles, expiry - 1, system);
        }
    }
}
