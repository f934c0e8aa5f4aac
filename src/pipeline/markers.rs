//! End-of-day markers for a history that has none.

use std::collections::BTreeMap;

use jiff::civil::Date;

use crate::{market::Symbol, wire::Record};

/// A name is given markers for this many days after its last quote: longer than anything is
/// carried, and short enough that delisted names cost a long history nothing.
const REMEMBERED_DAYS: i64 = 45;

/// Ends each day of a date-ordered history, for every underlying seen lately.
///
/// A name that is missing from a day thus gets a marker without quotes, and is carried. `fit`
/// and `feed` both use this, which is why they agree however the names fall into partitions.
#[derive(Debug, Default)]
pub struct Markers {
    today: Option<Date>,
    last_seen: BTreeMap<Symbol, Date>,
    previous: Option<Symbol>,
}

impl Markers {
    /// Expects a name that was last quoted on `date`, before this history starts.
    pub fn expect(&mut self, underlying: Symbol, date: Date) {
        self.last_seen.insert(underlying, date);
    }

    /// Notes a record of `date`, and returns the markers that go before it.
    pub fn before(&mut self, underlying: Symbol, date: Date) -> Vec<Record> {
        let is_new_day = self.today < Some(date);
        let markers = if is_new_day { self.finish() } else { Vec::new() };
        if is_new_day || self.previous != Some(underlying) {
            (self.today, self.previous) = (self.today.max(Some(date)), Some(underlying));
            self.last_seen.insert(underlying, date);
        }
        markers
    }

    /// The markers that end the current day.
    pub fn finish(&mut self) -> Vec<Record> {
        let Some(date) = self.today.take() else { return Vec::new() };
        self.last_seen.retain(|_, seen| date.duration_since(*seen).as_hours() <= 24 * REMEMBERED_DAYS);
        self.last_seen.keys().map(|&underlying| Record::EndOfDay { underlying, date, revision: 0 }).collect()
    }
}
