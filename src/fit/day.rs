//! One chain through screening and a model, to a judged surface.

use super::{
    Budget, Flag, Parameters, Settings, Theta,
    book::{Book, Kind},
    judge::{Finding, judge},
    kernel,
    model::{Answer, Observation, Sample, Term},
    network, next_day, publish,
    screen::Rejection,
    spline::{self, Solver},
};
use crate::{
    market::{Chain, Market, black},
    surface::{Cause, Model, Quality, Smile, Status, Surface},
};

/// Fewer priced quotes than this make no surface.
const LEAST_QUOTES: usize = 3;

/// More expiries than this are refused: time and the message's size grow with them.
const MOST_EXPIRIES: usize = 256;

/// Past this share of outliers, nothing says that the believed quotes are the right ones.
const MOST_OUTLIERS: f64 = 0.5;

/// A screened chain with its conventions.
pub(super) struct Day<'a> {
    pub chain: &'a Chain,
    pub market: &'a Market,
    pub book: Book,
    pub rejections: Vec<Rejection>,
}

pub(super) struct Fitted {
    pub surface: Surface,
    pub flags: Vec<Flag>,
    pub parameters: Parameters,
}

impl Day<'_> {
    /// The quotes that give a price or a volatility, rather than a bound.
    pub fn priced(&self) -> usize {
        let entries = self.book.slices.iter().flat_map(|slice| &slice.entries);
        entries.filter(|entry| entry.is_priced() || entry.kind == Kind::Volatility).count()
    }

    /// Fits the day. `blank` is its failed surface, which gives the identity.
    pub fn fit(&self, blank: Surface, yesterday: Option<&Theta>, settings: &Settings) -> Result<Fitted, Cause> {
        let mut solver = self.solve(yesterday, settings)?;
        let by_spline = spline_findings(&solver);
        let (answer, findings) = match settings.model {
            Model::Spline => {
                let smiles = solver.shapes().ok_or(Cause::FitError)?;
                let (delta, lambda, steps, warm_start) =
                    (solver.knot.delta, solver.knot.lambda, solver.steps, solver.is_warm());
                (
                    Answer {
                        smiles,
                        rectified: Vec::new(),
                        delta,
                        lambda,
                        steps,
                        warm_start,
                        parameters: Parameters::None,
                    },
                    by_spline,
                )
            }
            Model::Other => return Err(Cause::FitError),
            model => {
                let sample = self.sample(&solver);
                let fit = if model == Model::Network { network::fit } else { kernel::fit };
                let answer = fit(&sample, yesterday, settings)?;
                let findings = model_findings(&solver.book, &answer, by_spline).ok_or(Cause::FitError)?;
                (answer, findings)
            }
        };
        let judgement = judge(self.chain, &solver.book, &self.rejections, |slice, entry| findings[slice][entry]);
        let Answer { smiles, delta, lambda, steps, warm_start, parameters, .. } = answer;
        let surface = publish::fitted(blank, &solver.book, smiles, &judgement.quoted_strikes, self.market);
        let surface =
            surface.and_then(|surface| next_day::prepare(surface, yesterday.map(|theta| &theta.surface), self.market));
        let mut surface = surface.filter(|_| delta.is_finite() && lambda.is_finite()).ok_or(Cause::FitError)?;
        surface.quality = Quality { delta, lambda, steps, warm_start, ..judgement.quality };
        if settings.model != Model::Spline {
            surface.calendar_floor = false;
            surface.quality.violations = surface.violations();
        }
        // A budget that the user fixed is spent whatever the quotes, so its share says nothing of them.
        let automatic = matches!(settings.budget, Budget::Automatic(_));
        if automatic && surface.quality.rectified_fraction() > MOST_OUTLIERS {
            (surface.status, surface.cause) = (Status::Degraded, Some(Cause::TooManyOutliers));
        } else if solver.stiffened && settings.model == Model::Spline {
            (surface.status, surface.cause) = (Status::Degraded, Some(Cause::Arbitrage));
        }
        Ok(Fitted { surface, flags: judgement.flags, parameters })
    }

    /// The spline's fit. Every model takes its forwards and early-exercise premiums from it.
    pub fn solve(&self, yesterday: Option<&Theta>, settings: &Settings) -> Result<Solver, Cause> {
        if self.priced() < LEAST_QUOTES {
            return Err(Cause::TooFewQuotes);
        }
        if self.book.slices.len() > MOST_EXPIRIES {
            return Err(Cause::TooLarge);
        }
        let yesterday = yesterday.map(|theta| &theta.surface);
        match settings.model {
            Model::Spline => spline::fit(&self.book, yesterday, settings),
            _ => spline::fit(
                &self.book,
                yesterday.filter(|surface| surface.model == Model::Spline),
                &Settings::default(),
            ),
        }
    }

    /// The priced quotes as Europeans.
    pub fn sample(&self, solver: &Solver) -> Sample {
        let book = &solver.book;
        let mut observations = Vec::new();
        for (term, (slice, marks)) in book.slices.iter().zip(&solver.marks).enumerate() {
            for (entry, mark) in slice.entries.iter().zip(&marks.quotes).filter(|(entry, _)| entry.is_priced()) {
                let contract = crate::market::Contract {
                    option_type: entry.option_type,
                    ..self.chain.quotes()[entry.quote as usize].contract
                };
                let price = entry.european_price();
                let width =
                    black::implied_width(entry.option_type, slice.forward, contract.strike, price / slice.discount);
                let vol = width.map(|width| width / slice.years.sqrt());
                observations.push(Observation { contract, term, price, vol, half_spread: mark.unit });
            }
        }
        let terms = book.slices.iter().map(|slice| Term {
            years: slice.years,
            forward: slice.forward,
            discount: slice.discount,
        });
        Sample { spot: book.spot, terms: terms.collect(), observations }
    }
}

fn spline_findings(solver: &Solver) -> Vec<Vec<Finding>> {
    let mut residuals = solver.residuals.iter().enumerate();
    let by_slice = solver.book.slices.iter().zip(&solver.marks).map(|(slice, marks)| {
        let findings =
            slice.entries.iter().zip(&marks.quotes).zip(&mut residuals).map(|((entry, mark), (at, &residual))| {
                Finding {
                    price: mark.price,
                    log_vol: marks.log_vols[entry.strike as usize],
                    unit: mark.unit,
                    rectified: solver.knot.rectifies(at, residual),
                }
            });
        findings.collect()
    });
    by_slice.collect()
}

/// The spline's findings, with the prices and verdicts of another model in their place.
fn model_findings(book: &Book, answer: &Answer, mut findings: Vec<Vec<Finding>>) -> Option<Vec<Vec<Finding>>> {
    let mut verdicts = answer.rectified.iter();
    for ((slice, shape), findings) in book.slices.iter().zip(&answer.smiles).zip(&mut findings) {
        let smile = Smile::new(slice.years, shape.clone()).ok()?;
        for (entry, finding) in slice.entries.iter().zip(findings) {
            let strike = slice.strike_of(entry);
            let width = smile.jet((strike / slice.forward).ln()).value.sqrt();
            finding.price =
                (1.0 + entry.premium) * slice.discount * black::price(entry.option_type, slice.forward, strike, width);
            finding.log_vol = (width / slice.years.sqrt()).ln();
            finding.rectified = entry.is_priced() && *verdicts.next()?;
        }
    }
    Some(findings)
}
