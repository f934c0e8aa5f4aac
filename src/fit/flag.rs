//! The record of a quote that was not believed.

use crate::{market::Contract, named::named_enum};

named_enum! {
    /// At which stage a quote was disbelieved.
    pub enum Verdict {
        /// It did not enter the fit.
        Rejected = "rejected",
        /// The fit moved it onto the surface.
        Rectified = "rectified",
    }
}

named_enum! {
    /// What was wrong with a quote.
    pub enum Reason {
        /// A price or strike is negative, not a number or absurdly large, or the strike is zero.
        InvalidNumber = "invalid_number",
        /// There is no bid, and no ask that could bound the volatility.
        NoBid = "no_bid",
        /// The bid is above the ask.
        Crossed = "crossed",
        /// The contract has expired, or does within minutes.
        Expired = "expired",
        /// The contract expires more than fifty years ahead.
        TooDistant = "too_distant",
        /// A corporate action changed what the contract delivers.
        AdjustedContract = "adjusted_contract",
        /// No volatility gives so low a price at this expiry's forward.
        BelowIntrinsic = "below_intrinsic",
        /// No volatility gives so high a price at this expiry's forward.
        AboveMaximum = "above_maximum",
        /// The chain as a whole was not fitted; the surface gives the cause.
        ChainNotFitted = "chain_not_fitted",
        /// Too dear for the surface.
        AboveSurface = "above_surface",
        /// Too cheap for the surface.
        BelowSurface = "below_surface",
        /// A call priced as the put of its strike, or the reverse.
        Swapped = "swapped",
        /// Right but for a factor of ten or a hundred.
        Misscaled = "misscaled",
        /// Priced from an earlier or wrong spot, as its time, the spot sent with it or the next strike shows.
        Stale = "stale",
        /// Off the surface in an expiry that as a whole contradicts its neighbours.
        BadExpiry = "bad_expiry",
        /// A reason that a later release added.
        Other = "other",
        /// Yesterday's quote over again, from a part of the feed that froze.
        Repeated = "repeated",
    }
}

impl Reason {
    /// The stage at which this reason is found.
    pub fn verdict(self) -> Verdict {
        match self {
            Self::InvalidNumber
            | Self::NoBid
            | Self::Crossed
            | Self::Expired
            | Self::TooDistant
            | Self::AdjustedContract
            | Self::ChainNotFitted
            | Self::Other => Verdict::Rejected,
            _ => Verdict::Rectified,
        }
    }
}

/// A quote that was not believed. Every number present is finite; a strike that was not is zero.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Flag {
    /// The option quoted.
    pub contract: Contract,
    /// What was wrong, which also gives the [`Verdict`].
    pub reason: Reason,
    /// The bid as quoted.
    pub bid: Option<f64>,
    /// The ask as quoted.
    pub ask: Option<f64>,
    /// The mid, the settlement, or the only side quoted.
    pub observed_price: Option<f64>,
    /// The European volatility of that price, if it has one.
    pub observed_vol: Option<f64>,
    /// The surface's price, in the contract's own exercise style.
    pub rectified_price: Option<f64>,
    /// The surface's volatility.
    pub rectified_vol: Option<f64>,
    /// Observed less rectified price, in half-spreads with a floor.
    pub miss: Option<f64>,
}
