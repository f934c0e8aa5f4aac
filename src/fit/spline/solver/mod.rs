//! The paper's alternation, in prices: rectify the largest residuals, then take a Gauss-Newton step on the rest.

mod band;
mod barrier;
mod first_stage;

use std::borrow::Cow;

use barrier::Barrier;
use first_stage::FirstStage;

use super::{
    marks::{Marks, Pricing},
    objective::{Grid, Prior, Quotes, Scratch},
    smiles::Smiles,
    system::System,
};
use crate::{
    fit::{
        carry::{Carry, Premiums},
        screen::Screened,
        tuning::{conditions, solver as tuned},
    },
    rectify::{Knot, Limit, Rectifier},
    surface::{Smile, Surface, arbitrage},
};

/// What settles the knot.
#[derive(Debug, Clone, Copy)]
pub(super) enum Allowance {
    /// This many robust scales, and never fewer units.
    Scales(f64),
    Limit(Limit),
}

/// A fit of one chain, at whatever stage it has reached.
#[derive(Debug, Clone)]
pub(super) struct Solver<'a> {
    pub smiles: Smiles,
    /// By expiry.
    pub marks: Vec<Marks>,
    /// By expiry: false if as a whole it contradicts the rest, so that its quotes have no say.
    pub sound: Vec<bool>,
    /// Of every entry, expiry after expiry.
    pub residuals: Vec<f64>,
    pub knot: Knot,
    pub steps: u32,
    prior: Prior<'a>,
    premiums: Vec<Cow<'a, Premiums>>,
    system: System,
    /// The usual size of a sound quote's residual.
    noise: f64,
    /// The factor on the floors under the half-spreads. It comes down to one.
    inflation: f64,
    /// The weight against a step in any coefficient.
    damping: f64,
    allowance: Allowance,
    rectifier: Rectifier,
    barriers: Vec<Barrier>,
    grid: Grid,
    scratch: Scratch,
}

impl<'a> Solver<'a> {
    /// Fits `chain`. `None` if the numbers broke down.
    pub fn run(
        chain: &'a Screened,
        carry: &'a Carry,
        yesterday: Option<&Surface>,
        allowance: Allowance,
        mut rectifier: Rectifier,
    ) -> Option<Self> {
        let mut smiles = Smiles::flat(chain, carry);
        let yesterday = yesterday.and_then(|surface| smiles.coefficients_of(surface, chain));
        let prior = Prior { chain, carry, yesterday, stiffness: 1.0 };
        let mut system = System::new(smiles.len(), smiles.basis.width);
        let marks: Vec<Marks> =
            chain.slices.iter().enumerate().map(|(at, slice)| Marks::new(slice, &smiles.spline(at))).collect();
        let FirstStage { steps, is_plain, sound } =
            first_stage::run(&prior, &marks, &mut smiles, &mut system, &mut rectifier)?;
        let mut solver = Self {
            marks,
            sound,
            residuals: vec![0.0; chain.len()],
            knot: rectifier.knot(&[], None, Limit::Threshold(f64::INFINITY)),
            steps,
            premiums: carry.terms.iter().map(|term| Cow::Borrowed(&term.premiums)).collect(),
            noise: 1.0,
            inflation: if is_plain && prior.yesterday.is_some() { tuned::WARM_INFLATION } else { tuned::INFLATION },
            damping: tuned::FIRST_DAMPING,
            barriers: vec![Barrier::default(); smiles.len()],
            grid: Grid::new(&smiles, tuned::COARSE_GRID, !chain.is_on_futures()),
            scratch: Scratch::default(),
            smiles,
            prior,
            system,
            allowance,
            rectifier,
        };
        solver.settle()?;
        Some(solver)
    }

    pub fn is_warm(&self) -> bool {
        self.prior.yesterday.is_some()
    }

    /// Whether the closest fit held an arbitrage, so that a stiffer one stands.
    pub fn is_stiffened(&self) -> bool {
        self.prior.stiffness > 1.0
    }

    /// Each expiry's residuals.
    fn residuals_by_expiry(&self) -> impl Iterator<Item = &[f64]> {
        let mut rest = &self.residuals[..];
        self.prior.chain.slices.iter().filter_map(move |slice| rest.split_off(..slice.entries.len()))
    }

    /// Steps until the smiles pass the same check as any published surface, stiffening them if
    /// they will not, and flattening them as a last resort.
    fn settle(&mut self) -> Option<()> {
        for round in 0..2 * tuned::ROUNDS {
            if round == tuned::ROUNDS {
                self.prior.stiffness = tuned::STIFFENING;
            }
            self.descend()?;
            if self.is_free_of_arbitrage() {
                return Some(());
            }
            if round == 0 {
                self.barriers.fill(Barrier::default());
                self.grid = Grid::new(&self.smiles, tuned::FINE_GRID, !self.prior.chain.is_on_futures());
            }
        }
        for _ in 0..tuned::FLATTENINGS {
            self.flatten();
            if self.is_free_of_arbitrage() {
                self.system.clear();
                self.mark();
                return Some(());
            }
        }
        None
    }

