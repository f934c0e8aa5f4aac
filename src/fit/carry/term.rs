//! What is known of one expiry's carry.

use super::Premiums;
use crate::{
    fit::{
        screen::{Entry, Kind, Slice},
        tuning::carry as tuned,
    },
    market::{OptionType, black, rough},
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
    pub fn european_price(&self, entry: &Entry) -> f64 {
        entry.price / (1.0 + self.premiums.share_at_forward(entry, self.forward.value))
    }

    /// What a live quote's volatility is to be read from; `None` if it plainly says nothing of σ.
    pub fn candidate(&self, slice: &Slice, entry: &Entry) -> Option<Candidate> {
        let (strike, forward) = (slice.strike_of(entry), self.forward.value);
        if entry.kind == Kind::Volatility {
            let time_value = black::price(
                OptionType::out_of_the_money(forward, strike),
                forward,
                strike,
                entry.price * slice.years.sqrt(),
            );
            return (time_value > 0.0).then_some(Candidate { strike, time_value, error: 0.0 });
        }
        let price = self.european_price(entry);
        let time_value = price / self.discount - black::intrinsic(entry.option_type, forward, strike);
        let error = (entry.half_spread + tuned::PREMIUM_IN_VOL * (entry.price - price)) / self.discount;
        let tells = error < tuned::VAGUEST_PRICE * time_value && time_value < forward.min(strike);
        tells.then_some(Candidate { strike, time_value, error })
    }

    /// The ln σ of each candidate, to three digits, and its error in the same unit; `None` if it is vague or absurd.
    pub fn log_vols(&self, slice: &Slice, candidates: &[Candidate]) -> impl Iterator<Item = Option<(f64, f64)>> {
        let options: Vec<_> = candidates.iter().map(|candidate| (candidate.strike, candidate.time_value)).collect();
        let (log_root_years, range) = (0.5 * slice.years.ln(), tuned::LEVELS.start.ln()..tuned::LEVELS.end.ln());
        let widths = rough::log_widths(self.forward.value, &options).into_iter();
        widths.zip(candidates).map(move |((log_width, log_vega), candidate)| {
            let (log_vol, error) = (log_width - log_root_years, candidate.error / log_vega);
            (error < tuned::VAGUEST && range.contains(&log_vol)).then_some((log_vol, error))
        })
    }
}

/// A quote as an undiscounted European time value, with the error of that.
#[derive(Debug, Clone, Copy)]
pub(in crate::fit) struct Candidate {
    strike: f64,
    time_value: f64,
    error: f64,
}
