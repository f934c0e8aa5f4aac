//! What a surface says about itself.

use super::Violations;
use crate::named::named_enum;

named_enum! {
    /// How far to trust a surface.
    pub enum Status {
        /// Fitted to a normal day's quotes.
        Fresh = "fresh",
        /// Fitted to the day's quotes, but they were poor or the fit had to be stiffened.
        Degraded = "degraded",
        /// An earlier surface, rolled to this day.
        Carried = "carried",
        /// No fit and nothing to carry: it answers no look-up.
        Failed = "failed",
    }
}

named_enum! {
    /// A way of fitting a surface to a chain.
    #[derive(Default)]
    pub enum Model {
        /// Rectified penalised splines, free of static arbitrage.
        #[default]
        Spline = "spline",
        /// The paper's rectified kernel regression.
        Kernel = "kernel",
        /// Kernel smoothing, the paper's first baseline.
        Ks = "ks",
        /// Kernel smoothing inside Tukey's fences, the paper's second baseline.
        TwoStepKs = "2sks",
        /// The Dupire network of Chataigner, Crépey and Dixon.
        Network = "network",
        /// A model that a later release added. It can be read from a message, but not fitted.
        #[serde(skip_deserializing)]
        Other = "other",
    }
}

/// How well the last trading day's surface, rolled to a day's instant and spot, foretold that day's.
///
/// The two are compared at each expiry with two days or more to run, from the 10-delta put to the
/// 10-delta call, where the day had quotes.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct RollScore {
    /// The mean distance in volatility, 0.01 for one point.
    pub error: f64,
    /// The share of the points at which the rolled surface's band held the day's volatility.
    pub band_held: f64,
}

/// How a day's fit went. `quotes` is `rejected` plus `fitted`.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Quality {
    /// Contracts in the chain.
    pub quotes: u32,
    /// Quotes that did not enter the fit.
    pub rejected: u32,
    /// Quotes that entered the fit, rectified or not.
    pub fitted: u32,
    /// Quotes that the fit moved onto the surface.
    pub rectified: u32,
    /// The transport budget δ that was spent, in the model's residual units.
    pub delta: f64,
    /// The dual price λ* of that budget.
    pub lambda: f64,
    /// The share of fitted two-sided quotes priced within their bid and ask, if there are any.
    pub inside_spread: Option<f64>,
    /// Whether the fit started from an earlier day's θ.
    pub warm_start: bool,
    /// Solver iterations.
    pub steps: u32,
    /// Static arbitrage found in the surface. The spline model publishes none.
    pub violations: Violations,
}

impl Quality {
    /// Rectified quotes over quotes that entered the fit; zero if none did.
    pub fn rectified_fraction(&self) -> f64 {
        f64::from(self.rectified) / f64::from(self.fitted.max(1))
    }
}
