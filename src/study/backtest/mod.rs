//! Models compared on a history by the paper's two protocols.
//!
//! Chains are taken a window at a time and their fits spread over the current thread pool.
//! Between windows only each underlying's last surfaces and five numbers per fit are kept.

mod reference;
mod score;
mod smoothing;
mod table;

use std::{collections::BTreeMap, sync::Arc};

use rayon::prelude::*;
pub use reference::Fault;
pub(super) use reference::Reference;
use score::Score;
pub use score::Spread;
pub(super) use score::mean;
use serde::Serialize;

use crate::{
    fit::{self, Memory, Outcome, Settings},
    market::{Chain, Symbol},
    pipeline::Rules,
    surface::{Model, Surface},
};

/// A window closes at this many quotes or chains: enough work for every core, in tens of megabytes.
const WINDOW_QUOTES: usize = 200_000;
const WINDOW_CHAINS: usize = 64;

/// How a fit is put to the test.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Protocol {
    /// Fit four fifths of each chain from cold, and score the rest
    Split,
    /// Fit each chain from the day before's θ, and score the next trading day
    NextDay,
}

/// One way of drawing a surface.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Entrant {
    /// A model that `fit` offers.
    Model(Model),
    /// A robust smoothing spline through each expiry, on the default model's forwards and with its roll.
    Smoothing,
}

impl Entrant {
    /// Its name on the command line and in reports.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Model(model) => model.as_str(),
            Self::Smoothing => "smoothing",
        }
    }
}

impl Serialize for Entrant {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

/// What to compare.
#[derive(Debug, Clone)]
pub struct Plan {
    /// The models, each with the other settings of the underlying.
    pub models: Vec<Entrant>,
    /// The protocols.
    pub protocols: Vec<Protocol>,
    /// Random splits of each chain.
    pub splits: u64,
    /// The shares of fitted quotes to corrupt. Scored quotes never are.
    pub corruption: Vec<f64>,
    /// What corruption does.
    pub fault: Fault,
    /// The seed of the splits and the corruption, which are the same for every model.
    pub seed: u64,
}

/// The result of a backtest.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Report {
    /// The version of this layout as JSON.
    pub version: u32,
    /// The chains that were used.
    pub chains: usize,
    /// The chains too poor to score anything against.
    pub skipped_chains: usize,
    /// What corruption did.
    pub fault: Fault,
    /// By protocol, corruption and model; none where nothing could be scored.
    pub rows: Vec<Row>,
}

/// One model under one protocol and share of corruption. Shares are means over fits.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Row {
    /// The protocol.
    pub protocol: Protocol,
    /// The share of quotes corrupted.
    pub corruption: f64,
    /// The model.
    pub model: Entrant,
    /// The fits scored.
    pub fits: usize,
    /// Those of them that gave no surface.
    pub failed: usize,
    /// The mean absolute percentage error in volatility, as a share.
    pub mape: Spread,
    /// The paper's roughness ∇Ŝ, over the fits that gave a surface.
    pub surface_gradient: Option<Spread>,
    /// The share of two-sided quotes priced within their bid and ask.
    pub inside_spread: Option<f64>,
    /// The share of quotes within the surface's error band.
    pub inside_band: f64,
    /// The share of fitted quotes that were rectified.
    pub rectified: f64,
    /// On the next day, the score that the service gives itself: the distance in volatility from yesterday's
    /// surface, rolled, to the day's own.
    pub roll_error: Option<f64>,
    /// The share of those points at which the rolled band held.
    pub band_held: Option<f64>,
}

/// The indices of a share of corruption and of a model in the plan.
type Variant = (usize, usize);

/// What a variant remembers of an underlying under the next-day protocol.
#[derive(Default)]
struct Track {
    memory: Memory,
    surface: Option<Surface>,
}

/// A backtest under way. Its report does not depend on the number of threads.
pub struct Backtest {
    bench: Bench,
    window: Vec<Chain>,
    tracks: BTreeMap<(Symbol, Variant), Track>,
    scores: BTreeMap<(Protocol, Variant), Vec<Score>>,
    chains: usize,
    skipped_chains: usize,
}

struct Bench {
    plan: Plan,
    rules: Arc<Rules>,
    progress: Box<dyn Fn(u64) + Send + Sync>,
}

impl Plan {
    /// The fits that each chain takes.
    pub fn fits_per_chain(&self) -> u64 {
        let fits = |protocol: &Protocol| if *protocol == Protocol::Split { self.splits } else { 1 };
        (self.models.len() * self.corruption.len()) as u64 * self.protocols.iter().map(fits).sum::<u64>()
    }

    fn variants(&self, protocol: Protocol) -> impl Iterator<Item = Variant> {
        let shares = if self.protocols.contains(&protocol) { self.corruption.len() } else { 0 };
        (0..shares).flat_map(|share| (0..self.models.len()).map(move |model| (share, model)))
    }
}

impl Backtest {
    /// `progress` is told of each number of fits done with.
    pub fn new(plan: Plan, rules: Arc<Rules>, progress: impl Fn(u64) + Send + Sync + 'static) -> Self {
        let bench = Bench { plan, rules, progress: Box::new(progress) };
        Self {
            bench,
            window: Vec::new(),
            tracks: BTreeMap::new(),
            scores: BTreeMap::new(),
            chains: 0,
            skipped_chains: 0,
        }
    }

    /// Takes the next chain, in order of date and underlying. A restatement replaces the one before.
    pub fn push(&mut self, chain: Chain) {
        let restated = |last: &mut Chain| (last.underlying, last.quote_date) == (chain.underlying, chain.quote_date);
        if self.window.pop_if(restated).is_some() {
            (self.bench.progress)(self.bench.plan.fits_per_chain());
        } else if self.window.len() >= WINDOW_CHAINS
            || self.window.iter().map(|chain| chain.quotes().len()).sum::<usize>() >= WINDOW_QUOTES
        {
            self.run_window();
        }
        self.window.push(chain);
    }

