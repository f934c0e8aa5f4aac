//! The network's loss: absolute price error, plus penalties on arbitrage and on local volatility.

use multiversion::multiversion;
use rand::{RngExt, rngs::ChaCha8Rng};

use super::{
    Frame,
    layers::{self, DT, DX, DXX, Network, Tape, VALUE, ZERO},
};
use crate::{fit::Constraints, rectify::Learner};

/// The points at which each step checks the conditions. They are drawn afresh from the whole
/// range, so that the conditions also hold between quotes.
const CHECKS: usize = 12;
/// The weights of the arbitrage and Dupire penalties, per unit of the chain's volatility.
const ARBITRAGE_WEIGHT: f64 = 10.0;
const DUPIRE_WEIGHT: f64 = 0.3;
/// The bounds on local volatility, as multiples of the chain's volatility.
const LOCAL_VOLS: (f64, f64) = (0.25, 5.0);

/// A quote as the network sees it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Example {
    pub x: f32,
    pub t: f32,
    /// The N that gives the quoted price.
    pub target: f64,
    /// Turns an error in N into a loss, which is roughly in volatility.
    pub weight: f64,
}

pub(super) struct Training<'a> {
    frame: Frame,
    examples: &'a [Example],
    /// The times to expiry over which the conditions are checked.
    years: (f64, f64),
    random: ChaCha8Rng,
    network: Box<Network>,
    tapes: Vec<Tape<1>>,
}

impl<'a> Training<'a> {
    pub fn new(frame: Frame, examples: &'a [Example], years: (f64, f64), random: ChaCha8Rng) -> Self {
        let network = Box::new(Network::new(frame.constraints, &[]));
        Self { frame, examples, years, random, network, tapes: Vec::new() }
    }
}

