//! The paper's experiments, seeded, with its own figures beside ours.

mod contrast;
mod figure;
mod mean;
mod network;
mod regression;
mod table;

pub use figure::Figure;
use figure::Panel;
pub use network::{ReferencePoint, network};
use rand::{SeedableRng, rngs::ChaCha8Rng};
use rayon::prelude::*;
use table::Row;
pub use table::Table;

use crate::rectify::{Estimator, Invalid};

/// The shares of corruption in the paper's mean and regression tables.
const LEVELS: [f64; 5] = [0.2, 0.3, 0.4, 0.45, 0.49];
/// The share in its figures.
const ILLUSTRATED: f64 = 0.45;
/// The exponent of the cost, unless it is being varied.
const EXPONENT: f64 = 0.5;
const DELTAS: [f64; 11] = [0.0, 0.25, 0.5, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0];
const EXPONENTS: [f64; 10] = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0];

/// An experiment of the paper.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Experiment {
    /// The mean table
    Mean,
    /// The LAD regression table
    Lad,
    /// The sensitivity of both to δ and r
    Sensitivity,
    /// Concave against convex cost
    Cost,
    /// The deep-learning table, which needs the DAX files
    Network,
}

/// What an experiment gives.
#[derive(Debug, Clone)]
pub struct Findings {
    /// Its numbers.
    pub tables: Vec<Table>,
    /// Its picture.
    pub figure: Figure,
}

/// The random trials behind each figure. They run on the current thread pool, whose size does not matter.
#[derive(Debug, Clone, Copy)]
pub struct Trials {
    /// How many; at least one.
    pub count: u64,
    /// The seed of them all.
    pub seed: u64,
}

impl Trials {
    fn random(self, trial: u64) -> ChaCha8Rng {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream(trial);
        random
    }

    /// For each column, every trial's outcome. Trial i has the same random numbers in each column.
    fn run<T: Send>(
        self,
        columns: &[f64],
        trial: impl Fn(f64, &mut ChaCha8Rng) -> Result<T, Invalid> + Sync,
    ) -> Result<Vec<Vec<T>>, Invalid> {
        let column =
            |&value: &f64| (0..self.count).into_par_iter().map(|at| trial(value, &mut self.random(at))).collect();
        columns.iter().map(column).collect()
    }

    /// The mean table.
    pub fn mean(self) -> Result<Findings, Invalid> {
        mean::table(self)
    }

    /// The LAD regression table.
    pub fn regression(self) -> Result<Findings, Invalid> {
        regression::table(self)
    }

    /// Concave against convex cost.
    pub fn cost(self) -> Result<Findings, Invalid> {
        contrast::cost(self)
    }

    /// Both estimators' loss on clean data as δ and r vary, at 45% corruption.
    pub fn sensitivity(self) -> Result<Findings, Invalid> {
        let (mut tables, mut rows) = (Vec::new(), Vec::new());
        let tasks: [(_, _, _, Losses, _); 2] = [
            ("Mean", ["mean_by_delta", "mean_by_exponent"], 1.0, mean::both_solvers, mean::SOLVERS),
            ("LAD", ["lad_by_delta", "lad_by_exponent"], 1.5, regression::both_selections, regression::SELECTIONS),
        ];
        for (task, names, delta, losses, labels) in tasks {
            let by_delta = self.run(&DELTAS, |delta, random| losses(Estimator::new(delta, EXPONENT), random))?;
            let by_exponent =
                self.run(&EXPONENTS, |exponent, random| losses(Estimator::new(delta, exponent), random))?;
            let sweeps = [
                (names[0], "δ", format!("r = {EXPONENT}"), &DELTAS[..], by_delta),
                (names[1], "r", format!("δ = {delta}"), &EXPONENTS[..], by_exponent),
            ];
            let panels = sweeps.map(|(name, varied, fixed, across, trials)| {
                let table = Table {
                    name,
                    title: format!("{task}: loss on clean data by {varied}, at {fixed} and 45% corruption"),
                    columns: across.iter().map(f64::to_string).collect(),
                    rows: [0, 1].map(|at| Row::of_trials(labels[at], &trials, at, &[]).without_spreads()).to_vec(),
                };
                let panel = Panel::of_table(&format!("{task}, {fixed}"), [varied, CLEAN_LOSS], &table, across, 0..2);
                tables.push(table);
                panel
            });
            rows.push(panels.to_vec());
        }
        Ok(Findings { tables, figure: Figure { name: "sensitivity", rows } })
    }
}

/// An estimator's loss on the clean part of one sample, in two variants.
type Losses = fn(Estimator, &mut ChaCha8Rng) -> Result<[f64; 2], Invalid>;

const CLEAN_LOSS: &str = "loss on clean data";
const CORRUPTION: &str = "share corrupted";

fn percentages(shares: &[f64]) -> Vec<String> {
    shares.iter().map(|share| format!("{:.0}%", 100.0 * share)).collect()
}
