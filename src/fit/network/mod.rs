//! The Dupire network of Chataigner, Crépey and Dixon (Deep Local Volatility, 2020).
//!
//! It learns the undiscounted put price p, per unit of forward, from moneyness m = K/F and time
//! to expiry T. Calls enter by parity. Free of arbitrage, p is convex in m and rises with T.

mod layers;
mod training;

use layers::{Network, PARAMETERS, VALUE, WIDTH};
use rand::{SeedableRng, rngs::ChaCha8Rng};
use training::Example;

use super::{
    Constraints, Parameters, Settings, Theta, Training,
    model::{Answer, Observation, Sample},
    nodes,
};
use crate::{
    market::{OptionType, black},
    rectify::{Descent, Limit, Rectifier, StepRule, cross_validate, median},
    surface::{Cause, Shape},
};

/// Steps and Adam's first rate. Batches are of a fixed size, so no chain takes longer than another.
const COLD: (u32, f64) = (4000, 0.02);
const WARM: (u32, f64) = (2000, 0.004);
/// For each δ of a cross-validation.
const TRIAL: (u32, f64) = (1000, 0.02);
/// From cold, the first of this many parts of the steps rectifies only gross errors: those of more
/// than this multiple of the chain's volatility.
const PARTS: u32 = 3;
const GROSS: f64 = 2.0;
/// The budgets among which the paper chooses for the network.
const DELTA_GRID: [f64; 7] = [1e-3, 1e-2, 1e-1, 1.0, 1e1, 1e2, 1e3];
/// Quotes further from the money than this many widths σ√T are all but worthless, and not trained on.
const REACH: f64 = 8.0;
/// A loss is a price error over vega, with this added to the normal density in it: the network
/// cannot resolve the prices of the far wings.
const LEAST_DENSITY: f64 = 0.05;
/// The loss of one half-spread is at most this share of the chain's volatility, which is also the
/// least scale of an automatic budget.
const RESOLUTION: f64 = 0.025;
/// A smile's nodes are this far apart in asinh(k / σ√T), and at most this many either side.
const NODE_GAP: f64 = 0.15;
const NODES_PER_SIDE: i32 = 17;
/// A smile ends where time value falls below this share of σ√T, and its wing goes on straight.
const LEAST_TIME_VALUE: f64 = 2e-3;
/// It also ends where volatility grows faster than this power of k. At one, prices stop falling.
const STEEPEST_POWER: f64 = 0.75;

/// The units in which the network works: p = unit · N((m − 1) / unit, t).
#[derive(Debug, Clone, Copy)]
struct Frame {
    constraints: Constraints,
    /// The chain's typical volatility. Yesterday's weights follow a change in it for free.
    vol: f64,
}

impl Frame {
    /// dt / d ln T.
    const TIME_SLOPE: f64 = 0.6;
    /// The time to expiry at which t is zero.
    const PIVOT: f64 = 0.25;
    /// The time to expiry whose unit serves all under hard constraints. A short one suits the sharpest prices.
    const HARD_YEARS: f64 = 0.06;

    /// σ√T, in which every expiry's prices look alike. Hard constraints need N's rise in t to be
    /// p's rise in T, so they use one unit throughout.
    fn unit(&self, years: f64) -> f64 {
        self.vol * if self.constraints == Constraints::Hard { Self::HARD_YEARS } else { years }.sqrt()
    }

    fn inputs(&self, moneyness: f64, years: f64) -> (f32, f32) {
        (((moneyness - 1.0) / self.unit(years)) as f32, (Self::TIME_SLOPE * (years / Self::PIVOT).ln()) as f32)
    }

    fn put(&self, network: &Network, moneyness: f64, years: f64) -> f64 {
        let (x, t) = self.inputs(moneyness, years);
        self.unit(years) * f64::from(network.forward::<1>(x, t).output()[VALUE])
    }
}

/// A quote per unit of forward, undiscounted.
#[derive(Debug, Clone, Copy)]
struct Reduced {
    moneyness: f64,
    years: f64,
    /// As quoted, and as the put of the same strike.
    price: f64,
    put: f64,
    /// The price error that makes a loss of one.
    tolerance: f64,
}

