//! The value of early exercise, from Leisen-Reimer trees.
//!
//! The share is a lognormal part plus the present value of the cash dividends due before
//! expiry (the escrowed model). The lognormal part grows at a constant rate to the forward, so
//! a European option is worth its Black price at the same volatility, and an American one that
//! price plus the premium computed here. Trees need no exercise boundary, so negative rates and
//! carry, which can give two boundaries, are no special case.

use multiversion::multiversion;

use super::{
    OptionType, black,
    lanes::{LANES, Lanes},
    vector,
};

/// Beyond this many standard deviations a tree centred on the strike degenerates.
const MAX_DEVIATIONS: f64 = 5.0;

/// A cash dividend, timed from the valuation instant.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Payout {
    pub years: f64,
    pub amount: f64,
}

/// The steps of the tree that gives a premium's derivatives, without dividends and with. They only steer a step.
const SLOPE_STEPS: [usize; 2] = [11, 45];

/// How fine the trees are.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Precision {
    /// Well inside a spread: for fitting.
    Fast,
    /// For prices that leave the program.
    Fine,
}

/// What the options of one expiry share.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Horizon<'a> {
    pub spot: f64,
    pub forward: f64,
    pub discount: f64,
    pub years: f64,
    /// Those after the expiry are ignored.
    pub dividends: &'a [Payout],
}

impl Horizon<'_> {
    /// The American value at `width` = σ√T.
    pub fn price(&self, option_type: OptionType, strike: f64, width: f64) -> f64 {
        let mut premium = [0.0];
        self.premiums(option_type, &[(strike, width)], Precision::Fine, &mut premium);
        let european = self.discount * black::price(option_type, self.forward, strike, width);
        (european + premium[0]).max(black::intrinsic(option_type, self.spot, strike))
    }

    /// Writes the American less the European value of each `(strike, width)`.
    pub fn premiums(&self, option_type: OptionType, options: &[(f64, f64)], precision: Precision, out: &mut [f64]) {
        if !self.can_pay_to_exercise(option_type) {
            return out.fill(0.0);
        }
        let (coarse, fine) = match (precision, self.has_dividends()) {
            (Precision::Fast, false) => (Some(11), 23),
            (Precision::Fine, false) => (Some(127), 255),
            // A dividend falls between steps, which makes the error too ragged to extrapolate.
            (Precision::Fast, true) => (None, 151),
            (Precision::Fine, true) => (None, 601),
        };
        for (options, out) in options.chunks(LANES).zip(out.chunks_mut(LANES)) {
            let mut premiums = roll_back(&self.lattice(option_type, options, fine));
            if let Some(coarse) = coarse {
                let weight = coarse as f64 / (fine - coarse) as f64;
                let rough = roll_back(&self.lattice(option_type, options, coarse));
                premiums = premiums + weight * (premiums - rough);
            }
            for (out, premium) in out.iter_mut().zip(premiums.0) {
                *out = premium.max(0.0);
            }
        }
    }

    /// For each `(strike, width)`, the change in ln(American / European) per unit of ln σ, ln F and ln D, with the
    /// spot held still.
    pub fn premium_slopes(&self, option_type: OptionType, options: &[(f64, f64)]) -> Vec<[f64; 3]> {
        let steps = SLOPE_STEPS[usize::from(self.has_dividends())];
        let of_lanes = |options: &[(f64, f64)]| {
            let slopes = ratio_slopes(&self.lattice(option_type, options, steps));
            (0..options.len()).map(move |lane| slopes.map(|slope| slope.0[lane]))
        };
        options.chunks(LANES).flat_map(of_lanes).collect()
    }

    fn has_dividends(&self) -> bool {
        self.escrow(0.0) > 0.0
    }

    /// Exercising a call swaps cash for the share, and a put the reverse. It can pay only if
    /// what is received earns something, or what is given up costs something to hold.
    pub fn can_pay_to_exercise(&self, option_type: OptionType) -> bool {
        let share_yield = self.spot / (self.forward * self.discount) - 1.0;
        match option_type {
            OptionType::Call => share_yield > 0.0 || self.discount > 1.0 || self.has_dividends(),
            OptionType::Put => share_yield < 0.0 || self.discount < 1.0,
        }
    }

    /// The spot less the dividends in escrow.
    pub fn lognormal_part(&self) -> f64 {
        (self.spot - self.escrow(0.0)).max(0.01 * self.spot)
    }

    /// The value at time `at` of the dividends still to come before expiry.
    fn escrow(&self, at: f64) -> f64 {
        (self.dividends.iter().filter(|payout| payout.years > at && payout.years <= self.years))
            .map(|payout| payout.amount * self.discount.powf((payout.years - at) / self.years))
            .sum()
    }

    /// The trees of one to `LANES` options, one in each lane.
    fn lattice(&self, option_type: OptionType, options: &[(f64, f64)], steps: usize) -> Lattice {
        let option = |lane: usize| options[lane.min(options.len() - 1)];
        let (strike, width) = (Lanes::from_fn(|lane| option(lane).0), Lanes::from_fn(|lane| option(lane).1));
        let (start, per_step) = (self.lognormal_part(), |factor: f64| factor.powf(1.0 / steps as f64));
        let (growth, [chance_up, share_chance]) =
            (per_step(self.forward / start), chances(self.forward / strike, width, steps));
        let dated = if start < self.spot { 0..steps } else { 0..0 };
        let step_discount = per_step(self.discount);
        Lattice {
            steps,
            escrow: dated.map(|step| self.escrow(self.years * step as f64 / steps as f64)).collect(),
            sign: option_type.sign(),
            start,
            strike,
            weights: [step_discount * (1.0 - chance_up), step_discount * chance_up],
            up: growth * share_chance / chance_up,
            down: growth * (1.0 - share_chance) / (1.0 - chance_up),
        }
    }
}

