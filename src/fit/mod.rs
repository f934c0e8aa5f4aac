//! From a day's chain and yesterday's θ to a surface, its flags and a new θ.

mod flag;
#[doc(hidden)]
pub mod kernel;
mod model;
pub(crate) mod network;
mod settings;
mod theta;

use jiff::civil::Date;

pub use flag::{Flag, Reason, Verdict};
pub use settings::{Budget, Constraints, Settings, Training};
pub use theta::Memory;
pub(crate) use theta::{Parameters, Theta};

use crate::{
    market::{Chain, Market, Symbol},
    surface::{Cause, Quality, RollRule, Status, Surface},
};

/// What a day gives.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// The surface to publish. Its status says whether it was fitted, carried or failed.
    pub surface: Surface,
    /// Every quote that was not believed, in chain order.
    pub flags: Vec<Flag>,
    /// What to pass to the next day.
    pub memory: Memory,
}

/// Fits a chain, starting from `memory`. The same inputs always give the same outcome.
pub fn fit(chain: &Chain, market: &Market, memory: &Memory, settings: &Settings) -> Outcome {
    let mut outcome = carry(chain.underlying, chain.quote_date, Cause::FitError, market, memory, settings);
    outcome.surface.revision = chain.revision;
    outcome
}

/// The outcome of a day without a fit: the last surface rolled to it, or a failed one.
pub fn carry(
    underlying: Symbol,
    quote_date: Date,
    cause: Cause,
    market: &Market,
    memory: &Memory,
    settings: &Settings,
) -> Outcome {
    let valid_for = market.calendar.next_trading_day(quote_date);
    let surface = Surface {
        underlying,
        quote_date,
        revision: 0,
        valid_for,
        status: Status::Failed,
        cause: Some(cause),
        age: 0,
        model: settings.model,
        quality: Quality::default(),
        as_of: market.calendar.close_on(quote_date),
        valid_until: market.calendar.close_on(valid_for),
        time_zone: market.calendar.time_zone.clone(),
        close: market.calendar.close,
        roots: Vec::new(),
        spot: None,
        dividends: Vec::new(),
        expiries: Vec::new(),
        calendar_floor: true,
        roll_rule: RollRule { stickiness: 1.0, narrowing: 0.0 },
    };
    Outcome { surface, flags: Vec::new(), memory: memory.clone() }
}
