//! What the passing of time closes, when a feed sends no marker.

use std::time::Duration;

use jiff::{Timestamp, civil::Date};

use super::{Closing, name::Name};
use crate::wire::state::Action;

/// For how long a partition has had nothing to read.
#[derive(Debug, Default)]
pub(super) struct Clock {
    quiet_since: Option<(Option<i64>, Timestamp)>,
    /// The latest Kafka timestamp in the partition, in milliseconds.
    pub last_sent: Option<i64>,
}

impl Clock {
    pub fn observe(&mut self, now: Timestamp, next_offset: Option<i64>, caught_up: bool) {
        let unchanged = self.quiet_since.filter(|&(offset, _)| offset == next_offset);
        self.quiet_since = caught_up.then(|| unchanged.unwrap_or((next_offset, now)));
    }

    /// What is due for a name on a caught-up partition, and for which day.
    pub fn due(&self, name: &mut Name, now: Timestamp, closing: &Closing) -> Option<(Date, Action)> {
        let has_passed = |wait: Duration, since: Timestamp| since.checked_add(wait).is_ok_and(|end| end <= now);
        let is_quiet = self.quiet_since.is_some_and(|(_, since)| has_passed(closing.quiet, since));

        for index in 0..name.open.len() {
            let is_late = name.is_late(&name.open[index]);
            let chain = &mut name.open[index];
            let unchanged = chain.unchanged_since.filter(|&(offset, _)| offset == chain.last_offset);
            let (_, since) = *chain.unchanged_since.insert(unchanged.unwrap_or((chain.last_offset, now)));
            // A partition shared with another time zone's market may never be quiet.
            let has_ended = is_quiet || has_passed(closing.grace.max(closing.quiet), since);
            let date = chain.date;
            if (chain.is_ended && has_passed(closing.settle, since)) || (is_late && has_passed(closing.quiet, since)) {
                return Some((date, Action::EndDay));
            }
            if has_ended && has_passed(closing.grace, chain.close()) {
                return Some((date, if name.is_stray(index) { Action::Discard } else { Action::EndDay }));
            }
            if !name.is_closed(date) {
                return None;
            }
        }

        if name.is_elsewhere || name.progress.is_retired || !name.tasks.is_empty() {
            return None;
        }
        // A history may be sent with its own old timestamps, so a sound name goes by its partition's.
        let present = Some(now.as_millisecond());
        let present = if name.has_failed() { present } else { present.min(self.last_sent) };
        if name.open.is_empty() && present.is_some_and(|present| closing.has_expired(&name.progress, present)) {
            return Some((name.progress.published_through.unwrap_or_default(), Action::Retire));
        }
        if name.has_failed() {
            return None;
        }
        let (calendar, last) = (name.calendar(), name.progress.published_through?);
        let next = calendar.next_trading_day(last);
        let close = calendar.close_on(next);
        // Only a name that was live is carried: one whose history is being fed has more to come.
        let is_live = has_passed(closing.grace, close) && name.is_within_reach(last, calendar.date_at(now));
        let has_ended = is_quiet || has_passed(closing.grace.saturating_mul(2), close);
        (is_live && has_ended).then_some((next, Action::EndDay))
    }
}
