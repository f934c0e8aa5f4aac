//! A small two-layer network with its derivatives, written by hand.
//!
//! It maps (x, t) to one positive number N. A pass with four channels also carries N's
//! derivatives, and going back through it gives the gradient of any function of all four.
//! Loops run across a layer's units, which the compiler vectorises; none depends on the
//! instruction set for its rounding, so every machine trains the same weights.

use std::array::from_fn;

use rand::{RngExt, rngs::ChaCha8Rng};
use rand_distr::StandardNormal;

use crate::fit::Constraints;

/// The units in each hidden layer.
pub(super) const WIDTH: usize = 32;
/// Where the inputs have their own units, these first ones see x and the rest t.
const STRIKE_UNITS: usize = 20;
/// softplus(1.7x) / 1.7 is close to a put in Bachelier's model, so training starts near a price.
const SHARPNESS: f32 = 1.7;

/// The channels: a value, and its derivatives in x, twice in x, and in t.
pub(super) const VALUE: usize = 0;
pub(super) const DX: usize = 1;
pub(super) const DXX: usize = 2;
pub(super) const DT: usize = 3;

/// The rows of θ: first-layer weights and bias, second-layer weights and bias, output weights,
/// and a row that holds only the output's bias and its direct weight on x.
const X: usize = 0;
const T: usize = 1;
const FIRST_BIAS: usize = 2;
const SECOND: usize = 3;
const SECOND_BIAS: usize = SECOND + WIDTH;
const OUTPUT: usize = SECOND_BIAS + 1;
const DIRECT: usize = OUTPUT + 1;
const ROWS: usize = DIRECT + 1;
pub(super) const PARAMETERS: usize = ROWS * WIDTH;

type Row = [f32; WIDTH];
/// θ, or a gradient in it.
pub(super) type Rows = [Row; ROWS];
pub(super) const ZERO: Rows = [[0.0; WIDTH]; ROWS];

/// Random starting weights.
pub(super) fn initial(constraints: Constraints, random: &mut ChaCha8Rng) -> Vec<f64> {
    let mut theta: Vec<f64> = (0..PARAMETERS)
        .map(|at| {
            let spread = match at / WIDTH {
                X | T => 0.7,
                FIRST_BIAS => 1.0,
                OUTPUT => 0.02,
                DIRECT => 0.0,
                _ => 0.15,
            };
            spread * random.sample::<f64, _>(StandardNormal)
        })
        .collect();
    theta[DIRECT * WIDTH + 1] = f64::from(SHARPNESS);
    if constraints == Constraints::Hard {
        theta[T * WIDTH..][..WIDTH].iter_mut().for_each(|weight| *weight = weight.abs());
        // Weights of one sign do not cancel, so the bias has to.
        theta[SECOND_BIAS * WIDTH..][..WIDTH].iter_mut().for_each(|bias| *bias = 10.0 * *bias - 2.0);
    }
    project(constraints, &mut theta);
    theta
}

/// Cuts the links, and under hard constraints the signs, that the architecture does not allow.
///
/// Softplus is convex and rising, so with no negative weight after the first layer N is convex
/// in x; and with none on t, whose units are sigmoids, it rises with t.
pub(super) fn project(constraints: Constraints, theta: &mut [f64]) {
    let (rows, _) = theta.as_chunks_mut::<WIDTH>();
    if constraints != Constraints::Soft {
        rows[X][STRIKE_UNITS..].fill(0.0);
        rows[T][..STRIKE_UNITS].fill(0.0);
    }
    if constraints == Constraints::Hard {
        for row in (SECOND..SECOND_BIAS).chain([T, OUTPUT]) {
            rows[row].iter_mut().for_each(|weight| *weight = weight.max(0.0));
        }
    }
}

/// θ in the form that passes read.
pub(super) struct Network {
    rows: Rows,
    /// The second layer's weights by the unit that they feed.
    transposed: [Row; WIDTH],
    /// First-layer units from this one on are sigmoids.
    first_sigmoid: usize,
}

