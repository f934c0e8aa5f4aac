//! A first surface, fitted in log volatility to a sample of each expiry's quotes.
//!
//! In log volatility the model is linear and an absolute loss is convex, so this stage finds the
//! sound quotes from any start. The fit in prices that follows is exact, but only local.

use ndarray::Array2;

use crate::{
    fit::{
        carry::{self, Term},
        robust::median,
        screen::{Entry, Slice},
        spline::{
            marks::Marks,
            objective::{Loss, Prior},
            smiles::{Smiles, Spline},
            system::{Row, System},
            term_structure,
        },
        tuning::first_stage as tuned,
    },
    rectify::Rectifier,
};

/// One quote of the sample.
struct Point {
    row: Row<4>,
    log_vol: f64,
    error: f64,
    credit: f64,
}

/// How the stage went.
pub(super) struct FirstStage {
    pub steps: u32,
    /// Whether the smiles ended close to nearly every quote.
    pub is_plain: bool,
    /// By expiry: false if as a whole it contradicts the rest.
    pub sound: Vec<bool>,
}

/// Moves `smiles` near the sound quotes. `None` if the numbers broke down.
pub(super) fn run(
    prior: &Prior<'_>,
    marks: &[Marks],
    smiles: &mut Smiles,
    system: &mut System,
    rectifier: &mut Rectifier,
) -> Option<FirstStage> {
    let (chain, terms, yesterday) = (prior.chain, &prior.carry.terms, prior.yesterday.as_ref());
    let per_piece = if yesterday.is_some() { tuned::WARM_PER_PIECE } else { tuned::PER_PIECE };
    let points: Vec<Vec<Point>> = (0..smiles.len())
        .map(|at| sample(&chain.slices[at], &terms[at], &marks[at].places, &smiles.spline(at), per_piece))
        .collect();
    if let Some(yesterday) = yesterday {
        start_from(yesterday, &points, smiles);
    }
    let mut stage = FirstStage { steps: 0, is_plain: false, sound: terms.iter().map(|term| term.is_sound).collect() };
    let convex_steps = if yesterday.is_some() { 0 } else { tuned::CONVEX_STEPS };
    stage.descend(prior, smiles, &points, convex_steps, system, rectifier)?;

    let row = smiles.basis.level_row();
    let level = |(index, points): (usize, &Vec<Point>)| {
        let weight = |point: &Point| point.credit / (point.error * point.error + tuned::LEAST_ERROR.powi(2));
        (row.dot(smiles.unknowns(index)), (points.iter().map(weight).sum::<f64>() + 1.0).sqrt().recip())
    };
    let levels: Vec<(f64, f64)> = points.iter().enumerate().map(level).collect();
    let known: Option<Vec<f64>> =
        yesterday.map(|theta| theta.rows().into_iter().filter_map(|then| Some(row.dot(then.to_slice()?))).collect());
    if !chain.is_on_futures() && term_structure::drop_bad(&chain.slices, &mut stage.sound, &levels, known.as_deref()) {
        stage.descend(prior, smiles, &points, 0, system, rectifier)?;
        stage.is_plain = false;
    }
    Some(stage)
}

/// Takes yesterday's smiles, each shifted to today's level.
fn start_from(yesterday: &Array2<f64>, points: &[Vec<Point>], smiles: &mut Smiles) {
    smiles.theta.assign(yesterday);
    let misses = |index: usize| points[index].iter().map(move |point| (index, point));
    let shift = |index: usize| {
        // A thin expiry borrows the quotes of its neighbours.
        let reach = if points[index].len() >= tuned::ENOUGH_POINTS { 0 } else { 2 };
        let around = (index.saturating_sub(reach)..points.len().min(index + reach + 1)).flat_map(misses);
        median(around.map(|(index, point)| point.log_vol - point.row.dot(smiles.unknowns(index)))).unwrap_or(0.0)
    };
    let shifts: Vec<f64> = (0..points.len()).map(shift).collect();
    for (mut row, shift) in smiles.theta.rows_mut().into_iter().zip(shifts) {
        row.iter_mut().take(smiles.basis.coefficients()).for_each(|coefficient| *coefficient += shift);
    }
}