    /// Scores what is left, and sums up.
    pub fn finish(mut self) -> Report {
        self.run_window();
        let plan = &self.bench.plan;
        let row = |(&(protocol, (share, model)), scores): (&(Protocol, Variant), &Vec<Score>)| {
            Some(Row {
                protocol,
                corruption: plan.corruption[share],
                model: plan.models[model],
                fits: scores.len(),
                failed: scores.iter().filter(|score| score.gradient.is_none()).count(),
                mape: Spread::of(scores.iter().map(|score| score.mape))?,
                surface_gradient: Spread::of(scores.iter().filter_map(|score| score.gradient)),
                inside_spread: mean(scores.iter().filter_map(|score| score.inside_spread)),
                inside_band: mean(scores.iter().map(|score| score.inside_band))?,
                rectified: mean(scores.iter().map(|score| score.rectified))?,
                roll_error: mean(scores.iter().filter_map(|score| Some(score.own?.error))),
                band_held: mean(scores.iter().filter_map(|score| Some(score.own?.band_held))),
            })
        };
        let rows = self.scores.iter().filter_map(row).collect();
        Report { version: 1, chains: self.chains, skipped_chains: self.skipped_chains, fault: plan.fault, rows }
    }

    fn run_window(&mut self) {
        let (bench, taken) = (&self.bench, self.window.len());
        let days: Vec<Reference> = (self.window.par_drain(..))
            .filter_map(|chain| {
                let profile = bench.rules.profile(chain.underlying);
                Reference::new(chain, &profile.market).filter(|day| day.targets().next().is_some())
            })
            .collect();
        self.chains += days.len();
        self.skipped_chains += taken - days.len();
        (bench.progress)((taken - days.len()) as u64 * bench.plan.fits_per_chain());

        let variants =
            |protocol| days.iter().flat_map(move |day| bench.plan.variants(protocol).map(move |of| (day, of)));
        let splits: Vec<_> = variants(Protocol::Split)
            .flat_map(|(day, of)| (0..bench.plan.splits).map(move |trial| (day, of, trial)))
            .collect();
        // A track's days must run in order, so each is one job.
        let mut runs: BTreeMap<(Symbol, Variant), (Track, Vec<&Reference>)> = BTreeMap::new();
        for (day, variant) in variants(Protocol::NextDay) {
            let key = (day.chain.underlying, variant);
            runs.entry(key).or_insert_with(|| (self.tracks.remove(&key).unwrap_or_default(), Vec::new())).1.push(day);
        }
        let (next_days, splits): (Vec<_>, Vec<_>) = rayon::join(
            || {
                let run = |(&(_, variant), (track, days)): (&(Symbol, Variant), &mut (Track, Vec<&Reference>))| {
                    let scores = days.iter().filter_map(|day| bench.next_day(track, day, variant));
                    scores.map(|score| ((Protocol::NextDay, variant), score)).collect::<Vec<_>>()
                };
                runs.par_iter_mut().flat_map_iter(run).collect()
            },
            || {
                let run = |(day, variant, trial)| Some(((Protocol::Split, variant), bench.split(day, variant, trial)?));
                splits.into_par_iter().with_max_len(1).filter_map(run).collect()
            },
        );
        self.tracks.extend(runs.into_iter().map(|(key, (track, _))| (key, track)));
        for (key, score) in next_days.into_iter().chain(splits) {
            self.scores.entry(key).or_default().push(score);
        }
    }
}

impl Bench {
    fn split(&self, day: &Reference, variant: Variant, trial: u64) -> Option<Score> {
        let seed = day.seed(self.plan.seed, trial);
        let held = day.held_out(seed);
        let surface = self.fit(day, variant, seed, &held, &Memory::default()).surface;
        Score::new(&surface, day.targets().filter(|&(at, ..)| held[at]).map(|(_, quote, vol)| (quote, vol)))
    }

    /// Scores the track's surface on `day`, if that is the day it was made for, and then fits `day`.
    fn next_day(&self, track: &mut Track, day: &Reference, variant: Variant) -> Option<Score> {
        let date = day.chain.quote_date;
        let score = track.surface.take().filter(|surface| date <= surface.valid_for).and_then(|surface| {
            let rolled = surface.roll(date, Some(day.sample.spot)).unwrap_or(surface);
            Score::new(&rolled, day.targets().map(|(_, quote, vol)| (quote, vol)))
        });
        let outcome = self.fit(day, variant, day.seed(self.plan.seed, u64::MAX), &[], &track.memory);
        let score = score.map(|score| Score { own: outcome.surface.roll_score, ..score });
        *track = Track { memory: outcome.memory, surface: Some(outcome.surface) };
        score
    }

    fn fit(&self, day: &Reference, (share, model): Variant, seed: u64, held: &[bool], memory: &Memory) -> Outcome {
        let (mut chain, _) = day.corrupted(self.plan.fault, self.plan.corruption[share], seed);
        let mut held = held.iter();
        chain.quotes.retain(|_| held.next() != Some(&true));
        let profile = self.rules.profile(chain.underlying);
        let entrant = self.plan.models[model];
        let model = if let Entrant::Model(model) = entrant { model } else { Model::Spline };
        let mut outcome = fit::fit(&chain, &profile.market, memory, &Settings { model, ..profile.settings.clone() });
        if let Some(sample) = (entrant == Entrant::Smoothing).then(|| fit::sample(&chain, &profile.market)).flatten() {
            outcome.surface = smoothing::smooth(outcome.surface, &sample);
        }
        (self.progress)(1);
        outcome
    }
}
