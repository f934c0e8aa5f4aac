//! Concave against convex cost: long hauls of a few points, or a nudge to all.

use ndarray::{ArrayView1, s};

use super::{
    EXPONENT, Figure, Findings, ILLUSTRATED, Panel, Row, Table, Trials,
    figure::Mark,
    mean::Mixture,
    regression::{Cloud, TRUTH, segment},
};
use crate::rectify::{Estimate, Estimator, Invalid, Movable};

const EXPONENTS: [f64; 2] = [EXPONENT, 2.0];
/// The paper's best budget for the mean, and those of its regression figures.
const MEAN_DELTA: f64 = 2.0;
const LAD_DELTAS: [f64; 2] = [0.9, 1.5];

fn regressor(delta: f64, exponent: f64) -> Estimator {
    Estimator { movable: Movable::Point, ..Estimator::new(delta, exponent) }
}

fn line(estimate: &Estimate) -> [f64; 2] {
    [estimate.theta[0], estimate.theta[1]]
}

pub(super) fn cost(trials: Trials) -> Result<Findings, Invalid> {
    let columns = trials.run(&EXPONENTS, |exponent, random| {
        let (mixture, cloud) = (Mixture::draw(ILLUSTRATED, random), Cloud::draw(ILLUSTRATED, random));
        let mean = mixture.estimate(Estimator::new(MEAN_DELTA, exponent))?;
        let fit = cloud.estimate(regressor(LAD_DELTAS[1], exponent))?;
        let moved = 100.0 * mean.moved.slice(s![mixture.outliers..]).mean().unwrap_or(0.0);
        Ok([mixture.clean_loss(mean.theta[0]), moved, cloud.clean_loss(line(&fit))])
    })?;
    let labels = ["mean, loss on clean data", "mean, % of clean points moved", "LAD, loss on clean data"];
    let table = Table {
        name: "cost",
        title: format!(
            "Cost: concave against convex, at 45% corruption, δ = {MEAN_DELTA} (mean) and {} (LAD)",
            LAD_DELTAS[1]
        ),
        columns: EXPONENTS.map(|exponent| format!("r = {exponent}")).to_vec(),
        rows: labels.iter().enumerate().map(|(at, label)| Row::of_trials(label, &columns, at, &[])).collect(),
    };
    let rows = EXPONENTS.into_iter().map(|exponent| panels(trials, exponent)).collect::<Result<_, _>>()?;
    Ok(Findings { tables: vec![table], figure: Figure { name: "cost", rows } })
}

/// One trial's rectified distributions.
fn panels(trials: Trials, exponent: f64) -> Result<Vec<Panel>, Invalid> {
    let mixture = Mixture::draw(ILLUSTRATED, &mut trials.random(0));
    let rectified = mixture.estimate(Estimator::new(MEAN_DELTA, exponent))?.rectified;
    let each = (mixture.points.len() as f64).recip();
    let series = vec![
        Mark::Line.series("observed", 0, histogram(mixture.points.view(), |_| each)),
        Mark::Line.series("rectified", 1, histogram(rectified.points.column(0), |at| rectified.weights[at])),
    ];
    let mut panels =
        vec![Panel { title: format!("Mean, r = {exponent}, δ = {MEAN_DELTA}"), axes: ["z", "probability"], series }];
    let cloud = Cloud::draw(ILLUSTRATED, &mut trials.random(0));
    for delta in LAD_DELTAS {
        let fit = cloud.estimate(regressor(delta, exponent))?;
        let series = vec![
            cloud.dots(),
            Mark::Dots.series("rectified", 1, fit.rectified.points.outer_iter().map(|point| (point[0], point[1]))),
            Mark::Line.series("fit", 4, segment(line(&fit))),
            Mark::Dashes.series("truth", 7, segment(TRUTH)),
        ];
        panels.push(Panel { title: format!("LAD, r = {exponent}, δ = {delta}"), axes: ["x", "y"], series });
    }
    Ok(panels)
}

/// The outline of a histogram with bins of width one.
fn histogram(points: ArrayView1<'_, f64>, weight: impl Fn(usize) -> f64) -> Vec<(f64, f64)> {
    let bin = |centre: f64| {
        let mass: f64 = (0..points.len()).filter(|&at| points[at].round() == centre).map(&weight).sum();
        [(centre - 0.5, mass), (centre + 0.5, mass)]
    };
    (-8..=33).map(f64::from).flat_map(bin).collect()
}
