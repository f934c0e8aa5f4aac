//! The holidays and half days of the US options exchanges, which follow the NYSE's.

use jiff::civil::{
    Date,
    Weekday::{Friday, Monday, Thursday, Tuesday, Wednesday},
    date,
};

/// Closures that no rule predicts: an attack, a storm, and days of mourning.
const CLOSURES: [Date; 10] = [
    date(2001, 9, 11),
    date(2001, 9, 12),
    date(2001, 9, 13),
    date(2001, 9, 14),
    date(2004, 6, 11),
    date(2007, 1, 2),
    date(2012, 10, 29),
    date(2012, 10, 30),
    date(2018, 12, 5),
    date(2025, 1, 9),
];

pub(super) fn is_holiday(day: Date) -> bool {
    let weekday = day.weekday();
    // A fixed holiday on a weekend moves to the nearest weekday.
    let observed = |fixed: i8| {
        day.day() == fixed
            || (day.day() == fixed - 1 && weekday == Friday)
            || (day.day() == fixed + 1 && weekday == Monday)
    };
    let monday_in = |days: std::ops::RangeInclusive<i8>| weekday == Monday && days.contains(&day.day());
    let by_rule = match day.month() {
        1 => observed(1) || (day.year() >= 1998 && monday_in(15..=21)),
        2 => monday_in(15..=21),
        3 | 4 => weekday == Friday && day_from_march(day) + 2 == easter_from_march(day.year()),
        5 => monday_in(25..=31),
        6 => day.year() >= 2022 && observed(19),
        7 => observed(4),
        9 => monday_in(1..=7),
        11 => weekday == Thursday && (22..=28).contains(&day.day()),
        12 => observed(25),
        _ => false,
    };
    by_rule || CLOSURES.contains(&day)
}

pub(super) fn is_half_day(day: Date) -> bool {
    let weekday = day.weekday();
    match (day.month(), day.day()) {
        // Until 2012 a Thursday 4 July shortened the Friday after it, not the day before.
        (7, 3) => matches!(weekday, Monday | Tuesday | Thursday) || (weekday == Wednesday && day.year() >= 2013),
        (7, 5) => weekday == Friday && day.year() < 2013,
        (12, 26) => day.year() == 2003,
        (11, 23..=29) => weekday == Friday,
        (12, 24) => matches!(weekday, Monday | Tuesday | Wednesday | Thursday),
        _ => false,
    }
}

/// A day of March or April, counted from 1 March as 1.
fn day_from_march(day: Date) -> i32 {
    i32::from(day.day()) + 31 * (i32::from(day.month()) - 3)
}

/// Easter Sunday on the same count, by the anonymous Gregorian computus.
fn easter_from_march(year: i16) -> i32 {
    let year = i32::from(year);
    let (golden, century, rest) = (year % 19, year / 100, year % 100);
    let lunar_correction = (century - (century + 8) / 25 + 1) / 3;
    let full_moon = (19 * golden + century - century / 4 - lunar_correction + 15) % 30;
    let to_sunday = (32 + 2 * (century % 4) + 2 * (rest / 4) - full_moon - rest % 4) % 7;
    22 + full_moon + to_sunday - 7 * ((golden + 11 * full_moon + 22 * to_sunday) / 451)
}

#[cfg(test)]
mod tests {
    use jiff::{ToSpan, civil::Weekday};

    use super::*;

    fn weekdays_where(year: i16, test: fn(Date) -> bool) -> Vec<(i8, i8)> {
        (date(year, 1, 1).series(1.day()).take_while(|day| day.year() == year))
            .filter(|&day| !matches!(day.weekday(), Weekday::Saturday | Weekday::Sunday) && test(day))
            .map(|day| (day.month(), day.day()))
            .collect()
    }

    #[test]
    fn holidays_match_the_published_schedules() {
        // New Year's Day 2022 fell on a Saturday and was not observed.
        let in_2022 = [(1, 17), (2, 21), (4, 15), (5, 30), (6, 20), (7, 4), (9, 5), (11, 24), (12, 26)];
        let in_2026 = [(1, 1), (1, 19), (2, 16), (4, 3), (5, 25), (6, 19), (7, 3), (9, 7), (11, 26), (12, 25)];
        assert_eq!(weekdays_where(2022, is_holiday), in_2022);
        assert_eq!(weekdays_where(2026, is_holiday), in_2026);
    }

    #[test]
    fn half_days_match_the_published_schedules() {
        assert_eq!(weekdays_where(2024, is_half_day), [(7, 3), (11, 29), (12, 24)]);
        assert_eq!(weekdays_where(2026, is_half_day), [(11, 27), (12, 24)]);
    }
}
