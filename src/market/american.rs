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
        let (coarse, fine) = match (precision, self.escrow(0.0) > 0.0) {
            (Precision::Fast, false) => (Some(11), 23),
            (Precision::Fine, false) => (Some(127), 255),
            // A dividend falls between steps, which makes the error too ragged to extrapolate.
            (Precision::Fast, true) => (None, 151),
            (Precision::Fine, true) => (None, 601),
        };
        let mut values = vec![[0.0; LANES]; 3 * (fine + 1)];
        for (options, out) in options.chunks(LANES).zip(out.chunks_mut(LANES)) {
            let lanes = std::array::from_fn(|lane| options[lane.min(options.len() - 1)]);
            let mut premiums = self.tree(option_type, lanes, fine, &mut values);
            if let Some(coarse) = coarse {
                let weight = coarse as f64 / (fine - coarse) as f64;
                let rough = self.tree(option_type, lanes, coarse, &mut values);
                premiums = std::array::from_fn(|lane| premiums[lane] + weight * (premiums[lane] - rough[lane]));
            }
            for (out, premium) in out.iter_mut().zip(premiums) {
                *out = premium.max(0.0);
            }
        }
    }

    /// Exercising a call swaps cash for the share, and a put the reverse. It can pay only if
    /// what is received earns something, or what is given up costs something to hold.
    pub fn can_pay_to_exercise(&self, option_type: OptionType) -> bool {
        let share_yield = self.spot / (self.forward * self.discount) - 1.0;
        match option_type {
            OptionType::Call => share_yield > 0.0 || self.discount > 1.0 || self.escrow(0.0) > 0.0,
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

    fn tree(&self, option_type: OptionType, options: [(f64, f64); LANES], steps: usize, work: &mut [Lanes]) -> Lanes {
        let start = self.lognormal_part();
        let growth = (self.forward / start).powf(1.0 / steps as f64);
        let mut lattice = Lattice {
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
        let dated = if start < self.spot { 0..steps } else { 0..0 };
        let escrow: Vec<f64> = dated.map(|step| self.escrow(self.years * step as f64 / steps as f64)).collect();
        roll_back(&lattice, steps, &escrow, work)
    }
}

/// The chance of an up move at which most of `steps` moves are up with probability Φ(`deviations`).
fn peizer_pratt(deviations: f64, steps: usize) -> f64 {
    let steps = steps as f64;
    let scaled = deviations / (steps + 1.0 / 3.0 + 0.1 / (steps + 1.0));
    0.5 + (0.5 * (1.0 - vector::exp(-scaled * scaled * (steps + 1.0 / 6.0))).sqrt()).copysign(deviations)
}

struct Lattice {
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
/// `escrow` is by step, and empty if there are no dividends.
#[multiversion(targets("x86_64+avx2"))]
fn roll_back(lattice: &Lattice, steps: usize, escrow: &[f64], work: &mut [Lanes]) -> Lanes {
    let Lattice { sign, start, step_discount, strike, chance_up, up, down } = *lattice;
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
