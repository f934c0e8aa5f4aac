//! The paper's kernel models: its rectified regression, and the two smoothers it is compared with.
//!
//! Each is S(x) = Σ vega · K(x, xⱼ) · θⱼ / Σ vega · K(x, xⱼ), over log time, call-equivalent delta
//! and type. KS has θ = y. 2SKS first drops the volatilities outside Tukey's fences. The
//! rectified model fits θ.

mod smoother;
mod solve;

pub use smoother::{DELTA_BANDWIDTH, TIME_BANDWIDTH};
use smoother::{Field, Smoother};
use solve::Regression;
pub use solve::Solution;

use super::{
    Parameters, Settings, Theta,
    model::{Answer, Sample},
    nodes,
};
use crate::{
    market::{OptionType, black},
    rectify::{DELTA_GRID, Limit, Rectifier, Split, cross_validate, median, quantile, relative_error},
    surface::{Cause, Model, Shape},
};

/// The paper's number of splits in a cross-validation.
const SPLITS: u64 = 5;
/// A smile's nodes are this far apart in d₁, and this many either side of the money.
const NODE_GAP: f64 = 0.2;
const NODES_PER_SIDE: i32 = 15;
/// A quote with no volatility is left out of the fit. That is common deep in the money, so it
/// counts as an outlier only if the surface misses it by more than this many half-spreads.
const SOUND_MISS: f64 = 4.0;
/// Vega relative to the money is floored, so that no row of the matrix sums to zero.
const LEAST_VEGA: f64 = 1e-12;

/// A quote as the kernel sees it.
#[derive(Debug, Clone, Copy)]
pub struct Point {
    /// The index of its expiry.
    pub term: usize,
    /// Call or put.
    pub option_type: OptionType,
    /// The call-equivalent forward delta, at the quote's own volatility.
    pub delta: f64,
    /// The response y.
    pub vol: f64,
    /// The weight: vega per unit of forward.
    pub vega: f64,
    /// In volatility.
    half_spread: f64,
    /// How many times wider than at the money the kernel's misses are here. Delta crowds a
    /// whole wing into one bandwidth.
    coarseness: f64,
    observation: usize,
}

/// A chain as the kernel sees it.
#[derive(Debug, Clone)]
pub struct Design {
    /// The time to each expiry.
    pub years: Vec<f64>,
    /// The quotes that have a volatility.
    pub points: Vec<Point>,
}

pub(super) fn fit(sample: &Sample, yesterday: Option<&Theta>, settings: &Settings) -> Result<Answer, Cause> {
    let mut design = Design::new(sample);
    if design.points.is_empty() {
        return Err(Cause::TooFewQuotes);
    }
    if settings.model == Model::TwoStepKs {
        design.drop_outside_fences();
    }
    let mut answer = Answer {
        smiles: Vec::new(),
        rectified: vec![true; sample.observations.len()],
        delta: 0.0,
        lambda: 0.0,
        steps: 0,
        warm_start: false,
        parameters: Parameters::None,
    };
    design.points.iter().for_each(|point| answer.rectified[point.observation] = false);
    let mut theta: Vec<f64> = design.points.iter().map(|point| point.vol).collect();
    if settings.model == Model::Kernel {
        let remembered = yesterday.and_then(|yesterday| design.recall(sample, yesterday));
        let solution;
        (solution, answer.warm_start) = design.solve(remembered, settings).ok_or(Cause::FitError)?;
        (theta, answer.steps) = (solution.theta, solution.steps);
        (answer.delta, answer.lambda) = (solution.knot.delta, solution.knot.lambda);
        for (point, kept) in design.points.iter().zip(solution.kept) {
            answer.rectified[point.observation] = kept < 0.5;
        }
        let contracts = design.points.iter().map(|point| sample.observations[point.observation].contract);
        let mut by_contract: Vec<_> = contracts.zip(theta.iter().copied()).collect();
        by_contract.sort_by(|a, b| a.0.order(&b.0));
        answer.parameters = Parameters::Kernel(by_contract);
    }
    answer.smiles = design.smiles(&theta);
    let smiles = nodes::evaluable(sample, &answer.smiles)?;
    for (quote, rectified) in sample.observations.iter().zip(&mut answer.rectified) {
        if quote.vol.is_none() {
            let (term, contract) = (sample.terms[quote.term], quote.contract);
            let width = smiles[quote.term].jet((contract.strike / term.forward).ln()).value.sqrt();
            let price = term.discount * black::price(contract.option_type, term.forward, contract.strike, width);
            *rectified = (price - quote.price).abs() > SOUND_MISS * quote.half_spread;
        }
    }
    nodes::set_bands(sample, &mut answer)?;
    Ok(answer)
}

