//! Dates and times in their common spellings.

use jiff::{
    SignedDuration, Timestamp,
    civil::{Date, DateTime, Time, date},
    tz::Offset,
};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(in crate::files) enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// A date as written, with its time of day and its offset from UTC if it has them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::files) struct Stamp {
    pub date: Date,
    pub time: Option<Time>,
    pub offset: Option<Offset>,
}

/// A text's meaning with its day first and with its month first. They differ only for the likes
/// of `01/02/2024`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::files) struct Reading {
    pub day_first: Option<Stamp>,
    pub month_first: Option<Stamp>,
}

impl Stamp {
    pub fn utc(instant: Timestamp) -> Self {
        Self { offset: Some(Offset::UTC), ..Offset::UTC.to_datetime(instant).into() }
    }

    /// Sorts stamps of one column by time.
    pub fn order(&self) -> Option<Timestamp> {
        self.offset.unwrap_or(Offset::UTC).to_timestamp(self.date.to_datetime(self.time.unwrap_or_default())).ok()
    }

    /// A number that stands for a date: its size says whether it is a spreadsheet's serial day,
    /// YYMMDD, YYYYMMDD, or Unix time in seconds down to nanoseconds.
    pub fn from_number(value: f64) -> Option<Self> {
        let whole = value as i64;
        let packed = |year: i16| Date::new(year, (whole / 100 % 100) as i8, (whole % 100) as i8).ok().map(Self::from);
        match whole {
            25_569..80_000 => {
                let since = SignedDuration::from_millis((value * 86_400_000.0).round() as i64);
                Some(date(1899, 12, 30).at(0, 0, 0, 0).checked_add(since).ok()?.into())
            }
            100_101..1_000_000 => packed(full_year((whole / 10_000) as i16)),
            19_000_101..22_000_000 => packed((whole / 10_000) as i16),
            _ => {
                let per_second = [1.0, 1e3, 1e6, 1e9].into_iter().find(|unit| (2e8..1e10).contains(&(value / unit)))?;
                Timestamp::from_microsecond((value / per_second * 1e6).round() as i64).ok().map(Self::utc)
            }
        }
    }
}

impl From<Date> for Stamp {
    fn from(date: Date) -> Self {
        Self { date, time: None, offset: None }
    }
}

impl From<DateTime> for Stamp {
    fn from(moment: DateTime) -> Self {
        Self { date: moment.date(), time: Some(moment.time()), offset: None }
    }
}

impl Reading {
    pub fn certain(stamp: Option<Stamp>) -> Self {
        Self { day_first: stamp, month_first: stamp }
    }

    pub fn of(text: &str) -> Self {
        if text.len() == 10
            && let Ok(date) = text.parse::<Date>()
        {
            return Self::certain(Some(date.into()));
        }
        if let Ok(value) = text.replace(',', ".").parse() {
            return Self::certain(Stamp::from_number(value));
        }
        Self::spelled(text).unwrap_or_default()
    }

    /// The one meaning under `order`; with no order, the meaning on which both agree.
    pub fn under(self, order: Option<DateOrder>) -> Option<Stamp> {
        match order {
            Some(DateOrder::DayFirst) => self.day_first,
            Some(DateOrder::MonthFirst) => self.month_first,
            None => self.day_first.filter(|_| self.day_first == self.month_first),
        }
    }

    fn spelled(text: &str) -> Option<Self> {
        let (day, clock) = match text.find(':') {
            Some(colon) => {
                let hour_digits = text[..colon].bytes().rev().take(2).take_while(u8::is_ascii_digit).count();
                let (day, clock) = text.split_at(colon - hour_digits);
                (day, Some(time_of_day(clock)?))
            }
            None => (text, None),
        };
        let stamp = |year: &str, month: i8, day: &str| {
            let year = if year.len() == 2 { full_year(year.parse().ok()?) } else { year.parse().ok()? };
            let date = Date::new(year, month, day.parse().ok()?).ok().filter(|_| year >= 1900)?;
            Some(Stamp { date, time: clock.map(|clock| clock.0), offset: clock.and_then(|clock| clock.1) })
        };
        let words = day.split(|letter: char| !letter.is_alphabetic()).filter(|word| !word.is_empty());
        let mut month = None;
        for word in words.map(str::to_lowercase) {
            let begins = |name: &&str| word.len() >= 3 && name.starts_with(&word);
            match MONTHS.iter().position(begins) {
                Some(index) => month = Some(index as i8 + 1),
                None if WEEKDAYS.iter().any(begins) || ["t", "at", "st", "nd", "rd", "th"].contains(&&*word) => {}
                None if ["年", "月", "日"].contains(&&*word) => {}
                None => return None,
            }
        }
        let numbers: Vec<_> =
            day.split(|letter: char| !letter.is_ascii_digit()).filter(|run| !run.is_empty()).collect();
        Some(Self::certain(match (month, &numbers[..]) {
            (Some(month), [year, day]) if year.len() == 4 => stamp(year, month, day),
            (Some(month), [day, year]) => stamp(year, month, day),
            (None, [all]) if all.len() == 8 => stamp(&all[..4], all[4..6].parse().ok()?, &all[6..]),
            (None, [year, month, day]) if year.len() == 4 => stamp(year, month.parse().ok()?, day),
            // No country writes the month first with points.
            (None, [first, month, year]) if day.contains('.') => stamp(year, month.parse().ok()?, first),
            (None, [first, second, year]) => {
                let (day_first, month_first) = (second.parse().ok()?, first.parse().ok()?);
                return Some(Self {
                    day_first: stamp(year, day_first, first),
                    month_first: stamp(year, month_first, second),
                });
            }
            _ => None,
        }))
    }
}

