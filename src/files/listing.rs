//! What vendors leave out about US listings: roots, and the true day of a Saturday expiry.

use jiff::{
    ToSpan,
    civil::{Date, Weekday},
};

use crate::market::{Calendar, Symbol};

/// Indices whose monthlies settle at the open, each with the root of its afternoon expiries.
const AFTERNOON_ROOTS: [(&str, &str); 3] = [("SPX", "SPXW"), ("NDX", "NDXP"), ("RUT", "RUTW")];
const OTHER_ROOTS: [(&str, &str); 3] = [("SPX", "SPXQ"), ("SPX", "SPXPM"), ("VIX", "VIXW")];

/// The underlying of a root: the index of a weekly, or the ticker of an adjusted `XYZ1`.
pub(super) fn underlying_of(root: Symbol) -> Symbol {
    let name = root.as_str();
    let index = AFTERNOON_ROOTS.iter().chain(&OTHER_ROOTS).find(|pair| pair.1 == name).map(|pair| pair.0);
    let ticker = (name.strip_suffix(|last: char| last.is_ascii_digit()))
        .filter(|stem| stem.bytes().all(|byte| byte.is_ascii_alphabetic()));
    index.or(ticker).and_then(|name| name.parse().ok()).unwrap_or(root)
}

/// The root of a contract that came without one. Unless the file says otherwise, an index's
/// monthly settles in the morning and its other expiries in the afternoon.
pub(super) fn root_of(underlying: Symbol, expiration: Date, is_morning: Option<bool>, calendar: &Calendar) -> Symbol {
    let afternoon = AFTERNOON_ROOTS.iter().find(|pair| pair.0 == underlying.as_str());
    let is_monthly = || {
        let friday = expiration.nth_weekday_of_month(3, Weekday::Friday);
        friday.is_ok_and(|friday| expiration == friday || expiration == trading_day_by(friday, calendar))
    };
    afternoon
        .filter(|_| !is_morning.unwrap_or_else(is_monthly))
        .and_then(|pair| pair.1.parse().ok())
        .unwrap_or(underlying)
}

/// The day on which a contract really settled, if `expiration` is the Saturday after a third
/// Friday, as US monthlies were dated until 2015.
pub(super) fn before_saturday(expiration: Date, calendar: &Calendar) -> Option<Date> {
    let is_relic = (16..=22).contains(&expiration.day()) && expiration.weekday() == Weekday::Saturday;
    (is_relic && !calendar.is_trading_day(expiration)).then(|| trading_day_by(expiration, calendar))
}

/// The last trading day up to and including `date`.
pub(super) fn trading_day_by(date: Date, calendar: &Calendar) -> Date {
    date.series(-1.day()).take(14).find(|&day| calendar.is_trading_day(day)).unwrap_or(date)
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn a_saturday_expiry_is_the_friday_or_the_thursday_before_good_friday() {
        let settled = |day| before_saturday(day, &Calendar::us());
        assert_eq!(settled(date(2004, 1, 17)), Some(date(2004, 1, 16)));
        assert_eq!(settled(date(2014, 4, 19)), Some(date(2014, 4, 17)));
        assert_eq!([settled(date(2014, 4, 12)), settled(date(2014, 4, 17))], [None; 2]);
    }

    #[test]
    fn only_an_index_monthly_keeps_the_morning_root() {
        let root = |name: &str, day| root_of(name.parse().unwrap(), day, None, &Calendar::us()).to_string();
        assert_eq!(root("SPX", date(2020, 12, 18)), "SPX");
        assert_eq!(root("SPX", date(2025, 4, 17)), "SPX");
        assert_eq!(root("SPX", date(2020, 12, 17)), "SPXW");
        assert_eq!(root("NDX", date(2020, 12, 31)), "NDXP");
        assert_eq!(root("IBM", date(2020, 12, 31)), "IBM");
    }

    #[test]
    fn weeklies_and_adjusted_roots_lead_to_their_underlying() {
        let found = ["SPXW", "GME1", "N225", "AAPL"].map(|root| underlying_of(root.parse().unwrap()).to_string());
        assert_eq!(found, ["SPX", "GME", "N225", "AAPL"]);
    }
}