    /// Steps until the smiles are at rest and meet their conditions. Most do within a few steps,
    /// so the later ones move only the expiries around those that do not.
    fn descend(&mut self) -> Option<()> {
        let count = self.smiles.len();
        self.system.clear();
        for step in 0..tuned::STEPS_PER_ROUND {
            self.mark();
            let moved = |index: usize| self.system.is_awake(index);
            let mut restless = Vec::with_capacity(count);
            for (index, barrier) in self.barriers.iter_mut().enumerate() {
                if moved(index) || moved(index.saturating_sub(1)) {
                    let quotes = self.prior.chain.slices[index].entries.len() as f64;
                    barrier.begin();
                    self.grid.require(
                        &self.smiles,
                        index,
                        conditions::PEAK_PRICE * quotes / (self.noise * self.inflation),
                        barrier,
                    );
                }
                let moving = moved(index) && self.marks[index].movement > tuned::TOLERANCE * self.noise;
                restless.push(step == 0 || self.inflation > 1.0 || moving || barrier.is_in_breach);
            }
            if !restless.contains(&true) {
                return Some(());
            }
            self.system
                .begin((0..count).map(|index| restless[index.saturating_sub(1)..count.min(index + 3)].contains(&true)));
            self.step()?;
        }
        self.mark();
        Some(())
    }

    fn step(&mut self) -> Option<()> {
        self.assemble(self.damping);
        self.barriers.iter().for_each(|barrier| barrier.add(&mut self.system));
        let change = self.system.solve()?;
        self.barriers.iter_mut().for_each(|barrier| barrier.follow(&change, &self.system));
        for (mut unknowns, change) in self.smiles.theta.rows_mut().into_iter().zip(change.rows()) {
            let longest = change.fold(tuned::LONGEST_STEP, |longest, change| longest.max(change.abs()));
            unknowns.scaled_add(tuned::LONGEST_STEP / longest, &change);
        }
        self.steps += 1;
        self.inflation = (self.inflation * tuned::DEFLATION).max(1.0);
        self.damping = (self.damping * tuned::DAMPING_GROWTH).min(tuned::MOST_DAMPING);
        Some(())
    }

    /// Prices the quotes of the expiries that moved, and solves the paper's inner problem.
    fn mark(&mut self) {
        let (Prior { chain, carry, .. }, mut rest) = (&self.prior, &mut self.residuals[..]);
        for (index, (slice, marks)) in chain.slices.iter().zip(&mut self.marks).enumerate() {
            let residuals = rest.split_off_mut(..slice.entries.len()).unwrap_or_default();
            if !self.system.is_awake(index) {
                continue;
            }
            let (spline, premiums) = (self.smiles.spline(index), &mut self.premiums[index]);
            let horizon = carry.horizon_at(chain, index, spline.forward(), spline.discount());
            let vol = |strike| spline.vol_at_strike(strike);
            if slice.american && !premiums.hold_for(&horizon, vol, tuned::TREE_TOLERANCE) {
                *premiums = Cow::Owned(Premiums::new(slice, horizon, vol));
            }
            marks.update(
                slice,
                &spline,
                Pricing { spot: horizon.spot, premiums, inflation: self.inflation },
                residuals,
            );
        }
        // Bounds that hold have no residual, and the quotes last rectified would inflate the scale.
        let stride = self.residuals.len().div_ceil(tuned::SCALE_SAMPLE) | 1;
        let sample = self.residuals.iter().copied().step_by(stride).filter(|&residual| residual != 0.0);
        let (scale, limit) = match self.allowance {
            Allowance::Scales(multiple) => {
                let cut = self.knot.size;
                let scale = self.rectifier.scale(sample.filter(|residual| residual.abs() <= cut));
                (scale, Limit::Threshold(multiple * scale.max(1.0)))
            }
            Allowance::Limit(limit) => (self.rectifier.scale(sample), limit),
        };
        self.noise = (tuned::NOISE_SHARE * scale).max(tuned::LEAST_NOISE);
        self.knot = self.rectifier.knot(&self.residuals, None, limit);
    }

    /// Writes the normal equations of the objective.
    fn assemble(&mut self, damping: f64) {
        let Self { smiles, prior, system, knot, noise, .. } = self;
        prior.add(smiles, system);
        system.damp(smiles.basis.coefficients(), damping);
        let mut offset = 0;
        for (index, (slice, marks)) in prior.chain.slices.iter().zip(&self.marks).enumerate() {
            let (entries, residuals) = (&slice.entries[..], &self.residuals[offset..offset + slice.entries.len()]);
            if self.sound[index] && system.is_awake(index) {
                let quotes = Quotes { entries, marks, residuals, offset, knot, noise: *noise };
                quotes.add(smiles.basis, index, &mut self.scratch, system);
            }
            offset += entries.len();
        }
    }

    fn is_free_of_arbitrage(&self) -> bool {
        let smile =
            |index: usize| Smile::new(self.smiles.frames[index].years, self.smiles.spline(index).shape(|_| 0.0)).ok();
        let smiles: Option<Vec<Smile>> = (0..self.smiles.len()).map(smile).collect();
        smiles.is_some_and(|smiles| arbitrage::butterflies(smiles.iter()) == 0)
    }

    /// Shrinks every smile toward its own level. A flat smile holds no butterfly.
    fn flatten(&mut self) {
        let (row, count) = (self.smiles.basis.level_row(), self.smiles.basis.coefficients());
        for index in 0..self.smiles.len() {
            let level = row.dot(self.smiles.unknowns(index));
            for coefficient in self.smiles.theta.row_mut(index).iter_mut().take(count) {
                *coefficient = level + tuned::FLATTENING * (*coefficient - level);
            }
        }
    }
}
