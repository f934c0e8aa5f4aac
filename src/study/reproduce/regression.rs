//! LAD regression: y = 0.1 − 0.8x + 0.2w, contaminated by a parallel line 10 higher and 4 to the right.

use ndarray::{Array1, Axis, s};
use rand::{RngExt, rngs::ChaCha8Rng};
use rand_distr::StandardNormal;

use super::{
    CLEAN_LOSS, CORRUPTION, EXPONENT, Figure, Findings, ILLUSTRATED, LEVELS, Panel, Row, Table, Trials,
    figure::{Mark, Series},
    percentages,
};
use crate::rectify::{Estimate, Estimator, Invalid, Movable, Selection, Solver};

/// The paper does not give its number.
const POINTS: usize = 200;
const DELTA: f64 = 1.5;
const HUBER_THRESHOLD: f64 = 1.5;
/// Slope and intercept.
pub(super) const TRUTH: [f64; 2] = [-0.8, 0.1];
pub(super) const SELECTIONS: [&str; 2] = ["rectified", "rectified, by least loss"];

const METHODS: [(&str, &[f64]); 7] = [
    ("OLS", &[1.569, 1.702, 1.773, 1.803, 1.822]),
    ("LAD", &[1.808, 1.875, 1.892, 1.903, 1.908]),
    ("Huber", &[1.642, 1.776, 1.842, 1.868, 1.882]),
    (SELECTIONS[0], &[0.657, 0.529, 0.680, 0.802, 0.866]),
    (SELECTIONS[1], &[]),
    ("rectified, x moves too", &[]),
    ("Algorithm 1, by least loss", &[]),
];

/// Outliers first.
pub(super) struct Cloud {
    x: Array1<f64>,
    y: Array1<f64>,
    pub outliers: usize,
    /// The seed of the restarts.
    seed: u64,
}

impl Cloud {
    pub fn draw(level: f64, random: &mut ChaCha8Rng) -> Self {
        let outliers = (level * POINTS as f64).round() as usize;
        let wrong = Array1::from_shape_fn(POINTS, |at| f64::from(at < outliers));
        let mut noise = || Array1::from_shape_simple_fn(POINTS, || random.sample::<f64, _>(StandardNormal));
        let x = 2.0 * noise() + 4.0 * &wrong;
        let y = TRUTH[0] * &x + TRUTH[1] + 10.0 * wrong + 0.2 * noise();
        Self { x, y, outliers, seed: random.random() }
    }

    pub fn estimate(&self, estimator: Estimator) -> Result<Estimate, Invalid> {
        Estimator { seed: self.seed, ..estimator }.regression(self.x.view().insert_axis(Axis(1)), self.y.view())
    }

    fn line(&self, estimator: Estimator) -> Result<[f64; 2], Invalid> {
        self.estimate(estimator).map(|estimate| [estimate.theta[0], estimate.theta[1]])
    }

    fn misses(&self, [slope, intercept]: [f64; 2]) -> Array1<f64> {
        (&self.y - slope * &self.x - intercept).abs()
    }

    pub fn clean_loss(&self, line: [f64; 2]) -> f64 {
        self.misses(line).slice(s![self.outliers..]).sum() / (POINTS - self.outliers) as f64
    }

    fn least_squares(&self, weights: &Array1<f64>) -> [f64; 2] {
        let (x, y) = (weights.dot(&self.x) / weights.sum(), weights.dot(&self.y) / weights.sum());
        let levers = weights * (&self.x - x);
        let slope = levers.dot(&self.y) / levers.dot(&self.x);
        [slope, y - slope * x]
    }

    /// The line of each of [`METHODS`].
    fn lines(&self) -> Result<[[f64; 2]; 7], Invalid> {
        let ordinary = self.least_squares(&Array1::ones(POINTS));
        let reweighted =
            |line, _| self.least_squares(&self.misses(line).mapv(|miss| (HUBER_THRESHOLD / miss).min(1.0)));
        let ours = Estimator::new(DELTA, EXPONENT);
        Ok([
            ordinary,
            self.line(Estimator { restarts: 1, ..Estimator::new(0.0, EXPONENT) })?,
            (0..100).fold(ordinary, reweighted),
            self.line(ours)?,
            self.line(Estimator { selection: Selection::LeastLoss, ..ours })?,
            self.line(Estimator { movable: Movable::Point, ..ours })?,
            self.line(Estimator { solver: Solver::Subgradient, selection: Selection::LeastLoss, ..ours })?,
        ])
    }

    pub fn dots(&self) -> Series {
        Mark::Dots.series("", 0, self.x.iter().copied().zip(self.y.iter().copied()))
    }
}

/// A line across the clouds.
pub(super) fn segment([slope, intercept]: [f64; 2]) -> [(f64, f64); 2] {
    [-5.0, 9.0].map(|x| (x, slope * x + intercept))
}

pub(super) fn both_selections(estimator: Estimator, random: &mut ChaCha8Rng) -> Result<[f64; 2], Invalid> {
    let cloud = Cloud::draw(ILLUSTRATED, random);
    let lines = [cloud.line(estimator)?, cloud.line(Estimator { selection: Selection::LeastLoss, ..estimator })?];
    Ok(lines.map(|line| cloud.clean_loss(line)))
}

pub(super) fn table(trials: Trials) -> Result<Findings, Invalid> {
    let columns = trials.run(&LEVELS, |level, random| {
        let cloud = Cloud::draw(level, random);
        Ok(cloud.lines()?.map(|line| cloud.clean_loss(line)))
    })?;
    let table = Table {
        name: "lad",
        title: format!("LAD regression: loss on clean data by share corrupted, at δ = {DELTA} and r = {EXPONENT}"),
        columns: percentages(&LEVELS),
        rows: METHODS
            .iter()
            .enumerate()
            .map(|(at, (label, paper))| Row::of_trials(label, &columns, at, paper))
            .collect(),
    };
    let losses = Panel::of_table("LAD (the paper's figures dashed)", [CORRUPTION, CLEAN_LOSS], &table, &LEVELS, 0..5);

    let cloud = Cloud::draw(ILLUSTRATED, &mut trials.random(0));
    let lines = cloud.lines()?.into_iter().zip(METHODS).zip(1..=4);
    let lines = lines.map(|((line, (label, _)), colour)| Mark::Line.series(label, colour, segment(line)));
    let series = [cloud.dots()].into_iter().chain(lines).collect();
    let fits = Panel { title: "One trial, 45% corrupted".into(), axes: ["x", "y"], series };
    Ok(Findings { tables: vec![table], figure: Figure { name: "lad", rows: vec![vec![losses, fits]] } })
}
