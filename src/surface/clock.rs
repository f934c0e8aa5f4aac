//! The variance clock: when, between now and any expiry, the variance is expected to arrive.

use jiff::Timestamp;

/// News due at a known time, such as an earnings report, with the move that the market implies for it.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ImpliedEvent {
    /// The earliest instant at which it can come.
    pub starts_at: Timestamp,
    /// The instant by which it has come.
    pub ends_at: Timestamp,
    /// The standard deviation of the log return that it adds, 0.05 for 5%.
    pub implied_move: f64,
    /// Whether it was found in the term structure, rather than given.
    pub inferred: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct ClockPoint {
    pub years: f64,
    /// The at-the-money variance expected by then.
    pub variance: f64,
}

/// A line from the origin through each point, and straight on past the last. With no points it is calendar time.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Clock {
    pub points: Vec<ClockPoint>,
}

impl Clock {
    pub fn is_calendar(&self) -> bool {
        self.points.is_empty()
    }

    /// Whether it is finite and always moves forward.
    pub fn is_sound(&self) -> bool {
        let rises = |from: &ClockPoint, to: &ClockPoint| from.years < to.years && from.variance < to.variance;
        self.points.is_sorted_by(rises)
            && self.points.first().is_none_or(|first| rises(&ClockPoint::default(), first))
            && self.points.last().is_none_or(|last| last.years < 1e5 && last.variance < 1e12)
    }

    pub fn at(&self, years: f64) -> f64 {
        let (from, rate) = self.line(years);
        from.variance + rate * (years - from.years)
    }

    /// The variance per year, in the period that ends at `years`.
    pub fn rate(&self, years: f64) -> f64 {
        self.line(years).1
    }

    /// This clock once `elapsed` years have passed.
    pub fn after(&self, elapsed: f64) -> Self {
        let spent = self.at(elapsed);
        let later = |point: &ClockPoint| ClockPoint { years: point.years - elapsed, variance: point.variance - spent };
        // A point that rounding alone puts ahead would give the first period any rate at all.
        let is_ahead = |point: &ClockPoint| point.years > 1e-12 && point.variance > 0.0;
        let mut points: Vec<_> = self.points.iter().map(later).filter(is_ahead).collect();
        if points.is_empty() && !self.is_calendar() {
            points.push(ClockPoint { years: 1.0, variance: self.rate(f64::INFINITY) });
        }
        Self { points }
    }

    fn line(&self, years: f64) -> (ClockPoint, f64) {
        let Some(last) = self.points.len().checked_sub(1) else { return (ClockPoint::default(), 1.0) };
        let next = self.points.partition_point(|point| point.years < years).min(last);
        let (from, to) =
            (next.checked_sub(1).map_or_else(ClockPoint::default, |at| self.points[at]), self.points[next]);
        (from, (to.variance - from.variance) / (to.years - from.years))
    }
}
