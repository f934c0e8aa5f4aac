//! The quotes' term: the absolute loss of those that the estimator leaves in place.

use multiversion::multiversion;

use super::loss::Loss;
use crate::{
    fit::{
        screen::Entry,
        spline::{
            basis::Basis,
            marks::Marks,
            system::{Row, System},
        },
    },
    market::lanes::{LANES, Lanes},
    rectify::Knot,
};

/// One expiry's quotes against its smile.
pub(in crate::fit::spline) struct Quotes<'a> {
    pub entries: &'a [Entry],
    pub marks: &'a Marks,
    pub residuals: &'a [f64],
    /// The place of the first residual among the whole chain's, to which the knot refers.
    pub offset: usize,
    pub knot: &'a Knot,
    /// The usual size of a sound quote's residual, below which the loss is a square.
    pub noise: f64,
}

/// Room for what each quote adds: its weight, and its ln σ against ln F, ln D, the residual and itself.
#[derive(Debug, Clone, Default)]
pub(in crate::fit::spline) struct Scratch {
    weights: Vec<f64>,
    of_vol: Vec<[Lanes; 4]>,
}

impl Quotes<'_> {
    pub fn add(&self, basis: Basis, expiry: usize, scratch: &mut Scratch, system: &mut System) {
        let carry = basis.coefficients();
        weigh(self, &mut scratch.weights);
        scratch.of_vol.resize(self.marks.quotes.len(), Default::default());
        let of_carry = multiply(self, &scratch.weights, &mut scratch.of_vol);
        for (at, [by_forward, by_discount, by_residual]) in of_carry.into_iter().enumerate() {
            system.add_sums(expiry, carry + at, Row { start: carry, values: [by_forward.sum(), by_discount.sum()] });
            system.push(expiry, Row { start: carry + at, values: [by_residual.sum()] }, 1.0);
        }
        let mut next = 0;
        while next < self.entries.len() {
            let Piece { start, smile, rest: [by_forward, by_discount, by_residual] } =
                sum_piece(self, &scratch.of_vol, &mut next);
            for (at, sums) in smile.into_iter().enumerate() {
                system.add_sums(expiry, start + at, Row { start, values: sums.0 });
                system.add_sums(
                    expiry,
                    start + at,
                    Row { start: carry, values: [by_forward.0[at], by_discount.0[at]] },
                );
            }
            system.push(expiry, Row { start, values: by_residual.0 }, 1.0);
        }
    }
}

/// The weight of each residual. A bound that holds has no residual and no weight, and a rectified quote has been
/// moved onto the fit, where it has none either. Nor has a stale one.
#[multiversion(targets("x86_64+avx2"))]
fn weigh(quotes: &Quotes<'_>, weights: &mut Vec<f64>) {
    weights.resize(quotes.residuals.len(), 0.0);
    let (size, loss) = (quotes.knot.size, Loss::absolute(quotes.noise));
    for (weight, &residual) in weights.iter_mut().zip(quotes.residuals) {
        *weight = if residual != 0.0 && residual.abs() <= size { loss.weight(residual) } else { 0.0 };
    }
    for (weight, _) in weights.iter_mut().zip(quotes.entries).filter(|(_, entry)| entry.stale.is_some()) {
        *weight = 0.0;
    }
    if let Some(weight) = quotes.knot.index.and_then(|index| weights.get_mut(index.wrapping_sub(quotes.offset))) {
        *weight *= quotes.knot.share;
    }
}

/// Writes `of_vol`, and returns the sums of ln F and of ln D against both and the residual.
#[multiversion(targets("x86_64+avx2"))]
fn multiply(quotes: &Quotes<'_>, weights: &[f64], of_vol: &mut [[Lanes; 4]]) -> [[Lanes; 3]; 2] {
    let mut of_carry = [[Lanes::default(); 3]; 2];
    let groups = weights.chunks(LANES).zip(quotes.residuals.chunks(LANES));
    for (((weights, residuals), mark), of_vol) in groups.zip(&quotes.marks.quotes).zip(of_vol) {
        let ([by_vol, by_forward, by_discount], weight) = (mark.slopes, Lanes::padded(weights));
        let rest = [weight * by_forward, weight * by_discount, weight * Lanes::padded(residuals)];
        for (sums, slope) in of_carry.iter_mut().zip([by_forward, by_discount]) {
            *sums = [sums[0] + slope * rest[0], sums[1] + slope * rest[1], sums[2] + slope * rest[2]];
        }
        *of_vol = [by_vol * rest[0], by_vol * rest[1], by_vol * rest[2], weight * by_vol.squared()];
    }
    of_carry
}

/// The normal equations of the quotes on one piece of the spline.
struct Piece {
    start: usize,
    /// Its four coefficients against each other, and the rest against them: ln F, ln D and the residual.
    smile: [Lanes; 4],
    rest: [Lanes; 3],
}

/// Sums the quotes from `next` on that lie on one piece, and leaves `next` at the first that does not.
#[multiversion(targets("x86_64+avx2"))]
fn sum_piece(quotes: &Quotes<'_>, of_vol: &[[Lanes; 4]], next: &mut usize) -> Piece {
    let (rows, mut at) = (&quotes.marks.rows[..], *next);
    let start = rows[quotes.entries[at].strike as usize].start;
    let mut piece = Piece { start, smile: Default::default(), rest: Default::default() };
    while let Some(row) =
        quotes.entries.get(at).map(|entry| &rows[entry.strike as usize]).filter(|row| row.start == start)
    {
        let (basis, own) = (Lanes(row.values), |part: usize| of_vol[at / LANES][part].0[at % LANES]);
        let weighted = own(3) * basis;
        for (sums, factor) in piece.smile.iter_mut().zip(basis.0) {
            *sums = *sums + factor * weighted;
        }
        for (part, sums) in piece.rest.iter_mut().enumerate() {
            *sums = *sums + own(part) * basis;
        }
        at += 1;
    }
    *next = at;
    piece
}
