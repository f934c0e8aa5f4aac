//! A first surface, fitted in log volatility to a sample of each expiry's quotes.
//!
//! In log volatility the model is linear and an absolute loss is convex, so this stage finds the
//! sound quotes from any start. The fit in prices that follows is exact, but only local.

use super::{
    curves::Curves,
    prior::{Prior, absolute_weight},
    system::{Row, System},
};
use crate::{
    fit::{
        book::{Book, Entry, Slice},
        levels, parity,
        robust::median,
    },
    market::vector,
    rectify::Rectifier,
};

/// About how many quotes of an expiry are taken from each piece of its spline. A warm start
/// knows the shape already.
const PER_PIECE: f64 = 3.0;
const WARM_PER_PIECE: f64 = 2.0;

/// An in-the-money quote is taken this near the money, in z.
const NEAR_THE_MONEY: f64 = 0.7;

/// The steps taken from a cold start before anything is rectified.
const CONVEX_STEPS: u32 = 3;
const MOST_STEPS: u32 = 12;

/// The least error of a quote here, in ln σ, and the knot as a multiple of its error.
const LEAST_ERROR: f64 = 0.02;
const KNOT: f64 = 3.0;

/// The stage ends once the smiles move less than this at the quotes, in the mean of ln σ.
const TOLERANCE: f64 = 0.003;

/// Or after a step that began with misses on this small a scale and left out at most this share of
/// the quotes, as then there is little to decide.
const CLOSE_ENOUGH: f64 = 0.03;
const FEW_LEFT_OUT: f64 = 0.05;

struct Point {
    row: Row<4>,
    log_vol: f64,
    error: f64,
    credit: f64,
}

/// How the stage went.
pub(super) struct Start {
    pub steps: u32,
    /// Whether the smiles ended close to nearly every quote.
    pub is_plain: bool,
}

/// Moves `curves` near the sound quotes, distrusting expiries that contradict the rest.
pub(super) fn find(
    book: &mut Book,
    curves: &mut Curves,
    prior: &Prior,
    system: &mut System,
    rectifier: &mut Rectifier,
) -> Option<Start> {
    let per_piece = if prior.yesterday.is_some() { WARM_PER_PIECE } else { PER_PIECE };
    let points: Vec<Vec<Point>> =
        book.slices.iter().enumerate().map(|(index, slice)| sample(slice, curves, index, per_piece)).collect();
    let level_row = curves.level_row();
    let mut remembered_levels = None;
    if let Some(yesterday) = &prior.yesterday {
        let levels: Vec<f64> =
            yesterday.rows().into_iter().filter_map(|row| Some(level_row.dot(row.to_slice()?))).collect();
        start_from(yesterday, &points, curves);
        remembered_levels = Some(levels);
    }
    let convex_steps = if prior.yesterday.is_some() { 0 } else { CONVEX_STEPS };
    let first = descend(book, curves, prior, &points, convex_steps, system, rectifier)?;

    let level = |(index, points): (usize, &Vec<Point>)| {
        let precision: f64 =
            points.iter().map(|point| point.credit / (point.error * point.error + LEAST_ERROR * LEAST_ERROR)).sum();
        (level_row.dot(curves.unknowns(index)), (precision + 1.0).sqrt().recip())
    };
    let fitted_levels: Vec<(f64, f64)> = points.iter().enumerate().map(level).collect();
    if levels::distrust_outliers(&mut book.slices, &fitted_levels, remembered_levels.as_deref()) {
        let second = descend(book, curves, prior, &points, 0, system, rectifier)?;
        return Some(Start { steps: first.steps + second.steps, is_plain: false });
    }
    Some(first)
}

