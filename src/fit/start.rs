//! Carry and smiles from a warm start, checked against a cold one when yesterday may have misled them.

use super::{
    Settings,
    carry::Carry,
    fitted::{Finding, Fitted},
    review,
    screen::Screened,
    spline,
    tuning::solver as tuned,
};
use crate::{
    market::Calendar,
    surface::{Cause, Surface},
};

/// The stages that every model shares, as each takes its carry from the spline's fit.
pub(super) fn fit(
    screened: Screened,
    calendar: &Calendar,
    yesterday: Option<&Surface>,
    settings: &Settings,
) -> Result<(Screened, Carry, Fitted), Cause> {
    review::unfittable(&screened).map_or(Ok(()), Err)?;
    let carry = Carry::solve(&screened, calendar, yesterday)?;
    let chain = screened.with_volatilities_priced(carry.terms.iter().map(|term| (term.forward.value, term.discount)));
    let first = spline::fit(&chain, &carry, yesterday, settings).map(|fitted| (carry, fitted));
    let cold = || {
        let carry = Carry::solve(&chain, calendar, None)?;
        spline::fit(&chain, &carry, None, settings).map(|fitted| (carry, fitted))
    };
    let (carry, fitted) = match (yesterday, first) {
        (Some(yesterday), Ok(warm)) if is_surprised(&chain, &warm.1, yesterday) => {
            cold().ok().filter(|cold| is_clearly_better(&chain, &cold.1, &warm.1)).unwrap_or(warm)
        }
        (Some(_), Err(_)) => cold()?,
        (_, first) => first?,
    };
    Ok((chain, carry, fitted))
}

/// By expiry, the findings of the quotes that had a say. A fit is no better for being near stale ones.
fn findings<'a>(chain: &'a Screened, fitted: &'a Fitted) -> impl Iterator<Item = impl Iterator<Item = &'a Finding>> {
    chain.slices.iter().zip(&fitted.expiries).map(|(slice, expiry)| {
        slice
            .entries
            .iter()
            .zip(&expiry.findings)
            .filter(|(entry, _)| entry.stale.is_none())
            .map(|(_, finding)| finding)
    })
}

/// Whether a warm fit had to be stiffened, or disbelieves much more than yesterday's did.
fn is_surprised(chain: &Screened, warm: &Fitted, yesterday: &Surface) -> bool {
    let (mut all, mut moved, mut has_lost_an_expiry) = (0_usize, 0_usize, false);
    for expiry in findings(chain, warm) {
        let (count, own) =
            expiry.fold((0, 0), |(count, own), finding| (count + 1, own + usize::from(finding.rectified)));
        (all, moved) = (all + count, moved + own);
        has_lost_an_expiry |= count >= tuned::LARGE_EXPIRY && 2 * own > count;
    }
    let usual = yesterday.quality.rectified_fraction();
    warm.stiffened || has_lost_an_expiry || moved as f64 > (usual + tuned::SURPRISE) * all as f64
}

fn is_clearly_better(chain: &Screened, cold: &Fitted, warm: &Fitted) -> bool {
    let cut = warm.knot.min(cold.knot);
    let loss = |fitted: &Fitted| -> f64 {
        findings(chain, fitted).flatten().map(|finding| finding.residual.abs().min(cut)).sum()
    };
    (cold.stiffened, loss(cold)) < (warm.stiffened, tuned::CLEARLY_BETTER * loss(warm))
}