/// About `per_piece` strikes from each piece of the spline. `places` are the strikes' on its knots.
fn sample(slice: &Slice, term: &Term, places: &[f64], spline: &Spline<'_>, per_piece: f64) -> Vec<Point> {
    let [first, last] = spline.frame.ends.map(|knot| knot as f64);
    let (mut next, mut rest) = (first - 1e-6, &slice.entries[..]);
    let room = (2.0 * per_piece * (last - first)) as usize;
    let (mut candidates, mut taken) = (Vec::with_capacity(room), Vec::with_capacity(room));
    let place_of = |entry: &Entry| places[entry.strike as usize];
    while let Some(skipped) = rest.iter().position(|entry| place_of(entry) >= next) {
        let count = rest[skipped..].iter().take_while(|entry| entry.strike == rest[skipped].strike).count();
        let (entries, place) = (&rest[skipped..skipped + count], place_of(&rest[skipped]));
        if place > last + 1e-6 {
            break;
        }
        rest = &rest[skipped + count..];
        let (z, credit) = (spline.basis.z(place), carry::credit(slice, term, entries));
        let informative = |entry: &&Entry| entry.is_live() && entry.option_type.sign() * z > -tuned::NEAR_THE_MONEY;
        for candidate in entries.iter().filter(informative).filter_map(|entry| term.candidate(slice, entry)) {
            candidates.push(candidate);
            taken.push((place, credit));
            next = place + per_piece.recip();
        }
    }
    let point = |(reading, (place, credit)): (Option<(f64, f64)>, _)| {
        reading.map(|(log_vol, error)| Point { row: spline.basis.row(place), log_vol, error, credit })
    };
    let mut points = Vec::with_capacity(candidates.len());
    points.extend(term.log_vols(slice, &candidates).zip(taken).filter_map(point));
    points
}

impl FirstStage {
    /// Steps on the sound expiries' points: on all of them for `convex_steps`, and then on those near the smiles.
    fn descend(
        &mut self,
        prior: &Prior<'_>,
        smiles: &mut Smiles,
        points: &[Vec<Point>],
        convex_steps: u32,
        system: &mut System,
        rectifier: &mut Rectifier,
    ) -> Option<()> {
        let sound = || {
            let expiries = points.iter().enumerate().filter(|(index, _)| self.sound[*index]);
            expiries.flat_map(|(index, points)| points.iter().map(move |point| (index, point)))
        };
        let mut misses = Vec::new();
        for step in 0..tuned::MOST_STEPS {
            misses.clear();
            misses.extend(sound().map(|(index, point)| point.row.dot(smiles.unknowns(index)) - point.log_vol));
            // A wrong quote can look tight, so spreads count only as the fit closes in on the rest.
            let floor = rectifier.scale(misses.iter().copied()).max(tuned::LEAST_ERROR);
            system.clear();
            prior.add(smiles, system);
            system.damp(smiles.basis.coefficients(), tuned::DAMPING);
            let mut left_out = 0.0;
            for ((index, point), &miss) in sound().zip(&misses) {
                let error = (point.error * point.error + floor * floor).sqrt();
                if step < convex_steps || miss.abs() < tuned::KNOT * error {
                    system.add(index, point.row, miss, point.credit * Loss::absolute(0.5 * error).weight(miss));
                } else {
                    left_out += 1.0;
                }
            }
            let mut change = system.solve()?;
            // No quote here speaks of forwards, and the prices that follow will.
            change.slice_mut(ndarray::s![.., smiles.basis.coefficients()..]).fill(0.0);
            smiles.theta += &change;
            let moved: f64 =
                sound().filter_map(|(index, point)| Some(point.row.dot(change.row(index).to_slice()?).abs())).sum();
            let count = misses.len() as f64;
            self.steps += 1;
            self.is_plain = floor <= tuned::CLOSE_ENOUGH && left_out <= tuned::FEW_LEFT_OUT * count;
            if step >= convex_steps && (self.is_plain || moved <= tuned::TOLERANCE * count) {
                break;
            }
        }
        Some(())
    }
}