impl Design {
    /// The features of every quote that has a volatility.
    pub fn new(sample: &Sample) -> Self {
        let points = sample.observations.iter().enumerate().filter_map(|(observation, quote)| {
            let (term, vol) = (sample.terms[quote.term], quote.vol?);
            let d1 = black::d1(term.forward, quote.contract.strike, vol * term.years.sqrt());
            let vega = term.years.sqrt() * black::normal_pdf(d1).max(LEAST_VEGA);
            Some(Point {
                term: quote.term,
                option_type: quote.contract.option_type,
                delta: black::normal_cdf(d1),
                vol,
                vega,
                half_spread: quote.half_spread / (term.discount * term.forward * vega),
                coarseness: 1.0 + 0.5 * d1 * d1,
                observation,
            })
        });
        Self { years: sample.terms.iter().map(|term| term.years).collect(), points: points.collect() }
    }

    /// The rectified fit, and whether it started from the `remembered` θ. `None` if there are
    /// no points, the exponent is out of range, or the numbers break down.
    pub fn solve(&self, remembered: Option<Vec<f64>>, settings: &Settings) -> Option<(Solution, bool)> {
        let mut rectifier = Rectifier::new(settings.cost_exponent).ok().filter(|_| !self.points.is_empty())?;
        let limit = settings.budget.limit(0.0, || self.validated_delta(&mut rectifier));
        let pilot = Regression::pilot(&self.years, &self.points, &mut rectifier);
        let regression = Regression::new(&self.points, Smoother::new(&self.years, &self.points));
        // Yesterday's θ is moved to today's level, and is no use if the shape has changed too much.
        let warm = remembered.and_then(|theta| {
            let residuals = regression.residuals(&theta);
            let shift = median(residuals.clone());
            let scale = rectifier.scale(residuals.iter().map(|miss| miss - shift));
            let usable = scale < 2.0 * rectifier.scale(regression.residuals(&pilot));
            usable.then(|| theta.iter().map(|theta| theta + shift).collect())
        });
        let warm_start = warm.is_some();
        let solution = regression.solve(warm.unwrap_or_else(|| pilot.clone()), &pilot, limit, &mut rectifier);
        solution.theta.iter().all(|theta| theta.is_finite()).then_some((solution, warm_start))
    }

    /// The fit by the paper's subgradient method, at r = ½ and for at most `steps` steps.
    pub fn reference(&self, delta: f64, steps: u32) -> Option<Solution> {
        let mut rectifier = Rectifier::new(0.5).ok().filter(|_| !self.points.is_empty())?;
        Some(Regression::new(&self.points, Smoother::new(&self.years, &self.points)).subgradient(
            delta,
            &mut rectifier,
            steps,
        ))
    }

