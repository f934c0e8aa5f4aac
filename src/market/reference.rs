//! What is known of an underlying apart from its quotes: dividends, events and interest rates.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::Symbol;
use crate::named::named_enum;

/// A cash dividend per share.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Dividend {
    /// The first day on which the share trades without it.
    pub ex_date: Date,
    /// In the currency of the prices.
    pub amount: f64,
}

named_enum! {
    /// When in its day an event happens.
    pub enum When {
        /// In the night before the day's open.
        BeforeOpen = "before_open",
        /// In the night after the day's close.
        AfterClose = "after_close",
    }
}

/// News that is due at a known time and will move the underlying, such as an earnings report.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Event {
    /// Its day at the exchange.
    pub date: Date,
    /// `None` if only the day is known.
    #[serde(default)]
    pub when: Option<When>,
}

/// One point of one day's curve of interest rates.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RatePoint {
    /// The day of the curve.
    pub quote_date: Date,
    /// Calendar days to maturity.
    pub days: f64,
    /// The continuously compounded zero rate, 0.04 for 4%.
    pub rate: f64,
    /// `None` serves every market that has no curve in its own currency.
    #[serde(default)]
    pub currency: Option<Symbol>,
}

/// One day's zero rates: `(years, rate)`, in order of time.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct RateCurve(Vec<(f64, f64)>);

impl RateCurve {
    /// The latest curve up to `date`: in `currency` if there is one, and else of no currency. A market whose
    /// currency is not known also takes the only currency there is. Of two points of one maturity, the later stands.
    pub fn latest(points: &[RatePoint], currency: Option<Symbol>, date: Date) -> Self {
        let usable = || points.iter().filter(|point| point.quote_date <= date && point.days >= 0.0);
        let only = || usable().next()?.currency.filter(|&first| usable().all(|point| point.currency == Some(first)));
        let currency = currency.or_else(only).filter(|&own| usable().any(|point| point.currency == Some(own)));
        let own = || usable().filter(|point| point.currency == currency);
        let day = own().map(|point| point.quote_date).max();
        let of_day = own().filter(|point| Some(point.quote_date) == day);
        let mut curve: Vec<_> = of_day.rev().map(|point| (point.days / 365.0, point.rate)).collect();
        curve.sort_by(|a, b| a.0.total_cmp(&b.0));
        curve.dedup_by_key(|point| point.0);
        Self(curve)
    }

    /// The zero rate to `years`: forward rates are flat between points, and zero rates beyond them.
    pub fn rate(&self, years: f64) -> Option<f64> {
        let (earlier, later) = self.0.split_at(self.0.partition_point(|point| point.0 < years));
        match (earlier.last(), later.first()) {
            (Some(&(start, from)), Some(&(end, to))) => {
                Some((from * start + (to * end - from * start) * (years - start) / (end - start)) / years)
            }
            (last, first) => last.or(first).map(|point| point.1),
        }
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    fn point(day: i8, days: f64, rate: f64, currency: &str) -> RatePoint {
        RatePoint { quote_date: date(2025, 3, day), days, rate, currency: Symbol::new(currency).ok() }
    }

    #[test]
    fn forward_rates_are_flat_between_points_and_zero_rates_beyond() {
        let curve = RateCurve::latest(&[point(3, 730.0, 0.04, ""), point(3, 365.0, 0.02, "")], None, date(2025, 3, 4));
        assert_eq!([0.5, 3.0].map(|years| curve.rate(years)), [Some(0.02), Some(0.04)]);
        assert!((curve.rate(1.5).unwrap() - (0.02 + 0.5 * 0.06) / 1.5).abs() < 1e-15);
    }

    #[test]
    fn the_latest_curve_up_to_the_day_in_the_markets_currency_applies() {
        let points = [(3, 0.01, ""), (4, 0.02, ""), (4, 0.025, ""), (5, 0.03, ""), (3, 0.07, "INR")]
            .map(|(day, rate, currency)| point(day, 30.0, rate, currency));
        let rate = |points: &[RatePoint], currency, day| {
            RateCurve::latest(points, Symbol::new(currency).ok(), date(2025, 3, day)).rate(1.0)
        };
        assert_eq!(["INR", "USD", ""].map(|own| rate(&points, own, 4)), [Some(0.07), Some(0.025), Some(0.025)]);
        assert_eq!(rate(&points, "", 2), None);
        assert_eq!(["USD", ""].map(|own| rate(&points[4..], own, 4)), [None, Some(0.07)]);
    }
}
