//! Quotes that no longer stand. They are smooth among themselves, so no residual shows them.

use jiff::Timestamp;

use super::{Digest, Entry, Slice, Staleness};
use crate::{
    fit::tuning::screen as tuned,
    market::{OptionType, Quote, QuoteTime},
};

/// Marks the quotes that are yesterday's over again. One such quote is chance. A call together with its put, or
/// nearly all calls or puts of an expiry or of the chain, is a feed that froze.
pub(super) fn mark_repeats(slices: &mut [Slice], quotes: &[Quote], yesterday: &Digest) {
    let repeats: Vec<bool> = quotes.iter().map(|quote| yesterday.holds(quote)).collect();
    let is_repeat = |entry: &Entry| repeats[entry.quote as usize];
    let side = |entry: &Entry| usize::from(entry.option_type == OptionType::Put);
    // By side: how many could tell, and how many of those are repeats.
    let tally = |mut counts: [[u32; 2]; 2], entry: &Entry| {
        let [all, repeated] = &mut counts[side(entry)];
        (*all, *repeated) = (*all + 1, *repeated + u32::from(is_repeat(entry)));
        counts
    };
    let frozen = |counts: [[u32; 2]; 2], least: u32| {
        counts.map(|[all, repeated]| all >= least && f64::from(repeated) > tuned::FROZEN * f64::from(all))
    };
    let priced = slices.iter().flat_map(|slice| &slice.entries).filter(|entry| !entry.is_bound());
    let in_chain = frozen(priced.fold([[0; 2]; 2], tally), tuned::LEAST_OF_CHAIN);
    for entries in slices.iter_mut().map(|slice| &mut slice.entries) {
        let in_expiry =
            frozen(entries.iter().filter(|entry| would_move(entry)).fold([[0; 2]; 2], tally), tuned::LEAST_OF_EXPIRY);
        for strike in entries.chunk_by_mut(|a, b| a.strike == b.strike) {
            let as_pair = strike.len() > 1 && strike.iter().all(|entry| is_repeat(entry) && would_move(entry));
            for entry in strike.iter_mut().filter(|entry| is_repeat(entry)) {
                if as_pair || in_expiry[side(entry)] || in_chain[side(entry)] {
                    entry.stale = Some(Staleness::Repeated);
                }
            }
        }
    }
}

/// Whether a day would usually change the quote, as it need not change a price of a few ticks.
fn would_move(entry: &Entry) -> bool {
    !entry.is_bound() && entry.half_spread < tuned::TELLING_SPREAD * entry.price
}

/// Marks the quotes that stopped while the market moved on. `spot` is the latest. An old quote of a quiet market
/// stands; without spots to tell by, only an expiry that stopped as a whole does not.
pub(super) fn mark_stopped(slice: &mut Slice, quotes: &[Quote], as_of: Timestamp, spot: Option<f64>) {
    let age = |entry: &Entry| match quotes[entry.quote as usize].time {
        QuoteTime::At(time) => (as_of.as_second() - time.as_second()) / 60,
        QuoteTime::Close(_) => 0,
    };
    let is_silent = slice.entries.iter().all(|entry| age(entry) > tuned::SILENT_EXPIRY_MINUTES);
    for entry in slice.entries.iter_mut().filter(|entry| age(entry) > tuned::OLD_QUOTE_MINUTES) {
        let spots = quotes[entry.quote as usize].underlying_price.zip(spot).filter(|(then, _)| *then > 0.0);
        let has_moved = spots.map_or(is_silent, |(then, now)| {
            let change = (now - then).abs() * (tuned::USUAL_ELASTICITY * entry.price / now).min(1.0);
            change > 2.0 * entry.half_spread || (is_silent && then != now)
        });
        if has_moved {
            entry.stale = Some(Staleness::Stopped);
        }
    }
}