    /// The δ of the paper's grid with the least held-out MAPE.
    fn validated_delta(&self, rectifier: &mut Rectifier) -> Option<f64> {
        let mut prepared: Option<(Split, Vec<Point>, Vec<f64>)> = None;
        cross_validate(self.points.len(), SPLITS, &DELTA_GRID, |split, delta| {
            prepared.take_if(|(earlier, ..)| earlier != split);
            let (_, train, pilot) = prepared.get_or_insert_with(|| {
                let train: Vec<Point> = split.train.iter().map(|&at| self.points[at]).collect();
                let pilot = Regression::pilot(&self.years, &train, rectifier);
                (split.clone(), train, pilot)
            });
            let regression = Regression::new(train, Smoother::new(&self.years, train));
            let theta = regression.solve(pilot.clone(), pilot, Limit::Delta(delta), rectifier).theta;
            let field = weighted_field(&regression.smoother, train, &theta);
            let error = |point: Point| {
                let [sum, mass] = regression.smoother.read(&field, point.term, point.option_type, point.delta);
                if mass > 0.0 { relative_error(sum / mass, point.vol) } else { 1.0 }
            };
            split.test.iter().map(|&at| error(self.points[at])).sum()
        })
    }

    /// Yesterday's θ by contract, and for a new contract yesterday's volatility at its moneyness.
    fn recall(&self, sample: &Sample, yesterday: &Theta) -> Option<Vec<f64>> {
        let known = match &yesterday.parameters {
            Parameters::Kernel(known) => &known[..],
            _ => &[],
        };
        let recall = |point: &Point| {
            let (contract, term) = (sample.observations[point.observation].contract, sample.terms[point.term]);
            match known.binary_search_by(|(other, _)| other.order(&contract)) {
                Ok(at) => Some(known[at].1),
                Err(_) => {
                    let variance = yesterday.surface.variance_at((contract.strike / term.forward).ln(), term.years)?;
                    Some((variance / term.years).sqrt())
                }
            }
        };
        self.points.iter().map(recall).collect()
    }

    /// Keeps the volatilities within one and a half interquartile ranges of the quartiles.
    fn drop_outside_fences(&mut self) {
        let mut vols: Vec<f64> = self.points.iter().map(|point| point.vol).collect();
        vols.sort_unstable_by(f64::total_cmp);
        let (low, high) = (quantile(&vols, 0.25), quantile(&vols, 0.75));
        let fences = low - 1.5 * (high - low)..=high + 1.5 * (high - low);
        self.points.retain(|point| fences.contains(&point.vol));
    }

    /// Each expiry's smile. A surface has one volatility per strike, so the call and put sides
    /// are blended, with most weight on the one that is out of the money.
    fn smiles(&self, theta: &[f64]) -> Vec<Shape> {
        let smoother = Smoother::new(&self.years, &self.points);
        let field = weighted_field(&smoother, &self.points, theta);
        let vols = || self.points.iter().map(|point| point.vol);
        let (lowest, highest) = (vols().fold(f64::MAX, f64::min), vols().fold(0.0, f64::max));
        let smile = |(term, &years): (usize, &f64)| {
            let node = |step: i32| {
                let d1 = -NODE_GAP * f64::from(step);
                let delta = black::normal_cdf(d1);
                let [calls, puts] = [(OptionType::Call, 1.0 - delta), (OptionType::Put, delta)]
                    .map(|(side, share)| smoother.read(&field, term, side, delta).map(|sum| sum * share * share));
                let vol = ((calls[0] + puts[0]) / (calls[1] + puts[1])).max(lowest).min(highest);
                let width = vol * years.sqrt();
                Some((width * (0.5 * width - d1), vol))
            };
            nodes::smile(years, -NODES_PER_SIDE..=NODES_PER_SIDE, node, highest)
        };
        self.years.iter().enumerate().map(smile).collect()
    }
}

/// The numerator and denominator of S.
fn weighted_field(smoother: &Smoother, points: &[Point], theta: &[f64]) -> Field<2> {
    let values: Vec<_> = points.iter().zip(theta).map(|(point, theta)| [point.vega * theta, point.vega]).collect();
    smoother.field(&values)
}