/// An activation and its first three derivatives.
type Curve<const N: usize> = [[f32; N]; 4];

/// What a pass through a layer of `N` units leaves for the way back.
#[derive(Clone, Copy)]
struct Layer<const C: usize, const N: usize> {
    input: [[f32; N]; C],
    curve: Curve<N>,
    output: [[f32; N]; C],
}

/// One pass, with `C` channels: 1 or 4.
#[derive(Clone, Copy)]
pub(super) struct Tape<const C: usize> {
    point: [f32; 2],
    first: Layer<C, WIDTH>,
    second: Layer<C, WIDTH>,
    last: Layer<C, 1>,
}

impl<const C: usize> Tape<C> {
    /// N, by channel.
    #[inline(always)]
    pub fn output(&self) -> [f32; C] {
        from_fn(|channel| self.last.output[channel][0] / SHARPNESS)
    }
}

impl Network {
    pub fn new(constraints: Constraints, theta: &[f64]) -> Self {
        let mut rows = ZERO;
        rows.as_flattened_mut().iter_mut().zip(theta).for_each(|(single, &double)| *single = double as f32);
        Self {
            transposed: from_fn(|to| from_fn(|from| rows[SECOND + from][to])),
            rows,
            first_sigmoid: if constraints == Constraints::Soft { WIDTH } else { STRIKE_UNITS },
        }
    }

    #[inline(always)]
    pub fn forward<const C: usize>(&self, x: f32, t: f32) -> Tape<C> {
        let rows = &self.rows;
        let mut input = [[0.0; WIDTH]; C];
        input[VALUE] = rows[FIRST_BIAS];
        add(&mut input[VALUE], x, &rows[X]);
        add(&mut input[VALUE], t, &rows[T]);
        if C > 1 {
            (input[DX], input[DT]) = (rows[X], rows[T]);
        }
        let first = Layer::forward(input, self.first_sigmoid);

        for (input, output) in input.iter_mut().zip(&first.output) {
            *input = combine(output, &rows[SECOND..SECOND_BIAS]);
        }
        add(&mut input[VALUE], 1.0, &rows[SECOND_BIAS]);
        let second = Layer::forward(input, WIDTH);

        let mut sum = [[0.0]; C];
        for (sum, output) in sum.iter_mut().zip(&second.output) {
            sum[0] = dot(output, &rows[OUTPUT]);
        }
        sum[VALUE][0] += rows[DIRECT][0] + rows[DIRECT][1] * x;
        if C > 1 {
            sum[DX][0] += rows[DIRECT][1];
        }
        Tape { point: [x, t], first, second, last: Layer::forward(sum, 1) }
    }

    /// Adds the gradient in θ of Σ `seed` · output, over the channels.
    #[inline(always)]
    pub fn backward<const C: usize>(&self, tape: &Tape<C>, seed: [f32; C], gradient: &mut Rows) {
        let [x, t] = tape.point;
        let sum = tape.last.backward(&from_fn(|channel| [seed[channel] / SHARPNESS]));
        gradient[DIRECT][0] += sum[VALUE][0];
        gradient[DIRECT][1] += sum[VALUE][0] * x + if C > 1 { sum[DX][0] } else { 0.0 };

        let mut output = [[0.0; WIDTH]; C];
        for channel in 0..C {
            add(&mut gradient[OUTPUT], sum[channel][0], &tape.second.output[channel]);
            add(&mut output[channel], sum[channel][0], &self.rows[OUTPUT]);
        }
        let input = tape.second.backward(&output);
        add(&mut gradient[SECOND_BIAS], 1.0, &input[VALUE]);
        for channel in 0..C {
            for (row, &from) in gradient[SECOND..SECOND_BIAS].iter_mut().zip(&tape.first.output[channel]) {
                add(row, from, &input[channel]);
            }
            output[channel] = combine(&input[channel], &self.transposed);
        }

        let input = tape.first.backward(&output);
        add(&mut gradient[FIRST_BIAS], 1.0, &input[VALUE]);
        add(&mut gradient[X], x, &input[VALUE]);
        add(&mut gradient[T], t, &input[VALUE]);
        if C > 1 {
            add(&mut gradient[X], 1.0, &input[DX]);
            add(&mut gradient[T], 1.0, &input[DT]);
        }
    }
}