/// The chance of an up move, with cash and with the share as the unit of account. By Peizer and Pratt's inversion,
/// most of `steps` moves are then up with the probabilities Φ(d₂) and Φ(d₁). `moneyness` is F / K.
#[multiversion(targets("x86_64+avx2"))]
fn chances(moneyness: Lanes, width: Lanes, steps: usize) -> [Lanes; 2] {
    let (steps, width) = (steps as f64, width.map(|width| vector::bounded(width, 1e-6, MAX_DEVIATIONS)));
    let middle = (moneyness.ln() / width).map(|at| vector::bounded(at, -MAX_DEVIATIONS, MAX_DEVIATIONS));
    let (per_deviation, mut both) = ((steps + 1.0 / 3.0 + 0.1 / (steps + 1.0)).recip(), [middle; 2]);
    for (chance, side) in both.iter_mut().zip([-0.5, 0.5]) {
        let scaled = (middle + side * width) * per_deviation;
        let reach = (1.0 - (-(steps + 1.0 / 6.0) * scaled.squared()).exp()).map(f64::sqrt);
        *chance = 0.5 + 0.5 * Lanes::from_fn(|lane| reach.0[lane].copysign(scaled.0[lane]));
    }
    both
}

struct Lattice {
    steps: usize,
    /// The value of the dividends to come, by step; empty if there are none.
    escrow: Vec<f64>,
    sign: f64,
    start: f64,
    strike: Lanes,
    /// The discounted chances of a move down and up.
    weights: [Lanes; 2],
    up: Lanes,
    down: Lanes,
}

impl Lattice {
    /// The value now of `low` after a move down and `high` after a move up.
    #[inline(always)]
    fn expect(&self, low: Lanes, high: Lanes) -> Lanes {
        self.weights[0] * low + self.weights[1] * high
    }
}

#[inline(always)]
fn power(mut base: Lanes, exponent: usize) -> Lanes {
    let mut product = Lanes::all(1.0);
    for bit in 0..usize::BITS - exponent.leading_zeros() {
        (product, base) = (if exponent >> bit & 1 == 1 { product * base } else { product }, base.squared());
    }
    product
}

