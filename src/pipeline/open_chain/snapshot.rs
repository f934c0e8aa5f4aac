//! Which quotes that are stamped after the close are the close all the same.

use jiff::SignedDuration;

use super::tick::{AT_THE_CLOSE, Key, Tick, Ticks};

/// How soon after the close a snapshot of it is taken. US index options trade for 15 minutes more.
pub(in crate::pipeline) const SNAPSHOT_WINDOW: SignedDuration = SignedDuration::from_mins(20);

/// Quotes that all stop this long before the close are an earlier snapshot, and not the close.
const EARLIER_SNAPSHOT: SignedDuration = SignedDuration::from_mins(10);

/// The ticks of `after` that belong to the close, timed at it. The others are evening trading.
pub(super) fn stand_ins(before: &Ticks, after: &Ticks, has_ticked: bool) -> Vec<(Key, Tick)> {
    if after.is_empty() {
        return Vec::new();
    }
    let is_prompt = |tick: &Tick| i128::from(tick.time) <= SNAPSHOT_WINDOW.as_nanos();
    let repeated = || after.iter().filter(|(key, _)| before.contains_key(*key));
    // A snapshot may straddle the close, or come hours after it: it quotes what nothing before did.
    let is_the_chain = 2 * repeated().count() < after.len() && (!has_ticked || after.len() > before.len());
    // Of a day's snapshots, the last may be the first one after the close.
    let gap = before.values().map(|tick| tick.time.saturating_neg().max(0)).min().unwrap_or(0);
    let nearer = repeated().filter(|(_, tick)| is_prompt(tick) && tick.time < gap).count();
    let is_the_last = i128::from(gap) > EARLIER_SNAPSHOT.as_nanos() && 4 * nearer >= 3 * before.len();

    let stands_in = |(key, tick): &(&Key, &Tick)| match before.get(*key) {
        Some(held) if held.revision != tick.revision => tick.revision > held.revision,
        Some(_) => is_the_last && is_prompt(tick),
        None => is_the_chain || (is_prompt(tick) && (is_the_last || !has_ticked)),
    };
    let at_the_close = |(&key, &(mut tick)): (&Key, &Tick)| {
        tick.time = AT_THE_CLOSE;
        (key, tick)
    };
    after.iter().filter(stands_in).map(at_the_close).collect()
}