impl<const C: usize, const N: usize> Layer<C, N> {
    #[inline(always)]
    fn forward(input: [[f32; N]; C], first_sigmoid: usize) -> Self {
        let (mut curve, mut output) = ([[0.0; N]; 4], [[0.0; N]; C]);
        for unit in 0..N {
            // The sigmoid is the softplus's derivative, so one ladder serves both.
            let (softplus, sigmoid) = softplus_and_sigmoid(input[VALUE][unit]);
            let bell = sigmoid * (1.0 - sigmoid);
            let (third, fourth) = (bell * (1.0 - 2.0 * sigmoid), bell * (1.0 - 6.0 * bell));
            let pick = |as_softplus: f32, as_sigmoid: f32| if unit < first_sigmoid { as_softplus } else { as_sigmoid };
            let (value, slope, bend) = (pick(softplus, sigmoid), pick(sigmoid, bell), pick(bell, third));
            (output[VALUE][unit], curve[1][unit]) = (value, slope);
            if C > 1 {
                (curve[2][unit], curve[3][unit]) = (bend, pick(third, fourth));
                output[DX][unit] = slope * input[DX][unit];
                output[DXX][unit] = slope * input[DXX][unit] + bend * input[DX][unit] * input[DX][unit];
                output[DT][unit] = slope * input[DT][unit];
            }
        }
        Self { input, curve, output }
    }

    /// From the gradient in this layer's output to that in its input.
    #[inline(always)]
    fn backward(&self, by_output: &[[f32; N]; C]) -> [[f32; N]; C] {
        let (Self { input, curve, .. }, mut by_input) = (self, [[0.0; N]; C]);
        for unit in 0..N {
            for channel in 0..C {
                by_input[channel][unit] = by_output[channel][unit] * curve[1][unit];
            }
            if C > 1 {
                let (dx, by_dxx) = (input[DX][unit], by_output[DXX][unit]);
                let through_slope =
                    by_output[DX][unit] * dx + by_dxx * input[DXX][unit] + by_output[DT][unit] * input[DT][unit];
                by_input[VALUE][unit] += through_slope * curve[2][unit] + by_dxx * dx * dx * curve[3][unit];
                by_input[DX][unit] += 2.0 * by_dxx * dx * curve[2][unit];
            }
        }
        by_input
    }
}

#[inline(always)]
fn add(to: &mut Row, factor: f32, row: &Row) {
    for unit in 0..WIDTH {
        to[unit] += factor * row[unit];
    }
}

#[inline(always)]
fn combine(factors: &Row, rows: &[Row]) -> Row {
    let mut sum = [0.0; WIDTH];
    for (&factor, row) in factors.iter().zip(rows) {
        add(&mut sum, factor, row);
    }
    sum
}

#[inline(always)]
fn dot(a: &Row, b: &Row) -> f32 {
    let mut lanes = [0.0; 8];
    for unit in 0..WIDTH {
        lanes[unit % 8] += a[unit] * b[unit];
    }
    lanes.iter().sum()
}

