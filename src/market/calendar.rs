//! Trading days and hours.

use std::{
    collections::BTreeSet,
    sync::{Arc, OnceLock},
};

use jiff::{
    Timestamp, ToSpan,
    civil::{Date, Time, Weekday, time},
    tz::TimeZone,
};

use super::us_holidays;

/// The calendars that are built in besides the US one: name, time zone, open, close, early close, and special days.
/// A line of those is a year, and then `MMDD` for each holiday, `MMDDh` for a half day and `MMDD+` for a weekend session.
const BUILT_IN: [(&str, &str, [Time; 3], &str); 6] = [
    ("eurex", "Europe/Berlin", [at(9, 0), at(17, 30), at(17, 30)], include_str!("holidays/eurex.txt")),
    ("india", "Asia/Kolkata", [at(9, 15), at(15, 30), at(15, 30)], include_str!("holidays/india.txt")),
    ("taiwan", "Asia/Taipei", [at(8, 45), at(13, 45), at(13, 45)], include_str!("holidays/taiwan.txt")),
    ("japan", "Asia/Tokyo", [at(9, 0), at(15, 45), at(15, 45)], include_str!("holidays/japan.txt")),
    ("hong_kong", "Asia/Hong_Kong", [at(9, 30), at(16, 0), at(12, 0)], include_str!("holidays/hong_kong.txt")),
    ("continuous", "UTC", [at(0, 0), time(23, 59, 59, 0), time(23, 59, 59, 0)], ""),
];

/// No exchange has shut for longer than this many days.
const LONGEST_CLOSURE: usize = 14;

const fn at(hour: i8, minute: i8) -> Time {
    time(hour, minute, 0, 0)
}

/// The days and hours on which an exchange trades.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Calendar {
    /// The exchange's time zone, by its IANA name.
    pub time_zone: TimeZone,
    /// When morning-settled contracts expire.
    pub open: Time,
    /// When a chain is taken and other contracts expire.
    pub close: Time,
    /// The close on a half day.
    pub early_close: Time,
    /// Whether the US exchanges' holidays and half days apply.
    pub us_holidays: bool,
    /// Further days without trading.
    pub holidays: BTreeSet<Date>,
    /// Further days that close early.
    pub half_days: BTreeSet<Date>,
    /// Days that trade in full whatever else is said of them.
    pub full_days: BTreeSet<Date>,
    /// Whether trading goes on through nights and weekends, so that the close only ends a date.
    pub never_closes: bool,
    /// Whether an expiry on a holiday moves to the next trading day, and not to the one before.
    pub postpones_expiries: bool,
}

impl Calendar {
    /// The US options exchanges: 09:30 to 16:00 in New York, and 13:00 on half days.
    pub fn us() -> Self {
        Self {
            // The zone database is compiled in, so the look-up cannot fail.
            time_zone: TimeZone::get("America/New_York").unwrap_or(TimeZone::UTC),
            open: time(9, 30, 0, 0),
            close: time(16, 0, 0, 0),
            early_close: time(13, 0, 0, 0),
            us_holidays: true,
            holidays: BTreeSet::new(),
            half_days: BTreeSet::new(),
            full_days: BTreeSet::new(),
            never_closes: false,
            postpones_expiries: false,
        }
    }

    /// The built-in calendar of this name, other than the US one.
    pub(crate) fn built_in(name: &str) -> Option<Arc<Self>> {
        static MADE: [OnceLock<Arc<Calendar>>; BUILT_IN.len()] = [const { OnceLock::new() }; BUILT_IN.len()];
        let (&(_, zone, [open, close, early_close], days), made) =
            BUILT_IN.iter().zip(&MADE).find(|(entry, _)| entry.0 == name)?;
        let make = || Self {
            time_zone: TimeZone::get(zone).unwrap_or(TimeZone::UTC),
            open,
            close,
            early_close,
            us_holidays: false,
            holidays: marked(days, ""),
            half_days: marked(days, "h"),
            full_days: marked(days, "+"),
            never_closes: name == "continuous",
            postpones_expiries: name == "taiwan",
        };
        Some(made.get_or_init(|| Arc::new(make())).clone())
    }

    /// Whether the exchange opens on `date`.
    pub fn is_trading_day(&self, date: Date) -> bool {
        let closed = (matches!(date.weekday(), Weekday::Saturday | Weekday::Sunday) && !self.never_closes)
            || self.holidays.contains(&date)
            || (self.us_holidays && us_holidays::is_holiday(date));
        !closed || self.full_days.contains(&date) || self.half_days.contains(&date)
    }

    /// The first trading day after `date`.
    pub fn next_trading_day(&self, date: Date) -> Date {
        (date.series(1.day()).skip(1).find(|&day| self.is_trading_day(day))).unwrap_or(Date::MAX)
    }

