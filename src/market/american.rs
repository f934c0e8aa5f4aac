//! The value of early exercise, from Leisen-Reimer trees.
//!
//! The share is a lognormal part plus the present value of the cash dividends due before
//! expiry (the escrowed model). The lognormal part grows at a constant rate to the forward, so
//! a European option is worth its Black price at the same volatility, and an American one that
//! price plus the premium computed here. Trees need no exercise boundary, so negative rates and
//! carry, which can give two boundaries, are no special case.

use multiversion::multiversion;

use super::{OptionType, black, vector};

/// Trees are built this many at a time, one per vector lane.
const LANES: usize = 4;
type Lanes = [f64; LANES];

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
                premiums = from_fn(|lane| premiums[lane] + weight * (premiums[lane] - rough[lane]));
            }
            for (out, premium) in out.iter_mut().zip(premiums) {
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
            (0..options.len()).map(move |lane| slopes.map(|slope| slope[lane]))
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

    /// The trees of one to `LANES` options.
    fn lattice(&self, option_type: OptionType, options: &[(f64, f64)], steps: usize) -> Lattice {
        let options: [_; LANES] = std::array::from_fn(|lane| options[lane.min(options.len() - 1)]);
        let start = self.lognormal_part();
        let growth = (self.forward / start).powf(1.0 / steps as f64);
        let dated = if start < self.spot { 0..steps } else { 0..0 };
        let mut lattice = Lattice {
            steps,
            escrow: dated.map(|step| self.escrow(self.years * step as f64 / steps as f64)).collect(),
            sign: option_type.sign(),
            start,
            step_discount: self.discount.powf(1.0 / steps as f64),
            strike: options.map(|(strike, _)| strike),
            chance_up: [0.0; LANES],
            up: [0.0; LANES],
            down: [0.0; LANES],
        };
        for (lane, (strike, width)) in options.into_iter().enumerate() {
            let width = width.clamp(1e-6, MAX_DEVIATIONS);
            let middle = ((self.forward / strike).ln() / width).clamp(-MAX_DEVIATIONS, MAX_DEVIATIONS);
            let chance = peizer_pratt(middle - 0.5 * width, steps);
            let share_chance = peizer_pratt(middle + 0.5 * width, steps);
            lattice.chance_up[lane] = chance;
            lattice.up[lane] = growth * share_chance / chance;
            lattice.down[lane] = growth * (1.0 - share_chance) / (1.0 - chance);
        }
        lattice
    }
}

/// The chance of an up move at which most of `steps` moves are up with probability Φ(`deviations`).
fn peizer_pratt(deviations: f64, steps: usize) -> f64 {
    let steps = steps as f64;
    let scaled = deviations / (steps + 1.0 / 3.0 + 0.1 / (steps + 1.0));
    0.5 + (0.5 * (1.0 - vector::exp(-scaled * scaled * (steps + 1.0 / 6.0))).sqrt()).copysign(deviations)
}

struct Lattice {
    steps: usize,
    /// The value of the dividends to come, by step; empty if there are none.
    escrow: Vec<f64>,
    sign: f64,
    start: f64,
    step_discount: f64,
    strike: Lanes,
    chance_up: Lanes,
    up: Lanes,
    down: Lanes,
}

/// As `std::array::from_fn`, which is not always inlined and would then lose the vector instructions.
#[inline(always)]
fn from_fn(value: impl Fn(usize) -> f64) -> Lanes {
    [value(0), value(1), value(2), value(3)]
}

#[inline(always)]
fn expect(weight_down: Lanes, low: Lanes, weight_up: Lanes, high: Lanes) -> Lanes {
    from_fn(|lane| weight_down[lane] * low[lane] + weight_up[lane] * high[lane])
}

