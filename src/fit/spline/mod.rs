//! The third stage, and the default model: rectified, penalised splines that are free of static arbitrage.

mod basis;
mod cholesky;
mod jets;
mod marks;
mod objective;
mod smiles;
mod solver;
mod system;
mod term_structure;

use marks::Mark;
use solver::{Allowance, Solver};

use super::{
    Budget, Settings,
    carry::Carry,
    fitted::{Finding, Fitted, FittedExpiry},
    memory::Parameters,
    screen::{Kind, Screened},
};
use crate::{
    rectify::{DELTA_GRID, Limit, Rectifier, Split, cross_validate},
    surface::{Cause, Surface},
};

/// Fits smiles to a chain and refines its forwards and rates with them, from yesterday's surface if there is one.
pub(super) fn fit(
    chain: &Screened,
    carry: &Carry,
    yesterday: Option<&Surface>,
    settings: &Settings,
) -> Result<Fitted, Cause> {
    let rectifier = Rectifier::new(settings.cost_exponent).map_err(|_| Cause::FitError)?;
    let allowance = match settings.budget {
        Budget::Automatic(multiple) => Allowance::Scales(multiple),
        Budget::Fixed(delta) => Allowance::Limit(Limit::Delta(delta)),
        Budget::Adaptive => Allowance::Limit(Limit::HalfLoss),
        Budget::CrossValidated => Allowance::Limit(Limit::Delta(validated_delta(chain, carry, yesterday, &rectifier))),
    };
    let solver = Solver::run(chain, carry, yesterday, allowance, rectifier);
    solver.and_then(|solver| result(chain, solver, settings)).ok_or(Cause::FitError)
}

fn result(chain: &Screened, mut solver: Solver<'_>, settings: &Settings) -> Option<Fitted> {
    let (shapes, knot) = (solver.shapes()?, solver.knot);
    let (mut offset, mut largest_kept) = (0, 0.0_f64);
    let expiry = |(index, shape)| {
        let (spline, marks, slice) = (solver.smiles.spline(index), &solver.marks[index], &chain.slices[index]);
        let (forward, discount, first) = (spline.forward(), spline.discount(), offset);
        offset += slice.entries.len();
        let quotes = slice.entries.iter().zip(&solver.residuals[first..offset]).enumerate();
        let findings = quotes.map(|(at, (entry, &residual))| {
            let (log_vol, rectified) = (marks.log_vols[entry.strike as usize], knot.rectifies(first + at, residual));
            if residual.abs() > largest_kept && !rectified {
                largest_kept = residual.abs();
            }
            let Mark { price, premium, unit, .. } = marks.of(at);
            Finding { price, log_vol, premium, unit, residual, rectified }
        });
        FittedExpiry { forward, discount, is_sound: solver.sound[index], shape, findings: findings.collect() }
    };
    let expiries = shapes.into_iter().enumerate().map(expiry).collect();
    // A threshold leaves the budget at a corner of the loss. One more unit of it would go to the largest residual left.
    let lambda = if knot.index.is_some() { knot.lambda } else { largest_kept.powf(1.0 - settings.cost_exponent) };
    Some(Fitted {
        expiries,
        knot: knot.size,
        delta: knot.delta,
        lambda,
        steps: solver.steps,
        warm_start: solver.is_warm(),
        stiffened: solver.is_stiffened(),
        parameters: Parameters::None,
    })
}

/// The δ of the paper's grid whose fits come nearest, in volatility, to quotes left out of them.
fn validated_delta(chain: &Screened, carry: &Carry, yesterday: Option<&Surface>, rectifier: &Rectifier) -> f64 {
    let slices = chain.slices.iter().enumerate();
    let places: Vec<_> =
        slices.flat_map(|(index, slice)| (0..slice.entries.len()).map(move |at| (index, at))).collect();
    let error = |split: &Split, delta: f64| {
        let mut training = chain.clone();
        for &(index, at) in split.test.iter().map(|&held| &places[held]) {
            // A bound that always holds keeps the quote's place and takes away its say.
            let entry = &mut training.slices[index].entries[at];
            (entry.kind, entry.price) = (Kind::AtLeast, 0.0);
        }
        let allowance = Allowance::Limit(Limit::Delta(delta));
        let Some(fitted) = Solver::run(&training, carry, yesterday, allowance, rectifier.clone()) else {
            return f64::NAN;
        };
        let miss = |&held: &usize| {
            let (index, at) = places[held];
            let (slice, entry) = (&chain.slices[index], &chain.slices[index].entries[at]);
            let candidate = carry.terms[index].candidate(slice, entry).filter(|_| entry.is_priced())?;
            let (observed, _) = carry.terms[index].log_vols(slice, &[candidate]).next()??;
            Some((fitted.marks[index].log_vols[entry.strike as usize] - observed).abs())
        };
        split.test.iter().filter_map(miss).sum()
    };
    cross_validate(places.len(), 5, &DELTA_GRID, error).unwrap_or(0.0)
}