impl Reduced {
    fn new(sample: &Sample, quote: &Observation, vol: f64) -> Self {
        let term = sample.terms[quote.term];
        let (moneyness, value) = (quote.contract.strike / term.forward, term.discount * term.forward);
        let price = quote.price / value;
        let parity = if quote.contract.option_type == OptionType::Call { moneyness - 1.0 } else { 0.0 };
        // The quote's own volatility has no say in its weight, since it may be the wrong one.
        let density = black::normal_pdf(moneyness.ln() / (vol * term.years.sqrt())) + LEAST_DENSITY;
        let tolerance = (term.years.sqrt() * density).max(quote.half_spread / (value * RESOLUTION * vol));
        Self { moneyness, years: term.years, price, put: price + parity, tolerance }
    }

    fn example(&self, frame: &Frame) -> Example {
        let ((x, t), unit) = (frame.inputs(self.moneyness, self.years), frame.unit(self.years));
        Example { x, t, target: self.put / unit, weight: unit / self.tolerance }
    }
}

pub(super) fn fit(sample: &Sample, yesterday: Option<&Theta>, settings: &Settings) -> Result<Answer, Cause> {
    fit_from_seed(sample, yesterday, settings, 0)
}

/// As [`fit`], with the seed of the starting weights and of the batches.
pub(crate) fn fit_from_seed(
    sample: &Sample,
    yesterday: Option<&Theta>,
    settings: &Settings,
    seed: u64,
) -> Result<Answer, Cause> {
    let frame =
        Frame { constraints: settings.network_constraints, vol: typical_vol(sample).ok_or(Cause::TooFewQuotes)? };
    let quotes: Vec<Reduced> = sample.observations.iter().map(|quote| Reduced::new(sample, quote, frame.vol)).collect();
    let near = |quote: &&Reduced| (quote.moneyness - 1.0).abs() <= REACH * frame.vol * quote.years.sqrt();
    let within: Vec<Reduced> = quotes.iter().filter(near).copied().collect();
    let trainer = Trainer { frame, exponent: settings.cost_exponent, seed };

    let architecture = format!("dupire-1/{}/{WIDTH}x{WIDTH}", frame.constraints);
    let remembered = yesterday.and_then(|yesterday| match &yesterday.parameters {
        Parameters::Network { architecture: known, weights } if *known == architecture => Some(&weights[..]),
        _ => None,
    });
    let remembered = remembered.filter(|weights| weights.len() == PARAMETERS && weights.iter().all(|w| w.abs() < 1e3));
    let limit = match settings.network_training {
        Training::Plain => Limit::Delta(0.0),
        Training::Rectified => settings.budget.limit(RESOLUTION * frame.vol, || trainer.validated_delta(&within)),
    };
    let schedule = if remembered.is_some() { WARM } else { COLD };
    let weights = trainer.train(&within, remembered, limit, schedule)?;

    let smiles = smiles(sample, &within, &frame, &Network::new(frame.constraints, &weights));
    // Quotes are judged against the smiles that are published, which also cover the far wings.
    let published = nodes::evaluable(sample, &smiles)?;
    let loss = |(quote, observation): (&Reduced, &Observation)| {
        let width = published[observation.term].jet(quote.moneyness.ln()).value.sqrt();
        (black::price(OptionType::Put, 1.0, quote.moneyness, width) - quote.put) / quote.tolerance
    };
    let losses: Vec<f64> = quotes.iter().zip(&sample.observations).map(loss).collect();
    let knot = Rectifier::new(trainer.exponent).map_err(|_| Cause::FitError)?.knot(&losses, None, limit);
    let mut answer = Answer {
        smiles,
        rectified: losses.iter().enumerate().map(|(at, &loss)| knot.rectifies(at, loss)).collect(),
        delta: knot.delta,
        lambda: knot.lambda,
        steps: schedule.0,
        warm_start: remembered.is_some(),
        parameters: Parameters::Network { architecture, weights },
    };
    nodes::set_bands(sample, &mut answer)?;
    Ok(answer)
}

/// The median volatility of the half of the quotes that are nearest the money.
fn typical_vol(sample: &Sample) -> Option<f64> {
    let distance = |quote: &Observation| {
        let term = sample.terms[quote.term];
        Some(((quote.contract.strike / term.forward).ln().abs() / term.years.sqrt(), quote.vol?))
    };
    let mut vols: Vec<(f64, f64)> = sample.observations.iter().filter_map(distance).collect();
    vols.sort_by(|a, b| a.0.total_cmp(&b.0));
    vols.truncate(vols.len().div_ceil(2));
    (!vols.is_empty()).then(|| median(vols.into_iter().map(|(_, vol)| vol).collect()))
}

