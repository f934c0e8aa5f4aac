//! The default model: rectified, penalised splines that are free of static arbitrage.

mod band;
mod barrier;
mod cholesky;
mod constraints;
mod curves;
mod jets;
mod prices;
mod prior;
mod pull;
mod solver;
mod start;
mod system;

use solver::Allowance;
pub(super) use solver::Solver;

use super::{
    Budget, Settings,
    book::{Book, Kind},
    exercise, forwards, levels,
};
use crate::{
    market::{vector, years_between},
    rectify::{DELTA_GRID, Limit, Rectifier, Split, cross_validate},
    surface::{Cause, Surface},
};

/// A warm fit is checked against a cold one if it disbelieves this much more of the chain than
/// yesterday's did, or half of any expiry with `LARGE_EXPIRY` quotes.
const SURPRISE: f64 = 0.05;
const LARGE_EXPIRY: usize = 8;

/// The cold fit replaces the warm one if its rectified loss is below this share of it.
const CLEARLY_BETTER: f64 = 0.97;

/// Fits forwards, discount factors and smiles to a book, from yesterday's surface if it helps.
pub(super) fn fit(book: &Book, yesterday: Option<&Surface>, settings: &Settings) -> Result<Solver, Cause> {
    let rectifier = Rectifier::new(settings.cost_exponent).map_err(|_| Cause::FitError)?;
    let allowance = match settings.budget {
        Budget::Automatic(multiple) => Allowance::Scales(multiple),
        Budget::Fixed(delta) => Allowance::Limit(Limit::Delta(delta)),
        Budget::Adaptive => Allowance::Limit(Limit::HalfLoss),
        Budget::CrossValidated => Allowance::Limit(Limit::Delta(validated_delta(book, yesterday, &rectifier))),
    };
    let attempt = |yesterday| fit_from(book.clone(), yesterday, allowance, rectifier.clone());
    let Some(surface) = yesterday else { return attempt(None) };
    match attempt(yesterday) {
        Ok(warm) if !warm.stiffened && !is_surprised(&warm, surface) => Ok(warm),
        Ok(warm) => {
            let better = |cold: &Solver| {
                let cut = warm.knot.size.min(cold.knot.size);
                (cold.stiffened, rectified_loss(cold, cut))
                    < (warm.stiffened, CLEARLY_BETTER * rectified_loss(&warm, cut))
            };
            Ok(attempt(None).ok().filter(better).unwrap_or(warm))
        }
        Err(_) => attempt(None),
    }
}

fn fit_from(
    mut book: Book,
    yesterday: Option<&Surface>,
    allowance: Allowance,
    rectifier: Rectifier,
) -> Result<Solver, Cause> {
    forwards::settle(&mut book, yesterday)?;
    forwards::price_volatilities(&mut book);
    levels::read(&mut book)?;
    if book.slices.iter().any(|slice| slice.has_american()) {
        // Parity holds for Europeans, so it is read again with the premiums taken off: those of yesterday's
        // smiles at today's level, which need no second pass, or else those of flat smiles.
        for slice in &mut book.slices {
            let (level, forward) = (slice.level, slice.forward);
            let smile =
                yesterday.map(|surface| surface.unfloored_smile(years_between(surface.as_of(), slice.expires_at)));
            let variance = |strike: f64| smile.as_ref()?(vector::ln(strike / forward));
            let at_the_money = variance(forward);
            let vol =
                |strike| level * variance(strike).zip(at_the_money).map_or(1.0, |(here, there)| (here / there).sqrt());
            exercise::set_premiums(slice, book.spot, &book.payouts, vol);
            slice.trusted = true;
        }
        forwards::settle(&mut book, yesterday)?;
    }
    Solver::run(book, yesterday, allowance, rectifier).ok_or(Cause::FitError)
}

/// Whether a warm fit disbelieves enough to suspect that yesterday misled it.
fn is_surprised(warm: &Solver, yesterday: &Surface) -> bool {
    let quality = yesterday.quality;
    let usual = quality.rectified_fraction();
    let mut rest = &warm.residuals[..];
    let mut by_expiry = warm.book.slices.iter().filter_map(|slice| rest.split_off(..slice.entries.len()));
    let moved = |residuals: &[f64]| residuals.iter().filter(|residual| residual.abs() > warm.knot.size).count();
    warm.knot.moved > usual + SURPRISE
        || by_expiry.any(|residuals| residuals.len() >= LARGE_EXPIRY && 2 * moved(residuals) > residuals.len())
}

fn rectified_loss(solver: &Solver, cut: f64) -> f64 {
    solver.residuals.iter().map(|residual| residual.abs().min(cut)).sum()
}

/// The δ of the paper's grid whose fits come nearest, in volatility, to quotes left out of them.
fn validated_delta(book: &Book, yesterday: Option<&Surface>, rectifier: &Rectifier) -> f64 {
    let entries = || {
        book.slices.iter().enumerate().flat_map(|(index, slice)| (0..slice.entries.len()).map(move |at| (index, at)))
    };
    let places: Vec<(usize, usize)> = entries().collect();
    let error = |split: &Split, delta: f64| {
        let mut training = book.clone();
        for &(index, at) in split.test.iter().map(|&held| &places[held]) {
            // A bound that always holds keeps the quote's place and takes away its say.
            let entry = &mut training.slices[index].entries[at];
            (entry.kind, entry.price) = (Kind::AtLeast, 0.0);
        }
        let allowance = Allowance::Limit(Limit::Delta(delta));
        let Ok(fitted) = fit_from(training, yesterday, allowance, rectifier.clone()) else { return f64::NAN };
        let miss = |&held: &usize| {
            let (index, at) = places[held];
            let (slice, quoted) = (&fitted.book.slices[index], book.slices[index].entries[at]);
            let observed = match quoted.kind {
                Kind::Volatility => quoted.price.ln(),
                _ => {
                    levels::log_vol(slice, &super::book::Entry { premium: slice.entries[at].premium, ..quoted })
                        .filter(|_| quoted.is_priced())?
                        .0
                }
            };
            Some((fitted.marks[index].log_vols[quoted.strike as usize] - observed).abs())
        };
        split.test.iter().filter_map(miss).sum()
    };
    cross_validate(places.len(), 5, &DELTA_GRID, error).unwrap_or(0.0)
}
