//! What a user may choose about a fit.

use crate::{named::named_enum, rectify::Limit, surface::Model};

named_enum! {
    /// How the network is kept free of arbitrage.
    pub enum Constraints {
        /// Time and strike have their own layers, with signs and activations that rule it out.
        Hard = "hard",
        /// Time and strike have their own layers, and arbitrage is penalised.
        Hybrid = "hybrid",
        /// The layers are dense, and arbitrage is penalised.
        Soft = "soft",
    }
}

named_enum! {
    /// How the network is trained.
    pub enum Training {
        /// On every quote, whatever the budget.
        Plain = "plain",
        /// By the paper's Algorithm 2, on the quotes that the budget leaves in place.
        Rectified = "rectified",
    }
}

/// How much the fit may rectify.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Budget {
    /// δ is set per chain, so that the knot lies this many robust residual scales from the
    /// fit and never fewer half-spreads. The outlier rate then measures the quotes.
    Automatic(f64),
    /// This δ, in the model's residual units. It is always spent, even on a clean chain.
    Fixed(f64),
    /// The paper's appendix: δ is reset at each step to half the loss.
    Adaptive,
    /// The δ of the paper's grid that does best on held-out quotes.
    CrossValidated,
}

impl Budget {
    /// The limit that this budget sets on the knot. `floor` is the least scale of an automatic one.
    /// Where `validate` finds no δ, as on a chain too small to split, nothing is rectified.
    pub(super) fn limit(self, floor: f64, validate: impl FnOnce() -> Option<f64>) -> Limit {
        match self {
            Self::Automatic(multiple) => Limit::Scales { multiple, floor },
            Self::Fixed(delta) => Limit::Delta(delta),
            Self::Adaptive => Limit::HalfLoss,
            Self::CrossValidated => Limit::Delta(validate().unwrap_or(0.0)),
        }
    }
}

/// The choices behind a fit. One set of defaults serves every market.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The model; the spline by default, as the most accurate and the only one free of arbitrage.
    pub model: Model,
    /// The budget; by default automatic at four scales, which leaves sound quotes alone.
    pub budget: Budget,
    /// The exponent r of the transport cost, between 0 and 1; the paper's 0.5 by default.
    pub cost_exponent: f64,
    /// The most trading days for which a surface is carried or used as a warm start; 5 by
    /// default, a week, after which its short end has expired.
    pub max_age: u32,
    /// The network's constraints; soft by default, which fit best. Other models ignore it.
    pub network_constraints: Constraints,
    /// The network's training; rectified by default. Other models ignore it.
    pub network_training: Training,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            model: Model::Spline,
            budget: Budget::Automatic(4.0),
            cost_exponent: 0.5,
            max_age: 5,
            network_constraints: Constraints::Soft,
            network_training: Training::Rectified,
        }
    }
}