/// A time such as `16:00`, `9:05 PM EDT` or `20:00:00.5+00:00`. A zone that could be one of
/// several, such as `IST`, is refused; `ET` is left to the exchange's own.
pub(in crate::files) fn time_of_day(text: &str) -> Option<(Time, Option<Offset>)> {
    let end = text.find(|letter: char| !letter.is_ascii_digit() && !matches!(letter, ':' | '.')).unwrap_or(text.len());
    let (hour, rest) = text[..end].split_once(':')?;
    let suffix = text[end..].trim().to_ascii_uppercase();
    let (hour, zone) = match (hour.parse::<u8>().ok()?, suffix.split_at_checked(2)) {
        (hour @ 1..=12, Some(("AM", zone))) => (hour % 12, zone),
        (hour @ 1..=12, Some(("PM", zone))) => (hour % 12 + 12, zone),
        (hour, _) => (hour, &*suffix),
    };
    let hours = |hours| Offset::from_hours(hours).ok();
    let offset = match zone.trim() {
        "" | "ET" => None,
        "Z" | "UTC" | "GMT" => Some(Offset::UTC),
        "EDT" => hours(-4),
        "EST" | "CDT" => hours(-5),
        "MDT" => hours(-6),
        "MST" | "PDT" => hours(-7),
        "PST" => hours(-8),
        "HKT" | "SGT" => hours(8),
        "JST" => hours(9),
        "CET" => hours(1),
        "CEST" => hours(2),
        zone => {
            let (sign, digits) = zone.trim_start_matches("UTC").trim_start_matches("GMT").split_at_checked(1)?;
            let sign = [("+", 1), ("-", -1)].into_iter().find(|known| known.0 == sign)?.1;
            let digits = digits.split(['[', ' ']).next()?.replace(':', "");
            let value = i32::from(digits.parse::<u16>().ok()?);
            let minutes = if digits.len() <= 2 { value * 60 } else { value / 100 * 60 + value % 100 };
            Some(Offset::from_seconds(sign * minutes * 60).ok()?)
        }
    };
    Some((format!("{hour:02}:{rest}").parse().ok()?, offset))
}

/// Listed options date from 1973.
pub(super) fn full_year(two_digits: i16) -> i16 {
    two_digits + if two_digits < 73 { 2000 } else { 1900 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_day() {
        let spellings = "2024-01-31|2024/1/31|20240131|240131|31.01.2024|31 Jan 2024|31-JAN-24|31JAN2024|45322|\
            Wed Jan 31 2024|January 31st, 2024|2024年1月31日|2024-01-31 00:00:00|1706659200000|20240131 16:00";
        for text in spellings.split('|') {
            assert_eq!(Reading::of(text).under(None).map(|stamp| stamp.date), Some(date(2024, 1, 31)), "{text}");
        }
    }

    #[test]
    fn day_and_month_are_never_guessed() {
        let reading = Reading::of("01/02/2024");
        assert_eq!(reading.under(None), None);
        assert_eq!(reading.under(Some(DateOrder::DayFirst)), Some(date(2024, 2, 1).into()));
        assert_eq!(reading.under(Some(DateOrder::MonthFirst)), Some(date(2024, 1, 2).into()));
        assert_eq!(Reading::of("1/31/24").day_first, None);
    }

    #[test]
    fn every_spelling_gives_the_same_instant() {
        let spellings = "2025-09-25T21:05:00-04:00|2025-09-26 01:05Z|September 25, 2025 at 9:05 PM EDT|\
            2025-09-26 06:35:00.000 +0530|1758848700";
        for text in spellings.split('|') {
            let Stamp { date, time, offset } = Reading::of(text).under(None).unwrap();
            let instant = offset.unwrap().to_timestamp(date.to_datetime(time.unwrap())).unwrap();
            assert_eq!(instant.to_string(), "2025-09-26T01:05:00Z", "{text}");
        }
    }
}
