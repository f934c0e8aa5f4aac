//! The paper's alternation, in prices: rectify the largest residuals, then step on the rest.

use super::{
    barrier::Barrier,
    constraints::{self, Grid},
    curves::Curves,
    prices::Marks,
    prior::Prior,
    pull::{self, Pulls},
    start::{self, Start},
    system::System,
};
use crate::{
    fit::{book::Book, exercise},
    rectify::{Knot, Limit, Rectifier},
    surface::{Smile, Surface, arbitrage},
};

/// The floors under the half-spreads start this many times higher, to take in the error of the
/// first stage, and come down by `SLACK_DECAY` a step. A warm start on a plain day needs less.
/// More would help against scattered outliers, but let a block of stale strikes in.
const FIRST_SLACK: f64 = 6.0;
const WARM_SLACK: f64 = 2.5;
const SLACK_DECAY: f64 = 0.4;

/// The least noise assumed of a sound quote, and the part of it that is taken, in units.
const LEAST_NOISE: f64 = 0.1;
const NOISE_SHARE: f64 = 0.6;

/// Steps are damped ever more, which leaves the quoted parts free and quiets the unquoted wings
/// until their linearised conditions are exact.
const FIRST_DAMPING: f64 = 50.0;
const DAMPING_GROWTH: f64 = 1.6;
const MOST_DAMPING: f64 = 1e5;

/// Grid points on each piece of a spline, at first and after a failed verification.
const COARSE_GRID: usize = 3;
const FINE_GRID: usize = 16;

/// The longest step in any coefficient: prices are far from linear in ln σ in the wings.
const LONGEST_STEP: f64 = 0.3;

/// An expiry is at rest when a step moves its mean quote by less than this share of its noise.
const TOLERANCE: f64 = 0.35;

/// The steps allowed before each attempt to verify, and the attempts before the fit is stiffened.
const STEPS_PER_ROUND: u32 = 14;
const ROUNDS: u32 = 3;

/// The factor on the roughness penalties of a fit that has failed verification.
const STIFFENING: f64 = 100.0;

/// A condition holds an expiry back while it lacks this share of its margin.
const BREACH: f64 = 0.7;
/// Quotes from which the residual scale is taken.
const SCALE_SAMPLE: usize = 2000;

/// What settles the knot.
#[derive(Debug, Clone, Copy)]
pub(in crate::fit) enum Allowance {
    /// This many robust scales, and never fewer units.
    Scales(f64),
    Limit(Limit),
}

/// A fit of one book, at whatever stage it has reached.
#[derive(Debug, Clone)]
pub(in crate::fit) struct Solver {
    pub book: Book,
    pub marks: Vec<Marks>,
    /// Of every entry, slice after slice.
    pub residuals: Vec<f64>,
    pub knot: Knot,
    /// The usual size of a sound quote's residual.
    pub noise: f64,
    pub steps: u32,
    /// Whether the closest fit held an arbitrage, so that a stiffer one stands.
    pub stiffened: bool,
    pub(super) curves: Curves,
    pub(super) prior: Prior,
    pub(super) system: System,
    weights: Vec<f64>,
    allowance: Allowance,
    rectifier: Rectifier,
    slack: f64,
    barriers: Vec<Barrier>,
    grid: Grid,
}

impl Solver {
    /// Fits `book`. `None` if the numbers broke down.
    pub fn run(
        mut book: Book,
        yesterday: Option<&Surface>,
        allowance: Allowance,
        mut rectifier: Rectifier,
    ) -> Option<Self> {
        let mut curves = Curves::flat(&book);
        let prior = Prior::new(&book, &curves, yesterday);
        let mut system = System::new(book.slices.len(), curves.lattice.width);
        let Start { steps, is_plain } = start::find(&mut book, &mut curves, &prior, &mut system, &mut rectifier)?;
        let mut solver = Self {
            marks: book
                .slices
                .iter()
                .enumerate()
                .map(|(index, slice)| Marks::new(slice, &curves.curve(index)))
                .collect(),
            residuals: vec![0.0; book.slices.iter().map(|slice| slice.entries.len()).sum()],
            knot: rectifier.knot(&[], None, Limit::Threshold(f64::INFINITY)),
            noise: 1.0,
            weights: Vec::new(),
            steps,
            stiffened: false,
            slack: if is_plain && prior.yesterday.is_some() { WARM_SLACK } else { FIRST_SLACK },
            barriers: vec![Barrier::default(); book.slices.len()],
            grid: Grid::new(&curves, COARSE_GRID),
            book,
            curves,
            prior,
            system,
            allowance,
            rectifier,
        };
        solver.prior.damping = FIRST_DAMPING;
        if !solver.is_warm() {
            solver.refresh_premiums();
        }
        solver.settle()?;
        Some(solver)
    }

    pub fn is_warm(&self) -> bool {
        self.prior.yesterday.is_some()
    }

