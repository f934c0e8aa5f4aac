//! What the passing of time closes, when a feed sends no marker.

use std::time::Duration;

use jiff::{Timestamp, civil::Date};

use super::{Closing, name::Name};

/// For how long a partition has had nothing to read.
#[derive(Debug, Default)]
pub(super) struct Clock {
    quiet_since: Option<(Option<i64>, Timestamp)>,
}

impl Clock {
    pub fn observe(&mut self, now: Timestamp, next_offset: Option<i64>, caught_up: bool) {
        let unchanged = self.quiet_since.filter(|&(offset, _)| offset == next_offset);
        self.quiet_since = caught_up.then(|| unchanged.unwrap_or((next_offset, now)));
    }

    /// The day to end for a name on a caught-up partition, and whether to discard it as a stray.
    pub fn due(&self, name: &mut Name, now: Timestamp, closing: &Closing) -> Option<(Date, bool)> {
        let has_passed = |wait: Duration, since: Timestamp| since.checked_add(wait).is_ok_and(|end| end <= now);
        let is_quiet = self.quiet_since.is_some_and(|(_, since)| has_passed(closing.quiet, since));

        for index in 0..name.open.len() {
            let chain = &mut name.open[index];
            let unchanged = chain.unchanged_since.filter(|&(offset, _)| offset == chain.last_offset);
            let (_, since) = *chain.unchanged_since.insert(unchanged.unwrap_or((chain.last_offset, now)));
            // A partition shared with another time zone's market may never be quiet.
            let has_ended = is_quiet || has_passed(closing.grace.max(closing.quiet), since);
            let date = chain.date;
            if has_ended && has_passed(closing.grace, chain.close()) {
                return Some((date, name.is_stray(index)));
            }
            if !name.is_closed(date) {
                return None;
            }
        }

        if name.is_elsewhere || name.has_failed() || !name.tasks.is_empty() {
            return None;
        }
        let (calendar, last) = (name.calendar(), name.progress.published_through?);
        let next = calendar.next_trading_day(last);
        let close = calendar.close_on(next);
        // Only a name that was live is carried: one whose history is being fed has more to come.
        let is_live = has_passed(closing.grace, close) && name.is_within_reach(last, calendar.date_at(now));
        let has_ended = is_quiet || has_passed(closing.grace.saturating_mul(2), close);
        (is_live && has_ended).then_some((next, false))
    }
}
