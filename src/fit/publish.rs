//! Puts a fitted day's surface together.

use super::book::Book;
use crate::{
    market::Market,
    surface::{CashDividend, Expiry, Shape, Status, Surface},
};

/// `blank`, a failed surface of the day, made fresh with a book's forwards and these smiles.
pub(super) fn fitted(
    blank: Surface,
    book: &Book,
    shapes: Vec<Shape>,
    quoted: &[Option<(f64, f64)>],
    market: &Market,
) -> Option<Surface> {
    let expiries = book.slices.iter().zip(shapes).zip(quoted).map(|((slice, shape), &quoted_strikes)| {
        let listing = (slice.root, slice.expiration, slice.expires_at);
        Expiry::new(listing, [slice.years, slice.forward, slice.discount], quoted_strikes, shape).ok()
    });
    let dividends =
        market.dividends_after(book.as_of).into_iter().map(|(ex_at, amount)| CashDividend { ex_at, amount });
    Some(Surface {
        status: Status::Fresh,
        cause: None,
        as_of: book.as_of,
        roots: book.roots.clone(),
        spot: Some(book.spot),
        dividends: dividends.collect(),
        expiries: expiries.collect::<Option<_>>()?,
        ..blank
    })
}