impl Learner for Training<'_> {
    fn count(&self) -> usize {
        self.examples.len()
    }

    fn losses(&mut self, theta: &[f64], batch: &[usize], losses: &mut [f64]) {
        *self.network = Network::new(self.frame.constraints, theta);
        forward(self, batch, losses);
    }

    fn add_subgradient(&mut self, _theta: &[f64], batch: &[usize], weights: &[f64], gradient: &mut [f64]) {
        backward(self, batch, weights, gradient);
    }

    fn project(&self, theta: &mut [f64]) {
        layers::project(self.frame.constraints, theta);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn forward(training: &mut Training<'_>, batch: &[usize], losses: &mut [f64]) {
    training.tapes.clear();
    for (loss, &at) in losses.iter_mut().zip(batch) {
        let example = training.examples[at];
        let tape = training.network.forward::<1>(example.x, example.t);
        *loss = example.weight * (f64::from(tape.output()[VALUE]) - example.target).abs();
        training.tapes.push(tape);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn backward(training: &mut Training<'_>, batch: &[usize], weights: &[f64], gradient: &mut [f64]) {
    let Training { frame, examples, years, random, network, tapes } = training;
    let mut sum = ZERO;
    for ((tape, &at), &weight) in tapes.iter().zip(batch).zip(weights).filter(|(_, weight)| **weight > 0.0) {
        let miss = f64::from(tape.output()[VALUE]) - examples[at].target;
        network.backward(tape, [(weight * examples[at].weight).copysign(miss) as f32], &mut sum);
    }
    for _ in 0..CHECKS {
        let years = years.0 * (years.1 / years.0).powf(random.random());
        let moneyness = (frame.vol * years.sqrt() * random.random_range(-5.0..3.0)).clamp(-2.0, 1.0).exp();
        let (x, t) = frame.inputs(moneyness, years);
        let tape = network.forward::<4>(x, t);
        let (amount, slopes) = penalty(frame, moneyness, years, tape.output().map(f64::from));
        if amount > 0.0 {
            network.backward(&tape, slopes.map(|slope| (slope / CHECKS as f64) as f32), &mut sum);
        }
    }
    gradient.iter_mut().zip(sum.as_flattened()).for_each(|(double, &single)| *double += f64::from(single));
}

/// The penalty at a point, and its gradient in the four channels.
///
/// Dupire's local variance is 2 ∂p/∂T over m² ∂²p/∂m². Each condition is kept linear in the
/// channels, by bounding the numerator with the denominator, so nothing is divided by a density.
fn penalty(frame: &Frame, moneyness: f64, years: f64, jet: [f64; 4]) -> (f64, [f64; 4]) {
    let (unit, width) = (frame.unit(years), frame.vol * years.sqrt());
    let x = (moneyness - 1.0) / unit;
    // 2T ∂p/∂T, and σ²T m² ∂²p/∂m², both over σ√T.
    let (mut calendar, mut butterfly, mut time_value) = ([0.0; 4], [0.0; 4], [0.0; 4]);
    calendar[DT] = 2.0 * Frame::TIME_SLOPE * unit / width;
    if frame.constraints != Constraints::Hard {
        (calendar[VALUE], calendar[DX]) = (1.0, -x);
    }
    butterfly[DXX] = moneyness * moneyness * width / unit;
    time_value[VALUE] = unit / width;
    let blend = |of_calendar: f64, of_butterfly: f64| {
        std::array::from_fn(|channel| of_calendar * calendar[channel] + of_butterfly * butterfly[channel])
    };
    // Each is a weight, and a form that should be at least the bound.
    let conditions = [
        (ARBITRAGE_WEIGHT, calendar, 0.0),
        (ARBITRAGE_WEIGHT, butterfly, 0.0),
        (ARBITRAGE_WEIGHT, time_value, (moneyness - 1.0) / width),
        (DUPIRE_WEIGHT, blend(1.0, -LOCAL_VOLS.0.powi(2)), 0.0),
        (DUPIRE_WEIGHT, blend(-LOCAL_VOLS.1.powi(-2), 1.0), 0.0),
    ];
    let (mut amount, mut slopes) = (0.0, [0.0; 4]);
    for (weight, form, bound) in conditions {
        let shortfall = bound - form.iter().zip(jet).map(|(factor, value)| factor * value).sum::<f64>();
        if shortfall > 0.0 {
            amount += weight * frame.vol * shortfall;
            slopes.iter_mut().zip(form).for_each(|(slope, factor)| *slope -= weight * frame.vol * factor);
        }
    }
    (amount, slopes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::{OptionType, black};

    /// The channels of a network that gives Black's prices at `vol` exactly.
    fn black_jet(frame: &Frame, moneyness: f64, years: f64, vol: f64) -> [f64; 4] {
        let (x, step) = ((moneyness - 1.0) / frame.unit(years), 1e-4);
        let value = |x: f64, dt: f64| {
            let years = years * (dt / Frame::TIME_SLOPE).exp();
            black::price(OptionType::Put, 1.0, 1.0 + x * frame.unit(years), vol * years.sqrt()) / frame.unit(years)
        };
        let (up, here, down) = (value(x + step, 0.0), value(x, 0.0), value(x - step, 0.0));
        [
            here,
            (up - down) / (2.0 * step),
            (up - 2.0 * here + down) / step.powi(2),
            (value(x, step) - value(x, -step)) / (2.0 * step),
        ]
    }

    #[test]
    fn black_prices_are_penalised_exactly_when_their_volatility_is_out_of_bounds() {
        for &constraints in Constraints::ALL {
            let frame = Frame { constraints, vol: 0.2 };
            for (multiple, inside) in [(0.24, false), (0.26, true), (4.9, true), (5.1, false)] {
                let (amount, _) = penalty(&frame, 0.97, 0.7, black_jet(&frame, 0.97, 0.7, 0.2 * multiple));
                assert_eq!(amount == 0.0, inside, "{constraints} at {multiple}");
            }
        }
    }
}
