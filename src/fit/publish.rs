//! Puts a fitted day's surface together.

use super::{carry::Carry, fitted::Fitted, screen::Screened, verdicts::Verdicts};
use crate::surface::{Expiry, Model, Quality, Status, Surface};

/// `blank`, a failed surface of the day, made fresh. `None` if a number is not sound.
pub(super) fn surface(
    blank: Surface,
    chain: &Screened,
    carry: &Carry,
    fitted: &Fitted,
    verdicts: &Verdicts,
) -> Option<Surface> {
    let parts = chain.slices.iter().zip(&fitted.expiries).zip(&verdicts.quoted_strikes);
    let expiries = parts.map(|((slice, expiry), &quoted_strikes)| {
        let (listing, terms) =
            ((slice.root, slice.expiration, slice.expires_at), [slice.years, expiry.forward, expiry.discount]);
        Expiry::new(listing, terms, quoted_strikes, expiry.shape.clone()).ok()
    });
    let expiries: Vec<Expiry> = expiries.collect::<Option<_>>()?;
    let Fitted { delta, lambda, steps, warm_start, .. } = *fitted;
    let mut surface = Surface {
        status: Status::Fresh,
        cause: None,
        quality: Quality { delta, lambda, steps, warm_start, ..verdicts.quality },
        as_of: chain.as_of,
        roots: chain.roots.clone(),
        underlying_kind: Some(chain.kind),
        spot: Some(if chain.is_on_futures() { expiries.first()?.forward } else { carry.spot }),
        dividends: carry.dividends.clone(),
        expiries,
        calendar_floor: blank.model == Model::Spline && !chain.is_on_futures(),
        ..blank
    };
    if surface.model != Model::Spline {
        surface.quality.violations = surface.violations();
    }
    (delta.is_finite() && lambda.is_finite()).then_some(surface)
}
