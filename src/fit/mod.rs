//! From a day's chain and yesterday's θ to a surface, its flags and a new θ.
//!
//! Each stage takes what the last one gave and returns a value of its own: the screened chain, its carry, the fitted
//! smiles, the verdicts on its quotes, and a review of the whole.

mod carry;
mod fitted;
mod flag;
#[doc(hidden)]
pub mod kernel;
mod memory;
pub(crate) mod model;
pub(crate) mod network;
mod next_day;
mod nodes;
mod paper;
mod publish;
mod review;
mod robust;
mod screen;
mod settings;
mod spline;
mod start;
mod tuning;
mod verdicts;

use jiff::civil::Date;

pub use flag::{Flag, Reason, Verdict};
pub use memory::Memory;
pub(crate) use memory::{Parameters, Theta};
use review::Review;
use screen::Screened;
pub(crate) use screen::{Digest, MOST_WORDS};
pub use settings::{Budget, Constraints, Settings, Training};

use crate::{
    market::{Chain, Market, Symbol},
    surface::{Cause, Model, Status, Surface},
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
    let standard = market.standardise(chain);
    let chain = &*standard.chain;
    let day = Day::new(chain.underlying, chain.quote_date, &standard.market, memory, settings);
    let digest = memory.digest.as_ref().filter(|digest| day.age(digest.quote_date).is_some());
    let screened = screen::screen(chain, day.market, standard.kind, digest);
    let (rejections, feed_spot) = (screened.rejections.clone(), screened.feed_spot);
    let unfitted = |cause| {
        let (flags, quality) = verdicts::reject_all(chain, &rejections);
        let surface = day.carried(Surface { quality, revision: chain.revision, ..day.failed(cause) }, feed_spot);
        Outcome { surface, flags, memory: memory.clone() }
    };
    // In an outage yesterday's surface is better than a fit, and a fit is better than nothing.
    let outage = review::is_outage(&screened).then(|| unfitted(Cause::ThinMarket));
    let carried = outage.filter(|outcome| outcome.surface.status == Status::Carried);
    let outcome = carried.unwrap_or_else(|| day.fit(chain, screened).unwrap_or_else(unfitted));
    Outcome { flags: verdicts::as_quoted(outcome.flags, |contract| standard.quoted(contract)), ..outcome }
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
    let market = market.of(underlying);
    let day = Day::new(underlying, quote_date, &market, memory, settings);
    Outcome { surface: day.carried(day.failed(cause), None), flags: Vec::new(), memory: memory.clone() }
}

/// A chain as the paper's models see it.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub fn sample(chain: &Chain, market: &Market) -> Option<model::Sample> {
    let standard = market.standardise(chain);
    let screened = screen::screen(&standard.chain, &standard.market, standard.kind, None);
    let (screened, carry, fitted) = start::fit(screened, &standard.market.calendar, None, &Settings::default()).ok()?;
    Some(paper::sample(&standard.chain, &screened, carry.spot, &fitted))
}

/// One underlying's day, and what it remembers of earlier ones.
struct Day<'a> {
    underlying: Symbol,
    date: Date,
    market: &'a Market,
    memory: &'a Memory,
    settings: &'a Settings,
}

impl<'a> Day<'a> {
    fn new(underlying: Symbol, date: Date, market: &'a Market, memory: &'a Memory, settings: &'a Settings) -> Self {
        Self { underlying, date, market, memory, settings }
    }

    fn fit(&self, chain: &Chain, screened: Screened) -> Result<Outcome, Cause> {
        let Self { market, memory, settings, .. } = *self;
        let theta = memory.theta.as_ref().filter(|theta| self.age(theta.surface.quote_date).is_some());
        let fresh = theta.map(|theta| &theta.surface);
        let degraded = memory.degraded.as_ref().filter(|surface| self.age(surface.quote_date).is_some());
        // A day that was doubted only for where or when the market stood is still the best guide to its shape,
        // and the band must learn from the nights that surprised it.
        let is_well_fitted = |surface: &&Surface| {
            matches!(surface.cause, Some(Cause::UnexplainedJump | Cause::SpotMismatch | Cause::BeforeClose))
        };
        let yesterday = degraded.filter(is_well_fitted).or(fresh);

        let (screened, carry, fitted) = match settings.model {
            Model::Spline => start::fit(screened, &market.calendar, yesterday, settings)?,
            Model::Other => return Err(Cause::FitError),
            _ => {
                let spline_start = yesterday.filter(|surface| surface.model == Model::Spline);
                let (screened, carry, spline) =
                    start::fit(screened, &market.calendar, spline_start, &Settings::default())?;
                let sample = paper::sample(chain, &screened, carry.spot, &spline);
                let fitted = paper::fit(&sample, &screened, spline, theta, settings)?;
                (screened, carry, fitted)
            }
        };
        let verdicts = verdicts::judge(chain, &screened, carry.spot, &fitted);
        let blank = Surface { revision: chain.revision, ..self.failed(Cause::FitError) };
        let surface = publish::surface(blank, &screened, &carry, &fitted, &verdicts);
        let mut surface =
            surface.and_then(|surface| next_day::prepare(surface, yesterday, market)).ok_or(Cause::FitError)?;

        let review = Review {
            chain: &screened,
            carry: &carry,
            fitted: &fitted,
            misses: &review::misses(&screened, &fitted),
            surface: &surface,
            fresh,
            degraded,
            market,
            settings,
        };
        let (doubt, digest) = (review.doubt(), Some(screened.digest));
        let memory = if doubt.is_some() {
            (surface.status, surface.cause) = (Status::Degraded, doubt);
            Memory { theta: memory.theta.clone(), degraded: Some(surface.clone()), digest }
        } else {
            Memory {
                theta: Some(Theta { surface: surface.clone(), parameters: fitted.parameters }),
                degraded: None,
                digest,
            }
        };
        Ok(Outcome { surface, flags: verdicts.flags, memory })
    }

    /// A surface with the day's identity and nothing to look up.
    fn failed(&self, cause: Cause) -> Surface {
        next_day::failed(self.underlying, self.date, cause, self.market, self.settings)
    }

    /// The newest surface that can be rolled to this day in place of `failed`, or else that.
    fn carried(&self, failed: Surface, spot: Option<f64>) -> Surface {
        let mut remembered = self.memory.degraded.iter().chain(self.memory.theta.as_ref().map(|theta| &theta.surface));
        let carried =
            remembered.find_map(|last| next_day::carried(&failed, last, self.age(last.quote_date)?, spot, self.market));
        carried.unwrap_or(failed)
    }

    /// The trading days since an earlier date, if what it left is still young enough to use.
    fn age(&self, earlier: Date) -> Option<u32> {
        let most = self.settings.max_age;
        let days = self.market.calendar.trading_days(earlier, self.date).take(most as usize + 1).count();
        Some((days as u32).max(1)).filter(|&age| earlier < self.date && age <= most)
    }
}
