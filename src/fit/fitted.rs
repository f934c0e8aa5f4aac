//! What a model makes of a chain.

use super::memory::Parameters;
use crate::surface::Shape;

/// The smiles, the refined carry, and each quote against them.
#[derive(Debug, Clone)]
pub(super) struct Fitted {
    /// By slice.
    pub expiries: Vec<FittedExpiry>,
    /// The residual above which the spline rectified a quote.
    pub knot: f64,
    /// The transport budget that was spent, and its dual price.
    pub delta: f64,
    pub lambda: f64,
    pub steps: u32,
    pub warm_start: bool,
    /// Whether the closest fit held an arbitrage, so that a stiffer one stands.
    pub stiffened: bool,
    pub parameters: Parameters,
}

#[derive(Debug, Clone)]
pub(super) struct FittedExpiry {
    pub forward: f64,
    pub discount: f64,
    /// False if as a whole it contradicts its neighbours, whose shape it then takes.
    pub is_sound: bool,
    pub shape: Shape,
    /// By entry.
    pub findings: Vec<Finding>,
}

/// What a model made of one quote.
#[derive(Debug, Clone, Copy)]
pub(super) struct Finding {
    /// The model's price, in the quote's exercise style, and its volatility.
    pub price: f64,
    pub log_vol: f64,
    /// The early-exercise premium, as a share of the European price.
    pub premium: f64,
    /// The half-spread with its floors.
    pub unit: f64,
    /// Its miss from the spline, in that unit.
    pub residual: f64,
    pub rectified: bool,
}
