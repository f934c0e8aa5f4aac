//! Trading days and hours.

use std::collections::BTreeSet;

use jiff::{
    Timestamp, ToSpan,
    civil::{Date, Time, Weekday, time},
    tz::TimeZone,
};

use super::us_holidays;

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
        }
    }

    /// Whether the exchange opens on `date`.
    pub fn is_trading_day(&self, date: Date) -> bool {
        let closed = matches!(date.weekday(), Weekday::Saturday | Weekday::Sunday)
            || self.holidays.contains(&date)
            || (self.us_holidays && us_holidays::is_holiday(date));
        !closed || self.full_days.contains(&date) || self.half_days.contains(&date)
    }

    /// The first trading day after `date`.
    pub fn next_trading_day(&self, date: Date) -> Date {
        (date.series(1.day()).skip(1).find(|&day| self.is_trading_day(day))).unwrap_or(Date::MAX)
    }

    /// The instant at which `date` closes, or would if it were a trading day.
    pub fn close_on(&self, date: Date) -> Timestamp {
        let early = self.half_days.contains(&date) || (self.us_holidays && us_holidays::is_half_day(date));
        let early = early && !self.full_days.contains(&date);
        instant(&self.time_zone, date, if early { self.early_close } else { self.close })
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