    /// The last trading day up to and including `date`.
    pub(crate) fn trading_day_by(&self, date: Date) -> Date {
        date.series(-1.day()).take(LONGEST_CLOSURE).find(|&day| self.is_trading_day(day)).unwrap_or(date)
    }

    /// The day on which a contract dated `expiration` really settles.
    pub(crate) fn settlement_day(&self, expiration: Date) -> Date {
        match expiration.weekday() {
            // No exchange with weekends lists a Sunday, so the calendar must be the wrong one.
            weekday if weekday == Weekday::Sunday || self.is_trading_day(expiration) => expiration,
            // The US exchanges move a Monday weekly on, since the Friday has its own.
            Weekday::Monday if self.us_holidays => self.next_trading_day(expiration),
            _ if self.postpones_expiries => self.next_trading_day(expiration),
            // That includes the Saturdays on which US monthlies expired, on paper, until 2015.
            _ => self.trading_day_by(expiration),
        }
    }

    /// The instant at which `date` closes, or would if it were a trading day.
    pub fn close_on(&self, date: Date) -> Timestamp {
        instant(&self.time_zone, date, self.closing_time(date))
    }

    fn closing_time(&self, date: Date) -> Time {
        let early = self.half_days.contains(&date) || (self.us_holidays && us_holidays::is_half_day(date));
        if early && !self.full_days.contains(&date) { self.early_close } else { self.close }
    }

    /// The open and the close of `date`, by one look at the time zone, as no clock is changed during a session.
    pub(crate) fn session_on(&self, date: Date) -> (Timestamp, Timestamp) {
        let (open, length) = (self.open_on(date), self.closing_time(date).duration_since(self.open));
        (open, open.checked_add(length).unwrap_or(open))
    }

    /// The instant at which `date` opens.
    pub(crate) fn open_on(&self, date: Date) -> Timestamp {
        instant(&self.time_zone, date, self.open)
    }

    /// The date at the exchange at `instant`.
    pub(crate) fn date_at(&self, instant: Timestamp) -> Date {
        self.time_zone.to_datetime(instant).date()
    }

    /// The trading days after `from`, up to and including `to`.
    pub(crate) fn trading_days(&self, from: Date, to: Date) -> impl Iterator<Item = Date> {
        (from.series(1.day()).skip(1)).take_while(move |&day| day <= to).filter(|&day| self.is_trading_day(day))
    }
}

impl Default for Calendar {
    fn default() -> Self {
        Self::us()
    }
}

/// The dates in a list of special days that have `mark` after them.
fn marked(days: &str, mark: &str) -> BTreeSet<Date> {
    let dates = days.lines().filter_map(|line| line.split_once(' ')).flat_map(|(year, days)| {
        days.split(' ').filter(|day| day.get(4..) == Some(mark)).filter_map(move |day| {
            Date::new(year.parse().ok()?, day.get(..2)?.parse().ok()?, day.get(2..4)?.parse().ok()?).ok()
        })
    });
    dates.collect()
}

/// A wall-clock time as an instant, saturating at the ends of representable time.
pub(crate) fn instant(zone: &TimeZone, date: Date, time: Time) -> Timestamp {
    let limit = if date.year() > 0 { Timestamp::MAX } else { Timestamp::MIN };
    zone.to_timestamp(date.to_datetime(time)).unwrap_or(limit)
}

/// The time from one instant to another, ACT/365.
pub(crate) fn years_between(from: Timestamp, to: Timestamp) -> f64 {
    to.duration_since(from).as_secs_f64() / (365.0 * 86_400.0)
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    fn utc(text: &str) -> Timestamp {
        text.parse().unwrap()
    }

    #[test]
    fn the_next_trading_day_skips_weekends_and_holidays() {
        let us = Calendar::us();
        assert_eq!(us.next_trading_day(date(2019, 7, 3)), date(2019, 7, 5));
        assert_eq!(us.next_trading_day(date(2025, 4, 17)), date(2025, 4, 21));
    }

    #[test]
    fn closes_follow_daylight_saving_and_half_days() {
        let us = Calendar::us();
        assert_eq!(us.close_on(date(2019, 7, 8)), utc("2019-07-08T20:00:00Z"));
        assert_eq!(us.close_on(date(2019, 12, 2)), utc("2019-12-02T21:00:00Z"));
        assert_eq!(us.close_on(date(2019, 11, 29)), utc("2019-11-29T18:00:00Z"));
    }

    #[test]
    fn listed_days_override_the_rules() {
        let mut calendar = Calendar::us();
        calendar.holidays.insert(date(2025, 3, 4));
        calendar.full_days.extend([date(2025, 7, 3), date(2025, 7, 4)]);
        assert!(!calendar.is_trading_day(date(2025, 3, 4)));
        assert!(calendar.is_trading_day(date(2025, 7, 4)));
        assert_eq!(calendar.close_on(date(2025, 7, 3)), utc("2025-07-03T20:00:00Z"));
    }
}