/// American less European value on the same tree, which cancels most of the tree's error.
#[multiversion(targets("x86_64+avx2"))]
fn roll_back(lattice: &Lattice) -> Lanes {
    let Lattice { steps, ref escrow, sign, start, step_discount, strike, chance_up, up, down } = *lattice;
    let mut work = vec![[0.0; LANES]; 3 * (steps + 1)];
    let (share, rest) = work.split_at_mut(steps + 1);
    let (american, european) = rest.split_at_mut(steps + 1);

    let mut level: Lanes = from_fn(|lane| sign * start * down[lane].powi(steps as i32));
    let spacing: Lanes = from_fn(|lane| up[lane] / down[lane]);
    for node in 0..=steps {
        share[node] = level;
        american[node] = from_fn(|lane| (level[lane] - sign * strike[lane]).max(0.0));
        european[node] = american[node];
        level = from_fn(|lane| level[lane] * spacing[lane]);
    }

    let weight_up = chance_up.map(|chance| step_discount * chance);
    let weight_down = chance_up.map(|chance| step_discount * (1.0 - chance));
    let undo_down = down.map(f64::recip);

    let mut rescale = [1.0; LANES];
    for step in (0..steps).rev() {
        let escrow = escrow.get(step).unwrap_or(&0.0);
        let cash = from_fn(|lane| sign * (escrow - strike[lane]));
        rescale = from_fn(|lane| rescale[lane] * undo_down[lane]);
        let (share, american, european) = (&share[..=step], &mut american[..step + 2], &mut european[..step + 2]);
        for node in 0..=step {
            let held = expect(weight_down, american[node], weight_up, american[node + 1]);
            american[node] = from_fn(|lane| {
                let exercised = share[node][lane] * rescale[lane] + cash[lane];
                if exercised > held[lane] { exercised } else { held[lane] }
            });
            european[node] = expect(weight_down, european[node], weight_up, european[node + 1]);
        }
    }
    from_fn(|lane| american[0][lane] - european[0][lane])
}

/// The change in ln(American / European) per unit of ln σ, ln F and ln D.
///
/// The best time to exercise, τ, need not be varied with them. So each derivative is an expectation at τ that rolls
/// back beside the value: of the payoff times τ/T for the rate, of the share times τ/T for its growth, and of the
/// share times its own logarithm's excess over its mean for the volatility.
#[multiversion(targets("x86_64+avx2"))]
fn ratio_slopes(lattice: &Lattice) -> [Lanes; 3] {
    let Lattice { steps, ref escrow, sign, start, step_discount, strike, chance_up, up, down } = *lattice;
    let (weight_up, weight_down) =
        (from_fn(|lane| step_discount * chance_up[lane]), from_fn(|lane| step_discount * (1.0 - chance_up[lane])));
    let spacing = from_fn(|lane| up[lane] / down[lane]);
    let log_spacing = from_fn(|lane| vector::ln(spacing[lane]));
    // The chance of an up move when the share is the unit of account.
    let share_chance = from_fn(|lane| 1.0 / (1.0 + weight_down[lane] / (weight_up[lane] * spacing[lane])));

    // By node, for the American and the European: the value and its three derivatives.
    let mut nodes = vec![[[[0.0; LANES]; 4]; 2]; steps + 2];
    let mut lowest = from_fn(|lane| sign * start * down[lane].powi(steps as i32));
    for step in (0..=steps).rev() {
        let (elapsed, escrow) = (step as f64 / steps as f64, escrow.get(step).unwrap_or(&0.0));
        let mut share = lowest;
        for node in 0..=step {
            let payoff = from_fn(|lane| share[lane] + sign * (escrow - strike[lane]));
            let excess = from_fn(|lane| log_spacing[lane] * (node as f64 - share_chance[lane] * step as f64));
            let exercised = [
                payoff,
                from_fn(|lane| share[lane] * excess[lane]),
                from_fn(|lane| share[lane] * elapsed),
                from_fn(|lane| payoff[lane] * elapsed),
            ];
            let above = nodes[node + 1];
            for ((low, high), may_exercise) in nodes[node].iter_mut().zip(above).zip([true, step == steps]) {
                let held = expect(weight_down, low[0], weight_up, high[0]);
                for ((low, high), exercised) in low.iter_mut().zip(high).zip(exercised) {
                    let kept = expect(weight_down, *low, weight_up, high);
                    *low =
                        from_fn(
                            |lane| if may_exercise && payoff[lane] > held[lane] { exercised[lane] } else { kept[lane] },
                        );
                }
            }
            share = from_fn(|lane| share[lane] * spacing[lane]);
        }
        lowest = from_fn(|lane| lowest[lane] / down[lane]);
    }
    let [american, european] = nodes[0];
    let least = 1e-12 * start;
    [1, 2, 3].map(|part| {
        from_fn(|lane| {
            american[part][lane] / (american[0][lane] + least) - european[part][lane] / (european[0][lane] + least)
        })
    })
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
