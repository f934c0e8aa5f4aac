//! What is known of one expiry's carry.

use super::Premiums;
use crate::{
    fit::{
        screen::{Entry, Kind, Slice},
        tuning::carry as tuned,
    },
    market::{black, vector},
};

/// A forward or a spot, with the standard error of its logarithm.
#[derive(Debug, Clone, Copy)]
pub(in crate::fit) struct Estimate {
    pub value: f64,
    pub error: f64,
    /// How many put-call pairs agree with it.
    pub support: usize,
}

/// One expiry's carry.
#[derive(Debug, Clone)]
pub(in crate::fit) struct Term {
    pub forward: Estimate,
    pub discount: f64,
    /// ln(F / S) as the rate, the dividends and a steady yield alone would have it.
    pub expected_growth: f64,
    /// False if its own pairs gave a forward that its neighbours contradict.
    pub is_sound: bool,
    /// The at-the-money volatility, roughly.
    pub level: f64,
    pub premiums: Premiums,
}

impl Term {
    /// A quote's price less its early-exercise premium.
    pub fn european_price(&self, slice: &Slice, entry: &Entry) -> f64 {
        entry.price / (1.0 + self.premiums.of(slice, entry).share_at_forward(self.forward.value))
    }

    /// The ln σ of a live quote, and its half-spread in the same unit; `None` if it says nothing of σ.
    pub fn log_vol(&self, slice: &Slice, entry: &Entry) -> Option<(f64, f64)> {
        if entry.kind == Kind::Volatility {
            return Some((entry.price.ln(), 0.0));
        }
        let (strike, forward, price) = (slice.strike_of(entry), self.forward.value, self.european_price(slice, entry));
        let width = black::implied_width(entry.option_type, forward, strike, price / self.discount)?;
        let log_vega = vector::black_terms(forward, strike, vector::ln(strike / forward), width).log_vega;
        let error = (entry.half_spread + tuned::PREMIUM_IN_VOL * (entry.price - price)) / (self.discount * log_vega);
        let vol = width / slice.years.sqrt();
        (error < tuned::VAGUEST && tuned::LEVELS.contains(&vol)).then(|| (vector::ln(vol), error))
    }
}
