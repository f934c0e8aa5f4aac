//! Quotes that no longer stand. They are smooth among themselves, so no residual shows them.

use jiff::Timestamp;

use super::{Entry, Slice, Staleness};
use crate::{
    fit::tuning::screen as tuned,
    market::{OptionType, Quote, QuoteTime},
};

/// Marks the quotes that are yesterday's over again. One such quote is chance. A call together with its put, or
/// nearly all calls or puts of an expiry or of the chain, is a feed that froze.
pub(super) fn mark_repeats(slices: &mut [Slice]) {
    let all = slices.iter().flat_map(|slice| &slice.entries);
    let in_chain = frozen_sides(all, |entry| !entry.is_bound(), tuned::LEAST_OF_CHAIN);
    for entries in slices.iter_mut().map(|slice| &mut slice.entries) {
        let in_expiry = frozen_sides(entries.iter(), would_move, tuned::LEAST_OF_EXPIRY);
        let is_telling = |entry: &Entry| entry.is_repeat & would_move(entry);
        if in_chain == [false; 2] && in_expiry == [false; 2] && !entries.iter().any(is_telling) {
            continue;
        }
        for strike in entries.chunk_by_mut(|a, b| a.strike == b.strike) {
            let as_pair = strike.len() > 1 && strike.iter().all(is_telling);
            for entry in strike {
                let side = entry.option_type as usize;
                if entry.is_repeat & (as_pair | in_expiry[side] | in_chain[side]) {
                    entry.stale = Some(Staleness::Repeated);
                }
            }
        }
    }
}

/// Whether nearly all of the calls, and of the puts, are repeats, among at least `least` that can tell.
fn frozen_sides<'a>(
    entries: impl Iterator<Item = &'a Entry>,
    can_tell: impl Fn(&Entry) -> bool,
    least: u32,
) -> [bool; 2] {
    let [all, repeats, puts, repeated_puts] = entries.fold([0; 4], |[all, repeats, puts, repeated_puts], entry| {
        let tells = u32::from(can_tell(entry));
        let (repeat, put) = (tells & u32::from(entry.is_repeat), u32::from(entry.option_type == OptionType::Put));
        [all + tells, repeats + repeat, puts + (tells & put), repeated_puts + (repeat & put)]
    });
    [(all - puts, repeats - repeated_puts), (puts, repeated_puts)]
        .map(|(all, repeats)| all >= least && f64::from(repeats) > tuned::FROZEN * f64::from(all))
}

/// Whether a day would usually change the quote, as it need not change a price of a few ticks.
fn would_move(entry: &Entry) -> bool {
    !entry.is_bound() & (entry.half_spread < tuned::TELLING_SPREAD * entry.price)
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