/// American less European value on the same tree, which cancels most of the tree's error.
#[multiversion(targets("x86_64+avx2"))]
fn roll_back(lattice: &Lattice) -> Lanes {
    let Lattice { steps, ref escrow, sign, start, strike, weights, up, down } = *lattice;
    let mut work = vec![Lanes::default(); 2 * (steps + 1)];
    let (shares, values) = work.split_at_mut(steps + 1);
    let (spacing, undo_down, odds) = (up / down, 1.0 / down, weights[1] / weights[0]);
    // The European needs no rolling back: it is a sum over the last step, by the binomial distribution.
    let (mut level, mut weight, mut european) =
        (sign * start * power(down, steps), power(weights[0], steps), Lanes::default());
    for (node, (share, value)) in shares.iter_mut().zip(&mut *values).enumerate() {
        (*share, *value) = (level, (level - sign * strike).at_least(Lanes::default()));
        european = european + weight * *value;
        (level, weight) = (level * spacing, weight * (odds * ((steps - node) as f64 / (node + 1) as f64)));
    }
    let mut rescale = Lanes::all(1.0);
    for step in (0..steps).rev() {
        let cash = sign * (*escrow.get(step).unwrap_or(&0.0) - strike);
        rescale = rescale * undo_down;
        let (shares, values) = (&shares[..=step], &mut values[..step + 2]);
        for node in 0..=step {
            values[node] = (shares[node] * rescale + cash).at_least(lattice.expect(values[node], values[node + 1]));
        }
    }
    values[0] - european
}

/// The change in ln(American / European) per unit of ln σ, ln F and ln D.
///
/// The best time to exercise, τ, need not be varied with them. So each derivative is an expectation at τ that rolls
/// back beside the value: of the payoff times τ/T for the rate, of the share times τ/T for its growth, and of the
/// share times its own logarithm's excess over its mean for the volatility.
#[multiversion(targets("x86_64+avx2"))]
fn ratio_slopes(lattice: &Lattice) -> [Lanes; 3] {
    let Lattice { steps, ref escrow, sign, start, strike, weights: [weight_down, weight_up], up, down } = *lattice;
    let spacing = up / down;
    let log_spacing = spacing.ln();
    // The chance of an up move when the share is the unit of account.
    let share_chance = 1.0 / (1.0 + weight_down / (weight_up * spacing));

    // By node, for the American and the European: the value and its three derivatives.
    let mut nodes = vec![[[Lanes::default(); 4]; 2]; steps + 2];
    let mut lowest = sign * start * power(down, steps);
    for step in (0..=steps).rev() {
        let (elapsed, cash) = (step as f64 / steps as f64, sign * (*escrow.get(step).unwrap_or(&0.0) - strike));
        let mut share = lowest;
        for node in 0..=step {
            let (payoff, excess) = (share + cash, log_spacing * (node as f64 - share_chance * step as f64));
            let exercised = [payoff, share * excess, share * elapsed, payoff * elapsed];
            let [low, high, ..] = &mut nodes[node..] else { break };
            let held = lattice.expect(low[0][0], high[0][0]);
            for part in 0..4 {
                low[0][part] = payoff.if_above(held, exercised[part], lattice.expect(low[0][part], high[0][part]));
                low[1][part] = if step == steps { low[0][part] } else { lattice.expect(low[1][part], high[1][part]) };
            }
            share = share * spacing;
        }
        lowest = lowest / down;
    }
    let ([american, european], least) = (nodes[0], 1e-12 * start);
    [1, 2, 3].map(|part| american[part] / (american[0] + least) - european[part] / (european[0] + least))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slopes_of_a_premium_match_finite_differences_of_fine_trees() {
        let cases = [(OptionType::Put, 104.0, 105.0), (OptionType::Put, 108.0, 90.0), (OptionType::Call, 85.0, 90.0)];
        for (option_type, forward, strike) in cases {
            let horizon = Horizon { spot: 100.0, forward, discount: 0.92, years: 2.0, dividends: &[] };
            let log_ratio = |[vol, growth, rate]: [f64; 3]| {
                let (forward, discount, width) = (forward * growth.exp(), 0.92 * rate.exp(), 0.3 * vol.exp());
                let american = Horizon { forward, discount, ..horizon }.price(option_type, strike, width);
                (american / (discount * black::price(option_type, forward, strike, width))).ln()
            };
            let slopes = horizon.premium_slopes(option_type, &[(strike, 0.3)])[0];
            for (at, slope) in slopes.into_iter().enumerate() {
                let bumped = |by: f64| log_ratio(std::array::from_fn(|other| if other == at { by } else { 0.0 }));
                let wanted = (bumped(0.005) - bumped(-0.005)) / 0.01;
                assert!((slope - wanted).abs() < 0.04 + 0.15 * wanted.abs(), "{option_type:?} {at}: {slope} {wanted}");
            }
        }
    }
}
