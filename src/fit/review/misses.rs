//! How many of an expiry's two-sided quotes its smile does not price.

use crate::fit::{
    fitted::{Fitted, FittedExpiry},
    screen::{Kind, Screened, Slice},
    tuning::review as tuned,
};

/// Counts among one expiry's two-sided quotes that had a say.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::fit) struct Misses {
    pub quotes: usize,
    /// Those that are off by more than their half-spread with its floors, rectified or not.
    pub off: usize,
    /// Those that were believed, and yet are priced outside their spread, or well outside it.
    pub outside: usize,
    pub blurred: usize,
}

/// The misses of each expiry that had its say.
pub(in crate::fit) fn misses(chain: &Screened, fitted: &Fitted) -> Vec<Misses> {
    let count = |(slice, expiry): (&Slice, &FittedExpiry)| {
        let mut misses = Misses::default();
        for (entry, finding) in slice.entries.iter().zip(&expiry.findings) {
            let had_a_say = (entry.kind == Kind::TwoSided) & entry.stale.is_none();
            let (miss, is_believed) = ((entry.price - finding.price).abs(), had_a_say & !finding.rectified);
            misses.quotes += usize::from(had_a_say);
            misses.off += usize::from(had_a_say & (miss > finding.unit));
            misses.outside += usize::from(is_believed & (miss > entry.half_spread));
            misses.blurred += usize::from(is_believed & (miss > tuned::BLURRED * finding.unit));
        }
        misses
    };
    chain.slices.iter().zip(&fitted.expiries).filter(|(_, expiry)| expiry.is_sound).map(count).collect()
}
