//! What is expected of the forwards and the rates, which the quotes refine together with the smiles.

use super::loss::{Loss, Penalty, Sum};
use crate::{
    fit::{
        carry::{Carry, RateSource, carry_error},
        screen::Screened,
        spline::{smiles::Smiles, system::Row},
        tuning::prior as tuned,
    },
    market::vector,
};

/// Each forward stays near its first estimate, and grows from the one before as expected. The loss on that growth is
/// absolute, so that the step at a dividend costs little.
#[derive(Debug, Clone, Copy)]
pub(in crate::fit::spline) struct Forwards<'a> {
    pub chain: &'a Screened,
    pub carry: &'a Carry,
}

impl Penalty for Forwards<'_> {
    fn within(&self, smiles: &Smiles, expiry: usize, sum: &mut impl Sum) {
        let (row, first) = (smiles.basis.forward_row(), self.carry.terms[expiry].forward);
        let is_stated = self.chain.slices[expiry].stated_forward == Some(first.value);
        let deviation = if is_stated { first.error } else { first.error.max(tuned::FORWARD) };
        sum.within(expiry, row, row.dot(smiles.unknowns(expiry)), Loss::square(deviation));
    }

    fn across(&self, smiles: &Smiles, earlier: usize, sum: &mut impl Sum) {
        if self.chain.is_on_futures() {
            return;
        }
        let row = smiles.basis.forward_row();
        let first = vector::ln(smiles.frames[earlier + 1].anchor / smiles.frames[earlier].anchor);
        let [from, to] =
            [earlier, earlier + 1].map(|at| row.dot(smiles.unknowns(at)) - self.carry.terms[at].expected_growth);
        let error = carry_error(smiles.frames[earlier + 1].years - smiles.frames[earlier].years);
        sum.across(earlier, [row.scaled(-1.0), row], first + to - from, Loss::absolute(error));
    }
}

/// The rates stay near their first estimates, and move from them together.
#[derive(Debug, Clone, Copy)]
pub(in crate::fit::spline) struct Rates<'a> {
    pub chain: &'a Screened,
    pub source: RateSource,
}

impl Penalty for Rates<'_> {
    fn within(&self, smiles: &Smiles, expiry: usize, sum: &mut impl Sum) {
        let (row, slice) = (smiles.basis.discount_row(), &self.chain.slices[expiry]);
        // A rate that was not stated is one guess for the whole chain, which its expiries share.
        let shared = (smiles.len() as f64).sqrt();
        let deviation = match (slice.stated_rate, self.source) {
            (Some(_), _) if slice.american => tuned::STATED_AMERICAN_RATE,
            (Some(_), _) => tuned::STATED_RATE,
            (None, RateSource::Yesterday) => shared * tuned::RATE_OVERNIGHT,
            (None, _) => shared * tuned::FOUND_RATE,
        };
        sum.within(expiry, row, row.dot(smiles.unknowns(expiry)), Loss::square(deviation * slice.years));
    }

    fn across(&self, smiles: &Smiles, earlier: usize, sum: &mut impl Sum) {
        let (row, [from, to]) = (smiles.basis.discount_row(), [earlier, earlier + 1].map(|at| smiles.frames[at].years));
        let rows = [row.scaled(-from.recip()), row.scaled(to.recip())];
        let change = rows[0].dot(smiles.unknowns(earlier)) + rows[1].dot(smiles.unknowns(earlier + 1));
        let deviation = tuned::RATE_ACROSS * (tuned::LEAST_RATE_GAP + to - from).sqrt();
        sum.across(earlier, rows, change, Loss::square(deviation));
    }
}

/// A share pays its holder, so its forward grows no faster than money does. Where the quotes are American and the
/// rate is not stated, that is much of what is known of the rate.
#[derive(Debug, Clone, Copy)]
pub(in crate::fit::spline) struct NoNegativeYield<'a> {
    pub chain: &'a Screened,
    pub spot: f64,
}

impl Penalty for NoNegativeYield<'_> {
    fn within(&self, smiles: &Smiles, expiry: usize, sum: &mut impl Sum) {
        let (slice, frame) = (&self.chain.slices[expiry], smiles.frames[expiry]);
        if slice.american && slice.stated_rate.is_none() && !self.chain.is_on_futures() {
            let row = Row { start: smiles.basis.forward_row().start, values: [1.0, 1.0] };
            let gain = vector::ln(frame.anchor * frame.first_discount / self.spot) + row.dot(smiles.unknowns(expiry));
            if gain > 0.0 {
                sum.within(
                    expiry,
                    row,
                    gain,
                    Loss::square(tuned::NEGATIVE_YIELD.0 + tuned::NEGATIVE_YIELD.1 * slice.years),
                );
            }
        }
    }
}
