//! From a day's chain and yesterday's θ to a surface, its flags and a new θ.

mod book;
mod day;
mod drawing;
mod exercise;
mod flag;
mod forwards;
mod judge;
#[doc(hidden)]
pub mod kernel;
mod levels;
pub(crate) mod model;
pub(crate) mod network;
mod next_day;
mod parity;
mod publish;
mod robust;
mod screen;
mod settings;
mod spline;
mod theta;

use jiff::civil::Date;

use day::{Day, Fitted};
pub use flag::{Flag, Reason, Verdict};
pub use settings::{Budget, Constraints, Settings, Training};
pub use theta::Memory;
pub(crate) use theta::{Parameters, Theta};

use crate::{
    market::{Chain, Market, Symbol},
    surface::{Cause, Status, Surface},
};

/// A chain with prices for less than this share of its live contracts is an outage, not a market.
const LEAST_PRICED_SHARE: f64 = 0.2;

/// A chain with less than this share of yesterday's quotes has lost most of itself on the way.
const LEAST_SHARE_OF_YESTERDAY: f64 = 0.25;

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
    let (book, rejections) = screen::screen(chain, market);
    let day = Day { chain, market, book, rejections };
    let blank = |cause| Surface {
        revision: chain.revision,
        ..next_day::failed(chain.underlying, chain.quote_date, cause, market, settings)
    };
    let unfitted = |cause| {
        let (flags, quality) = judge::reject_all(chain, &day.rejections);
        let surface =
            carried_or_failed(Surface { quality, ..blank(cause) }, day.book.feed_spot, market, memory, settings);
        Outcome { surface, flags, memory: memory.clone() }
    };

    let outage = is_outage(&day);
    if let Some(outcome) =
        outage.then(|| unfitted(Cause::ThinMarket)).filter(|outcome| outcome.surface.status == Status::Carried)
    {
        return outcome;
    }
    let yesterday =
        memory.theta.as_ref().filter(|theta| age(&theta.surface, chain.quote_date, market, settings).is_some());
    let Fitted { mut surface, flags, parameters } = match day.fit(blank(Cause::FitError), yesterday, settings) {
        Ok(fitted) => fitted,
        Err(cause) => return unfitted(cause),
    };
    let usual = yesterday.map_or(0, |theta| theta.surface.quality.fitted);
    if outage || f64::from(surface.quality.fitted) < LEAST_SHARE_OF_YESTERDAY * f64::from(usual) {
        (surface.status, surface.cause) = (Status::Degraded, Some(Cause::ThinMarket));
    }
    let memory = match surface.status {
        Status::Fresh => Memory { theta: Some(Theta { surface: surface.clone(), parameters }), degraded: None },
        _ => Memory { theta: memory.theta.clone(), degraded: Some(surface.clone()) },
    };
    Outcome { surface, flags, memory }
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
    let blank = next_day::failed(underlying, quote_date, cause, market, settings);
    Outcome {
        surface: carried_or_failed(blank, None, market, memory, settings),
        flags: Vec::new(),
        memory: memory.clone(),
    }
}

/// A chain as the paper's models see it.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub fn sample(chain: &Chain, market: &Market) -> Option<model::Sample> {
    let (book, rejections) = screen::screen(chain, market);
    let day = Day { chain, market, book, rejections };
    Some(day.sample(&day.solve(None, &Settings::default()).ok()?))
}

fn is_outage(day: &Day<'_>) -> bool {
    let unquoted = day
        .rejections
        .iter()
        .filter(|(_, reason)| matches!(reason, Reason::NoBid | Reason::Crossed | Reason::InvalidNumber));
    let live = unquoted.count() + day.book.slices.iter().map(|slice| slice.entries.len()).sum::<usize>();
    (day.priced() as f64) < LEAST_PRICED_SHARE * live as f64
}

fn carried_or_failed(
    failed: Surface,
    spot: Option<f64>,
    market: &Market,
    memory: &Memory,
    settings: &Settings,
) -> Surface {
    let mut remembered = memory.degraded.iter().chain(memory.theta.as_ref().map(|theta| &theta.surface));
    let carried = remembered.find_map(|last| {
        next_day::carried(&failed, last, age(last, failed.quote_date, market, settings)?, spot, market)
    });
    carried.unwrap_or(failed)
}

/// The trading days from an earlier surface to `today`, if it is still young enough to use.
fn age(surface: &Surface, today: Date, market: &Market, settings: &Settings) -> Option<u32> {
    let days = market.calendar.trading_days(surface.quote_date, today).take(settings.max_age as usize + 1).count();
    Some((days as u32).max(1)).filter(|&age| surface.quote_date < today && age <= settings.max_age)
}