/// Takes yesterday's smiles, each shifted to today's level.
fn start_from(yesterday: &ndarray::Array2<f64>, points: &[Vec<Point>], curves: &mut Curves) {
    curves.theta.assign(yesterday);
    let misses = |index: usize| points[index].iter().map(move |point| (index, point));
    let shift = |index: usize| {
        // A thin expiry borrows the quotes of its neighbours.
        let reach = if points[index].len() >= 7 { 0 } else { 2 };
        let around = (index.saturating_sub(reach)..points.len().min(index + reach + 1)).flat_map(misses);
        median(around.map(|(index, point)| point.log_vol - point.row.dot(curves.unknowns(index)))).unwrap_or(0.0)
    };
    let shifts: Vec<f64> = (0..points.len()).map(shift).collect();
    for (mut row, shift) in curves.theta.rows_mut().into_iter().zip(shifts) {
        row.iter_mut().take(curves.lattice.coefficients()).for_each(|coefficient| *coefficient += shift);
    }
}

fn sample(slice: &Slice, curves: &Curves, index: usize, per_piece: f64) -> Vec<Point> {
    let curve = curves.curve(index);
    let [first, last] = curve.frame.ends.map(|knot| knot as f64);
    let strike_at = |place: f64| slice.forward * vector::exp(curve.x_at(place));
    let (mut next, highest) = (strike_at(first - 1e-6), strike_at(last + 1e-6));
    let mut points = Vec::with_capacity((2.0 * per_piece * (last - first)) as usize);
    for entries in slice.entries.chunk_by(|a, b| a.strike == b.strike) {
        let strike = slice.strike_of(&entries[0]);
        if strike < next || strike > highest {
            continue;
        }
        let place = curve.place_of(vector::ln(strike / slice.forward));
        let z = curve.lattice.z(place);
        let credit = parity::credit(slice, entries);
        let informative = |entry: &&Entry| entry.is_priced() && entry.option_type.sign() * z > -NEAR_THE_MONEY;
        for (log_vol, error) in entries.iter().filter(informative).filter_map(|entry| levels::log_vol(slice, entry)) {
            points.push(Point { row: curve.lattice.row(place), log_vol, error, credit });
            next = strike_at(place + per_piece.recip());
        }
    }
    points
}

fn descend(
    book: &Book,
    curves: &mut Curves,
    prior: &Prior,
    points: &[Vec<Point>],
    convex_steps: u32,
    system: &mut System,
    rectifier: &mut Rectifier,
) -> Option<Start> {
    let trusted = || {
        let slices = points.iter().enumerate().filter(|(index, _)| book.slices[*index].trusted);
        slices.flat_map(|(index, points)| points.iter().map(move |point| (index, point)))
    };
    let mut misses = Vec::new();
    for step in 0..MOST_STEPS {
        misses.clear();
        misses.extend(trusted().map(|(index, point)| point.row.dot(curves.unknowns(index)) - point.log_vol));
        // A wrong quote can look tight, so spreads count only as the fit closes in on the rest.
        let floor = rectifier.scale(misses.iter().copied()).max(LEAST_ERROR);
        system.clear();
        prior.add(book, curves, system);
        let mut left_out = 0.0;
        for ((index, point), &miss) in trusted().zip(&misses) {
            let error = (point.error * point.error + floor * floor).sqrt();
            if step < convex_steps || miss.abs() < KNOT * error {
                system.add(index, point.row, miss, point.credit * absolute_weight(miss, 0.5 * error));
            } else {
                left_out += 1.0;
            }
        }
        let mut change = system.solve()?;
        // No quote here speaks of forwards, and the prices that follow will.
        change.slice_mut(ndarray::s![.., curves.lattice.coefficients()..]).fill(0.0);
        curves.theta += &change;
        let moved: f64 =
            trusted().filter_map(|(index, point)| Some(point.row.dot(change.row(index).to_slice()?).abs())).sum();
        let count = misses.len() as f64;
        let is_plain = floor <= CLOSE_ENOUGH && left_out <= FEW_LEFT_OUT * count;
        if step >= convex_steps && (is_plain || moved <= TOLERANCE * count) {
            return Some(Start { steps: step + 1, is_plain });
        }
    }
    Some(Start { steps: MOST_STEPS, is_plain: false })
}