struct Trainer {
    frame: Frame,
    exponent: f64,
    seed: u64,
}

impl Trainer {
    fn train(
        &self,
        quotes: &[Reduced],
        start: Option<&[f64]>,
        limit: Limit,
        (steps, rate): (u32, f64),
    ) -> Result<Vec<f64>, Cause> {
        let (Some(first), Some(last)) = (quotes.first(), quotes.last()) else {
            return Err(Cause::TooFewQuotes);
        };
        let mut random = ChaCha8Rng::seed_from_u64(!self.seed);
        let mut weights = start.map_or_else(|| layers::initial(self.frame.constraints, &mut random), <[f64]>::to_vec);
        let examples: Vec<Example> = quotes.iter().map(|quote| quote.example(&self.frame)).collect();
        let mut learner = training::Training::new(self.frame, &examples, (first.years, last.years), random);
        // A cold network misses everything, and must not take what it has yet to learn for outliers.
        let early_steps = if start.is_none() { steps / PARTS } else { 0 };
        let early_limit = if limit == Limit::Delta(0.0) { limit } else { Limit::Threshold(GROSS * self.frame.vol) };
        for (limit, steps) in [(early_limit, early_steps), (limit, steps - early_steps)] {
            let step_rule = StepRule::Adam(rate);
            let descent = Descent { steps, step_rule, seed: self.seed, ..Descent::new(limit, self.exponent) };
            descent.train(&mut learner, &mut weights).map_err(|_| Cause::FitError)?;
        }
        Ok(weights)
    }

    /// The δ with the least MAPE in price on one held-out fifth, as in the paper.
    fn validated_delta(&self, quotes: &[Reduced]) -> Option<f64> {
        cross_validate(quotes.len(), 1, &DELTA_GRID, |split, delta| {
            let train: Vec<Reduced> = split.train.iter().map(|&at| quotes[at]).collect();
            let Ok(weights) = self.train(&train, None, Limit::Delta(delta), TRIAL) else {
                return f64::NAN;
            };
            let network = Network::new(self.frame.constraints, &weights);
            let error = |quote: Reduced| {
                let miss = self.frame.put(&network, quote.moneyness, quote.years) - quote.put;
                miss.abs() / (quote.price + 0.01 * quote.tolerance)
            };
            split.test.iter().map(|&at| error(quotes[at])).sum()
        })
    }
}

/// Each expiry's smile, from the volatilities that the network's prices imply.
///
/// Far above the forward a put is nearly all intrinsic value, so a small error in it is a huge one
/// in volatility. A smile therefore stops where the training quotes do, or where it stops making sense.
fn smiles(sample: &Sample, trained_on: &[Reduced], frame: &Frame, network: &Network) -> Vec<Shape> {
    let step_of = |quote: &Reduced| (quote.moneyness.ln() / (frame.vol * quote.years.sqrt())).asinh() / NODE_GAP;
    let steps =
        || trained_on.iter().map(|quote| (step_of(quote).round() as i32).clamp(-NODES_PER_SIDE, NODES_PER_SIDE));
    let (first, last) = (steps().fold(-1, i32::min), steps().fold(1, i32::max));
    let smile = |years: f64| {
        let width = frame.vol * years.sqrt();
        let implied = |step: i32| {
            let k = width * (NODE_GAP * f64::from(step)).sinh();
            let put = frame.put(network, k.exp(), years);
            let resolved = put - k.exp_m1().max(0.0) > LEAST_TIME_VALUE * width && k.exp_m1().abs() <= REACH * width;
            Some((k, black::implied_width(OptionType::Put, 1.0, k.exp(), put).filter(|_| resolved)? / years.sqrt()))
        };
        let node = |step: i32| {
            let ((k, vol), (inner_k, inner_vol)) = (implied(step)?, implied(step - step.signum())?);
            (step.abs() < 2 || vol / inner_vol < (k / inner_k).powf(STEEPEST_POWER)).then_some((k, vol))
        };
        nodes::smile(years, first..=last, node, frame.vol)
    };
    sample.terms.iter().map(|term| smile(term.years)).collect()
}
