//! What one day's fit hands to the next.

use super::screen::Digest;
use crate::{market::Contract, surface::Surface};

/// The θ of a fresh fit, from which a later day starts.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Theta {
    /// The fresh surface. It is the spline's whole θ: smiles in moneyness, and the carry.
    pub surface: Surface,
    pub parameters: Parameters,
}

/// The part of θ that a surface does not hold.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) enum Parameters {
    #[default]
    None,
    /// The kernel's coefficient of each contract, in chain order.
    Kernel(Vec<(Contract, f64)>),
    /// The network's weights, with a name for the architecture that they belong to.
    Network { architecture: String, weights: Vec<f64> },
}

/// All that is remembered of an underlying from one day to the next. The default is a cold start.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Memory {
    /// From the last fresh day, so that a bad day never becomes a warm start.
    pub(crate) theta: Option<Theta>,
    /// A degraded surface newer than `theta`, which is carried in its place.
    pub(crate) degraded: Option<Surface>,
    /// Of the last chain that was fitted, whatever its status.
    pub(crate) digest: Option<Digest>,
}
