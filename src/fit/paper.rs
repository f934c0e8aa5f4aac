//! The paper's models in place of the spline's smiles. They take their carry from the spline's fit.

use super::{
    Settings,
    fitted::Fitted,
    kernel,
    memory::Theta,
    model::{Answer, Observation, Sample, Term},
    network,
    screen::Screened,
};
use crate::{
    market::{Chain, Contract, black},
    surface::{Cause, Model, Smile},
};

/// The priced quotes as Europeans.
pub(super) fn sample(chain: &Chain, screened: &Screened, spot: f64, spline: &Fitted) -> Sample {
    let (mut terms, mut observations) = (Vec::new(), Vec::new());
    for (term, (slice, expiry)) in screened.slices.iter().zip(&spline.expiries).enumerate() {
        terms.push(Term { years: slice.years, forward: expiry.forward, discount: expiry.discount });
        for (entry, finding) in slice.entries.iter().zip(&expiry.findings).filter(|(entry, _)| entry.is_live()) {
            let contract = Contract { option_type: entry.option_type, ..chain.quotes()[entry.quote as usize].contract };
            let price = entry.price / (1.0 + finding.premium);
            let width =
                black::implied_width(entry.option_type, expiry.forward, contract.strike, price / expiry.discount);
            let vol = width.map(|width| width / slice.years.sqrt());
            observations.push(Observation { contract, term, price, vol, half_spread: finding.unit });
        }
    }
    Sample { spot, terms, observations }
}

/// `spline` with the smiles, prices and verdicts of the model that the settings name.
pub(super) fn fit(
    sample: &Sample,
    screened: &Screened,
    spline: Fitted,
    yesterday: Option<&Theta>,
    settings: &Settings,
) -> Result<Fitted, Cause> {
    let fit = if settings.model == Model::Network { network::fit } else { kernel::fit };
    let Answer { smiles, rectified, delta, lambda, steps, warm_start, parameters } = fit(sample, yesterday, settings)?;
    let (mut expiries, mut verdicts) = (spline.expiries, rectified.into_iter());
    for ((slice, expiry), shape) in screened.slices.iter().zip(&mut expiries).zip(smiles) {
        let smile = Smile::new(slice.years, shape.clone()).map_err(|_| Cause::FitError)?;
        for (entry, finding) in slice.entries.iter().zip(&mut expiry.findings) {
            let strike = slice.strike_of(entry);
            let width = smile.jet((strike / expiry.forward).ln()).value.sqrt();
            let european = expiry.discount * black::price(entry.option_type, expiry.forward, strike, width);
            (finding.price, finding.log_vol) = ((1.0 + finding.premium) * european, (width / slice.years.sqrt()).ln());
            // A stale quote was not in the sample, and keeps the spline's verdict.
            finding.rectified = match entry.is_live() {
                true => verdicts.next().ok_or(Cause::FitError)?,
                false => finding.rectified && entry.stale.is_some(),
            };
        }
        expiry.shape = shape;
    }
    Ok(Fitted { expiries, knot: spline.knot, delta, lambda, steps, warm_start, stiffened: false, parameters })
}
