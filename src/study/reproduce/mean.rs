//! Mean estimation: N(0, 2²) contaminated by N(25, 2²).

use ndarray::{Array1, Axis, s};
use rand::{RngExt, rngs::ChaCha8Rng};
use rand_distr::StandardNormal;

use super::{
    CLEAN_LOSS, CORRUPTION, EXPONENT, Figure, Findings, ILLUSTRATED, LEVELS, Panel, Row, Table, Trials, figure::Mark,
    percentages,
};
use crate::rectify::{Estimate, Estimator, Invalid, Limit, Rectifier, Solver, quantile};

const POINTS: usize = 1000;
const DELTA: f64 = 0.5;
pub(super) const SOLVERS: [&str; 2] = ["rectified", "rectified, minimum"];

/// Outliers first.
pub(super) struct Mixture {
    pub points: Array1<f64>,
    pub outliers: usize,
}

impl Mixture {
    pub fn draw(level: f64, random: &mut ChaCha8Rng) -> Self {
        let outliers = (level * POINTS as f64).round() as usize;
        let point = |at| 2.0 * random.sample::<f64, _>(StandardNormal) + 25.0 * f64::from(at < outliers);
        Self { points: (0..POINTS).map(point).collect(), outliers }
    }

    pub fn estimate(&self, estimator: Estimator) -> Result<Estimate, Invalid> {
        estimator.mean(self.points.view().insert_axis(Axis(1)))
    }

    pub fn clean_loss(&self, theta: f64) -> f64 {
        (&self.points.slice(s![self.outliers..]) - theta).abs().sum() / (POINTS - self.outliers) as f64
    }

    fn by_solver(&self, estimator: Estimator) -> Result<[Estimate; 2], Invalid> {
        Ok([self.estimate(estimator)?, self.estimate(Estimator { solver: Solver::Minimum, ..estimator })?])
    }
}

pub(super) fn both_solvers(estimator: Estimator, random: &mut ChaCha8Rng) -> Result<[f64; 2], Invalid> {
    let mixture = Mixture::draw(ILLUSTRATED, random);
    Ok(mixture.by_solver(estimator)?.map(|estimate| mixture.clean_loss(estimate.theta[0])))
}

pub(super) fn table(trials: Trials) -> Result<Findings, Invalid> {
    let columns = trials.run(&LEVELS, |level, random| {
        let mixture = Mixture::draw(level, random);
        let mut sorted = mixture.points.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        let trimmed = |cut: usize| sorted[cut..POINTS - cut].iter().sum::<f64>() / (POINTS - 2 * cut) as f64;
        let estimator = Estimator::new(DELTA, EXPONENT);
        let [ours, minimum] = mixture.by_solver(estimator)?;
        let reference = mixture.estimate(Estimator { solver: Solver::Subgradient, ..estimator })?;
        let share = 100.0 * ours.moved.sum() / POINTS as f64;
        let [ours, minimum, reference] =
            [ours, minimum, reference].map(|estimate| mixture.clean_loss(estimate.theta[0]));
        let [mean, median, trimmed] =
            [trimmed(0), quantile(&sorted, 0.5), trimmed(mixture.outliers)].map(|theta| mixture.clean_loss(theta));
        Ok([mean, median, trimmed, ours, minimum, reference, share])
    })?;
    let rows: [(&str, &[f64]); 7] = [
        ("mean", &[5.009, 7.509, 10.007, 11.248, 12.257]),
        ("median", &[1.680, 1.831, 2.286, 2.843, 4.203]),
        ("trimmed mean", &[1.739, 1.947, 2.456, 3.047, 4.399]),
        (SOLVERS[0], &[1.620, 1.700, 1.957, 2.251, 2.899]),
        (SOLVERS[1], &[]),
        ("rectified, Algorithm 1", &[]),
        ("% rectified", &[10.03, 10.12, 10.24, 10.35, 10.55]),
    ];
    let table = Table {
        name: "mean",
        title: format!("Mean: loss on clean data by share corrupted, at δ = {DELTA} and r = {EXPONENT}"),
        columns: percentages(&LEVELS),
        rows: rows.iter().enumerate().map(|(at, (label, paper))| Row::of_trials(label, &columns, at, paper)).collect(),
    };
    let losses = Panel::of_table("Mean (the paper's figures dashed)", [CORRUPTION, CLEAN_LOSS], &table, &LEVELS, 1..4);
    Ok(Findings { tables: vec![table], figure: Figure { name: "mean", rows: vec![vec![losses, irregular_loss()?]] } })
}

/// The appendix's three point masses, whose loss has cusps.
fn irregular_loss() -> Result<Panel, Invalid> {
    let mut rectifier = Rectifier::new(EXPONENT)?;
    let curve = (-150..=150)
        .map(|step| f64::from(step) / 100.0)
        .map(|theta| (theta, rectifier.knot(&[theta + 1.0, theta, theta - 1.0], None, Limit::Delta(0.7)).loss));
    let series = vec![Mark::Line.series("", 1, curve)];
    Ok(Panel { title: "Points at −1, 0 and 1, δ = 0.7".into(), axes: ["θ", "rectified loss"], series })
}