/// ln(1 + eᶻ) and its derivative, to single precision, by arithmetic that vectorises.
#[inline(always)]
fn softplus_and_sigmoid(z: f32) -> (f32, f32) {
    // Adding this rounds to a whole number, and leaves that number in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    // Stopping at e⁻²⁰ keeps products of small numbers from turning subnormal and slow.
    let power = if z.abs() < 20.0 { -z.abs() } else { -20.0 };
    let rounded = power * std::f32::consts::LOG2_E + ROUNDER;
    let r = power - (rounded - ROUNDER) * std::f32::consts::LN_2;
    let series = 1.0 + r * (1.0 + r * (0.5 + r * (1.0 / 6.0 + r * (1.0 / 24.0 + r * (1.0 / 120.0 + r / 720.0)))));
    let small = series * f32::from_bits(rounded.to_bits().wrapping_add(127) << 23);
    // ln(1 + small) = 2 atanh(q).
    let q = small / (2.0 + small);
    let s = q * q;
    let log = q * (2.0 + s * (2.0 / 3.0 + s * (0.4 + s * (2.0 / 7.0 + s * (2.0 / 9.0 + s * (2.0 / 11.0))))));
    if z > 0.0 { (z + log, 1.0 / (1.0 + small)) } else { (log, small / (1.0 + small)) }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    /// Weights far from the near-linear start, so that every term matters.
    fn rough(constraints: Constraints) -> Vec<f64> {
        let mut theta = initial(constraints, &mut ChaCha8Rng::seed_from_u64(5));
        theta[OUTPUT * WIDTH..][..WIDTH].iter_mut().for_each(|weight| *weight *= 10.0);
        theta
    }

    #[test]
    fn activations_match_the_standard_library() {
        for z in (-190..190).map(|step| step as f32 / 10.0) {
            let ((softplus, sigmoid), exp) = (softplus_and_sigmoid(z), f64::from(z).exp());
            assert!((f64::from(softplus) / exp.ln_1p() - 1.0).abs() < 3e-6, "{z}");
            assert!((f64::from(sigmoid) * (1.0 + exp) / exp - 1.0).abs() < 3e-6, "{z}");
        }
    }

    #[test]
    fn derivatives_in_the_inputs_match_finite_differences() {
        for &constraints in Constraints::ALL {
            let (network, step) = (Network::new(constraints, &rough(constraints)), 0.03);
            let value = |x, t| network.forward::<1>(x, t).output()[VALUE];
            for (x, t) in [(-1.0, 0.5), (0.1, -1.0), (0.8, 0.0)] {
                let expected = [
                    value(x, t),
                    (value(x + step, t) - value(x - step, t)) / (2.0 * step),
                    (value(x + step, t) - 2.0 * value(x, t) + value(x - step, t)) / (step * step),
                    (value(x, t + step) - value(x, t - step)) / (2.0 * step),
                ];
                let found = network.forward::<4>(x, t).output();
                assert!((0..4).all(|at| (found[at] - expected[at]).abs() < 2e-3), "{found:?} against {expected:?}");
            }
        }
    }

    #[test]
    fn the_gradient_of_every_channel_in_every_weight_matches_finite_differences() {
        for (&constraints, channel) in Constraints::ALL.iter().flat_map(|kind| (0..4).map(move |at| (kind, at))) {
            let (mut theta, mut gradient) = (rough(constraints), ZERO);
            let network = Network::new(constraints, &theta);
            network.backward(&network.forward::<4>(0.3, -0.6), from_fn(|at| f32::from(at == channel)), &mut gradient);
            for (at, &found) in gradient.as_flattened().iter().enumerate() {
                let mut moved = |by: f64| {
                    theta[at] += by;
                    Network::new(constraints, &theta).forward::<4>(0.3, -0.6).output()[channel]
                };
                let expected = (moved(0.005) - moved(-0.01)) / 0.01;
                moved(0.005);
                assert!((found - expected).abs() < 2e-4 + 2e-3 * expected.abs(), "{at}: {found} against {expected}");
            }
        }
    }

    #[test]
    fn hard_constraints_hold_for_any_weights() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        for _ in 0..200 {
            let mut theta: Vec<f64> = (0..PARAMETERS).map(|_| random.random_range(-1.0..0.5)).collect();
            project(Constraints::Hard, &mut theta);
            let (x, t) = (random.random_range(-9.0..9.0), random.random_range(-3.0..3.0));
            let jet = Network::new(Constraints::Hard, &theta).forward::<4>(x, t).output();
            assert!(jet[VALUE] > 0.0 && jet[DXX] >= 0.0 && jet[DT] >= 0.0, "{jet:?}");
        }
    }
}
