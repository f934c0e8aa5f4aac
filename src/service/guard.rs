//! Finds records of a compacted topic that an older one has been written over.
//!
//! A replica that was frozen or cut off sends what it had queued when it wakes, and compaction
//! would then keep that. It never touches the newest segment, so there is time to write the
//! displaced record again.

use foldhash::{HashMap, HashSet};
use jiff::civil::Date;

use crate::{
    surface::{Cause, Surface},
    wire::state::StateRecord,
};

/// Of two records with one key, the higher stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank(Option<Date>, u64);

impl Rank {
    pub fn of_state(record: &StateRecord) -> Self {
        let StateRecord::Underlying { progress, .. } = record else { return Self(None, record.sequence()) };
        Self(progress.days.last().map(|day| day.date), progress.sequence)
    }

    /// By the readers' rule: date, revision, and any cause before `no_quotes`.
    pub fn of_surface(surface: &Surface) -> Self {
        let has_quotes = surface.cause != Some(Cause::NoQuotes);
        Self(Some(surface.quote_date), 2 * u64::from(surface.revision) + u64::from(has_quotes))
    }

    pub fn to_header(self) -> String {
        format!("{}/{}", self.0.unwrap_or_default(), self.1)
    }

    pub fn from_header(header: &[u8]) -> Option<Self> {
        let (date, number) = std::str::from_utf8(header).ok()?.split_once('/')?;
        Some(Self(Some(date.parse().ok()?), number.parse().ok()?))
    }
}

#[derive(Debug, Default)]
pub(super) struct Guard {
    /// By key: the highest rank seen, and the partition and offset of its record.
    highest: HashMap<Vec<u8>, (Rank, (i32, i64))>,
    displaced: HashSet<Vec<u8>>,
}

impl Guard {
    /// Notes the topic's next record. One with no rank, such as a deletion, starts its key afresh.
    pub fn see(&mut self, key: &[u8], rank: Option<Rank>, place: (i32, i64)) {
        match rank {
            Some(rank) if self.highest.get(key).is_some_and(|&(highest, _)| highest > rank) => {
                self.displaced.insert(key.to_vec());
                return;
            }
            Some(rank) => self.highest.insert(key.to_vec(), (rank, place)),
            None => self.highest.remove(key),
        };
        self.displaced.remove(key);
    }

    /// Where the records are that must be written again, in order.
    pub fn take_displaced(&mut self) -> Vec<(i32, i64)> {
        let mut places: Vec<_> = self.displaced.drain().filter_map(|key| Some(self.highest.get(&key)?.1)).collect();
        places.sort_unstable();
        places
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn displaced(records: &[(&str, Option<u64>)]) -> Vec<(i32, i64)> {
        let mut guard = Guard::default();
        for (offset, (key, rank)) in (0..).zip(records) {
            guard.see(key.as_bytes(), rank.map(|rank| Rank(None, rank)), (0, offset));
        }
        guard.take_displaced()
    }

    #[test]
    fn only_a_record_that_is_still_under_an_older_one_is_written_again() {
        assert_eq!(displaced(&[("a", Some(1)), ("a", Some(3)), ("b", Some(1)), ("a", Some(2))]), [(0, 1)]);
        assert_eq!(displaced(&[("a", Some(3)), ("a", Some(2)), ("a", Some(3))]), []);
        assert_eq!(displaced(&[("a", Some(3)), ("a", None), ("a", Some(1))]), []);
    }
}