    /// Steps until the smiles pass the same check as any published surface, stiffening them if
    /// they will not, and flattening them as a last resort.
    fn settle(&mut self) -> Option<()> {
        for round in 0..2 * ROUNDS {
            if round == ROUNDS {
                (self.stiffened, self.prior.stiffness) = (true, STIFFENING);
            }
            self.descend()?;
            if self.is_sound() {
                return Some(());
            }
            if round == 0 {
                self.barriers.fill(Barrier::default());
                self.grid = Grid::new(&self.curves, FINE_GRID);
            }
        }
        for _ in 0..40 {
            self.flatten();
            if self.is_sound() {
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
        let count = self.marks.len();
        self.system.clear();
        for step in 0..STEPS_PER_ROUND {
            self.mark();
            let moved = |index: usize| self.system.is_awake(index);
            let mut restless = Vec::with_capacity(count);
            for (index, barrier) in self.barriers.iter_mut().enumerate() {
                if moved(index) || moved(index.saturating_sub(1)) {
                    self.grid.require(&self.curves, index, barrier);
                }
                let moving = moved(index) && self.marks[index].movement > TOLERANCE * self.noise;
                restless.push(step == 0 || self.slack > 1.0 || moving || barrier.worst < -BREACH * constraints::MARGIN);
            }
            if !restless.contains(&true) {
                break;
            }
            self.system
                .begin((0..count).map(|index| restless[index.saturating_sub(1)..count.min(index + 3)].contains(&true)));
            self.step()?;
            if step + 1 == STEPS_PER_ROUND {
                self.mark();
            }
        }
        self.adopt_carry();
        Some(())
    }

    fn step(&mut self) -> Option<()> {
        self.assemble();
        self.barriers.iter().for_each(|barrier| barrier.add(&mut self.system));
        let change = self.system.solve()?;
        self.barriers.iter_mut().for_each(|barrier| barrier.follow(&change, &self.system));
        for (mut unknowns, change) in self.curves.theta.rows_mut().into_iter().zip(change.rows()) {
            let longest = change.fold(LONGEST_STEP, |longest, change| longest.max(change.abs()));
            unknowns.scaled_add(LONGEST_STEP / longest, &change);
        }
        self.steps += 1;
        self.slack = (self.slack * SLACK_DECAY).max(1.0);
        self.prior.damping = (self.prior.damping * DAMPING_GROWTH).min(MOST_DAMPING);
        Some(())
    }

    /// Prices the quotes of the expiries that moved, and solves the paper's inner problem.
    fn mark(&mut self) {
        let mut rest = &mut self.residuals[..];
        for (index, (slice, marks)) in self.book.slices.iter().zip(&mut self.marks).enumerate() {
            let residuals = rest.split_off_mut(..slice.entries.len()).unwrap_or_default();
            if self.system.is_awake(index) {
                marks.update(slice, &self.curves.curve(index), self.book.spot, self.slack, residuals);
            }
        }
        // Bounds that hold have no residual, and the quotes last rectified would inflate the scale.
        let stride = self.residuals.len().div_ceil(SCALE_SAMPLE) | 1;
        let sample = self.residuals.iter().copied().step_by(stride).filter(|&residual| residual != 0.0);
        let (scale, limit) = match self.allowance {
            Allowance::Scales(multiple) => {
                let cut = self.knot.size;
                let scale = self.rectifier.scale(sample.filter(|residual| residual.abs() <= cut));
                (scale, Limit::Threshold(multiple * scale.max(1.0)))
            }
            Allowance::Limit(limit) => (self.rectifier.scale(sample), limit),
        };
        self.noise = (NOISE_SHARE * scale).max(LEAST_NOISE);
        self.knot = self.rectifier.knot(&self.residuals, None, limit);
    }

    /// Writes the normal equations of the prior and of the quotes left in place.
    pub(super) fn assemble(&mut self) {
        self.prior.add(&self.book, &self.curves, &mut self.system);
        pull::weigh(&self.residuals, &self.knot, self.noise, &mut self.weights);
        let mut offset = 0;
        for (index, (slice, marks)) in self.book.slices.iter().zip(&self.marks).enumerate() {
            let (residuals, weights) = (&self.residuals[offset..], &self.weights[offset..]);
            if slice.trusted && self.system.is_awake(index) {
                let pulls = Pulls { entries: &slice.entries, marks, residuals, weights };
                pull::add(pulls, self.curves.lattice, index, &mut self.system);
            }
            offset += slice.entries.len();
        }
    }

    fn adopt_carry(&mut self) {
        for (index, slice) in self.book.slices.iter_mut().enumerate() {
            let curve = self.curves.curve(index);
            (slice.forward, slice.discount) = (curve.forward(), curve.discount());
        }
    }

    fn refresh_premiums(&mut self) {
        self.adopt_carry();
        for (index, slice) in self.book.slices.iter_mut().enumerate() {
            let curve = self.curves.curve(index);
            exercise::set_premiums(slice, self.book.spot, &self.book.payouts, |strike| curve.vol_at_strike(strike));
        }
    }

    fn is_sound(&self) -> bool {
        let smile =
            |index: usize| Smile::new(self.curves.frames[index].years, self.curves.curve(index).shape(|_| 0.0)).ok();
        let smiles: Option<Vec<Smile>> = (0..self.curves.frames.len()).map(smile).collect();
        smiles.is_some_and(|smiles| arbitrage::butterflies(smiles.iter()) == 0)
    }

    /// Shrinks every smile toward its own level. A flat smile holds no butterfly.
    fn flatten(&mut self) {
        let (row, count) = (self.curves.level_row(), self.curves.lattice.coefficients());
        for index in 0..self.curves.frames.len() {
            let level = row.dot(self.curves.unknowns(index));
            for coefficient in self.curves.theta.row_mut(index).iter_mut().take(count) {
                *coefficient = level + 0.8 * (*coefficient - level);
            }
        }
    }
}
