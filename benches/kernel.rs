//! The kernel model against the paper's dense n-by-n subgradient method, on one thread.
//!
//!     cargo bench --bench kernel [-- FILE]
//!
//! It takes the first chain of FILE, or a simulated index. The dense matrix needs 4n² bytes.

mod chains;

use std::{hint::black_box, time::Instant};

use anyhow::{Context, ensure};
use rectivol::{
    fit::{
        self, Budget, Memory, Settings,
        kernel::{DELTA_BANDWIDTH, Design, Point, TIME_BANDWIDTH},
    },
    market::{ExerciseStyle, Market},
    rectify::{Knot, Limit, Rectifier},
    study::simulate::Scenario,
    surface::Model,
};

/// The paper's budget and step size.
const DELTA: f64 = 0.01;
const RATE: f64 = 0.1;
/// The dense method is timed for this many steps, far short of its own stopping rule.
const DENSE_STEPS: u32 = 100;
/// Its loss is also followed to that rule, or this far, with the fast matrix products.
const REFERENCE_STEPS: u32 = 10_000;

fn main() -> anyhow::Result<()> {
    let chain = match std::env::args().skip(1).find(|argument| !argument.starts_with("--")) {
        Some(path) => chains::first_underlying(path.into())?.into_iter().next().context("there are no quotes")?,
        None => Scenario::one_chain(1, ExerciseStyle::European, 14_000).chain(0, 0).chain,
    };
    let (market, mut settings) = (Market::default(), Settings::default());
    (settings.model, settings.budget) = (Model::Kernel, Budget::Fixed(DELTA));
    let design = Design::new(&fit::sample(&chain, &market).context("the chain cannot be fitted")?);

    let whole_fit = |_| timed(|| black_box(fit::fit(&chain, &market, &Memory::default(), &settings))).1;
    let ours = (0..5).map(whole_fit).fold(f64::MAX, f64::min);
    let (solution, _) = design.solve(None, &settings).context("the kernel fit failed")?;

    let (dense, building) = timed(|| Dense::new(&design));
    let (theta, stepping) = timed(|| dense.descend(DENSE_STEPS));
    let reference = design.reference(DELTA, REFERENCE_STEPS).context("the reference fit failed")?;
    let [our_loss, dense_loss, final_loss] =
        [&solution.theta, &theta, &reference.theta].map(|theta| dense.knot(theta).0.loss);
    let (theirs, projected) =
        (building + stepping, building + stepping * f64::from(reference.steps) / f64::from(DENSE_STEPS));

    println!("{} {}: n = {}, δ = {DELTA}", chain.underlying, chain.quote_date, design.points.len());
    println!("{:44}{:>7}{:>11}{:>11}", "", "steps", "seconds", "loss");
    println!("{:44}{:7}{ours:11.3}{our_loss:11.6}", "kernel, raw quotes to surface", solution.steps);
    println!("{:44}{DENSE_STEPS:7}{theirs:11.3}{dense_loss:11.6}", "dense subgradient");
    println!(
        "{:44}{:7}{projected:11.3}{final_loss:11.6}",
        "dense subgradient run on (time projected)", reference.steps
    );
    println!(
        "{:.0} times faster as timed; the dense matrix holds {} MB",
        theirs / ours,
        dense.matrix.len() * 4 / 1_000_000
    );
    ensure!(our_loss <= dense_loss.min(final_loss), "the kernel's loss is worse than the subgradient method's");
    Ok(())
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

/// The vega-weighted, normalised kernel matrix, in single precision as a tensor library holds it.
struct Dense<'a> {
    points: &'a [Point],
    vegas: Vec<f64>,
    matrix: Vec<f32>,
}

impl<'a> Dense<'a> {
    fn new(design: &'a Design) -> Self {
        let points = &design.points[..];
        let times: Vec<f64> = design.years.iter().map(|years| years.ln()).collect();
        let mut matrix = Vec::with_capacity(points.len().pow(2));
        for a in points {
            let weight = |b: &Point| {
                let distance = (times[a.term] - times[b.term]).powi(2) / TIME_BANDWIDTH
                    + (a.delta - b.delta).powi(2) / DELTA_BANDWIDTH;
                // Subnormal entries would slow the peer down unfairly.
                let near = a.option_type == b.option_type && distance < 50.0;
                if near { b.vega.max(1e-9) as f32 * (-0.5 * distance as f32).exp() } else { 0.0 }
            };
            let start = matrix.len();
            matrix.extend(points.iter().map(weight));
            let mass = matrix[start..].iter().map(|&entry| f64::from(entry)).sum::<f64>() as f32;
            matrix[start..].iter_mut().for_each(|entry| *entry /= mass);
        }
        Self { points, vegas: points.iter().map(|point| point.vega).collect(), matrix }
    }

    fn knot(&self, theta: &[f64]) -> (Knot, Vec<f64>) {
        let theta: Vec<f32> = theta.iter().map(|&value| value as f32).collect();
        let rows = self.matrix.chunks_exact(theta.len()).zip(self.points);
        let residuals: Vec<f64> = rows.map(|(row, point)| point.vol - f64::from(dot(row, &theta))).collect();
        let mut rectifier = Rectifier::new(0.5).expect("a half is a valid exponent");
        (rectifier.knot(&residuals, Some(&self.vegas), Limit::Delta(DELTA)), residuals)
    }

    fn descend(&self, steps: u32) -> Vec<f64> {
        let mut theta: Vec<f64> = self.points.iter().map(|point| point.vol).collect();
        let rate = RATE / self.vegas.iter().sum::<f64>();
        for _ in 0..steps {
            let (knot, residuals) = self.knot(&theta);
            let mut pull = vec![0.0; theta.len()];
            for (at, row) in self.matrix.chunks_exact(theta.len()).enumerate() {
                let factor = knot.kept(at, residuals[at]) * self.vegas[at] * residuals[at].signum();
                if factor.abs() > 1e-9 {
                    add(&mut pull, factor as f32, row);
                }
            }
            theta.iter_mut().zip(pull).for_each(|(theta, pull)| *theta += rate * f64::from(pull));
        }
        theta
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<32>(), b.as_chunks::<32>());
    let mut lanes = [0.0; 32];
    for (a, b) in a.iter().zip(b) {
        (0..32).for_each(|lane| lanes[lane] += a[lane] * b[lane]);
    }
    lanes.into_iter().chain(a_rest.iter().zip(b_rest).map(|(a, b)| a * b)).sum()
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn add(to: &mut [f32], factor: f32, row: &[f32]) {
    to.iter_mut().zip(row).for_each(|(to, entry)| *to += factor * entry);
}
