//! Time as variance sees it, in trading days: a night and its session make one.

use jiff::{SignedDuration, Timestamp, ToSpan};

use crate::market::{Calendar, years_between};

/// The shares of a trading day's variance that come overnight, and in the first half hour.
const NIGHT: f64 = 0.25;
const OPENING: f64 = 0.12;
const OPENING_LASTS: SignedDuration = SignedDuration::from_mins(30);

/// What a day without trading adds to the night around it.
const IDLE_DAY: f64 = 0.1;

/// The calendar days that are read from the calendar. Later, a weekend is under 2% of any variance.
const HORIZON: i32 = 70;

/// The sessions whose opens are marked. Later, only the closes around a break are.
const TIMED_SESSIONS: usize = 5;

/// Past the horizon: 252 trading days a year, and the rest idle.
const USUAL_YEAR: f64 = 252.0 + IDLE_DAY * 113.0;

/// An instant at which the pace changes.
#[derive(Debug, Clone, Copy)]
struct Turn {
    years: f64,
    days: f64,
    is_marked: bool,
}

/// The trading days from one instant to any later one.
#[derive(Debug, Clone)]
pub(crate) struct TradingTime {
    start: Timestamp,
    /// From the last close up to `start`, in order.
    turns: Vec<Turn>,
    days_a_year: f64,
    /// The reading at `start`.
    origin: f64,
}

impl TradingTime {
    pub fn new(calendar: &Calendar, start: Timestamp) -> Self {
        let turn = |at, days, is_marked| Turn { years: years_between(start, at), days, is_marked };
        if calendar.never_closes {
            return Self { start, turns: vec![turn(start, 0.0, false)], days_a_year: 365.0, origin: 0.0 };
        }
        let today = calendar.date_at(start);
        let mut last = calendar.trading_day_by(today.saturating_sub(1.day()));
        let mut turns = vec![turn(calendar.close_on(last), 0.0, false)];
        let usual_session = calendar.close.duration_since(calendar.open).as_secs_f64();
        for (count, day) in calendar.trading_days(last, today.saturating_add(HORIZON.days())).enumerate() {
            let idle = (day.duration_since(last).as_hours() / 24 - 1) as f64;
            let ((open, close), place) = (calendar.session_on(day), turns.len() - 1);
            turns[place].is_marked |= idle > 0.0;
            let (at_open, is_timed) = (turns[place].days + NIGHT + IDLE_DAY * idle, count <= TIMED_SESSIONS);
            let share = (close.duration_since(open).as_secs_f64() / usual_session).clamp(0.1, 1.0);
            let opened = open.checked_add(OPENING_LASTS).unwrap_or(open);
            let at_close = at_open + OPENING + (1.0 - NIGHT - OPENING) * share;
            for next in [turn(open, at_open, is_timed), turn(opened, at_open + OPENING, is_timed)] {
                // Settings may give a session that is very short, or that starts before the last one ends.
                let is_in_order = next.years > turns[turns.len() - 1].years && next.years < years_between(start, close);
                turns.extend(is_in_order.then_some(next));
            }
            turns.push(turn(close, at_close, is_timed || idle > 0.0));
            last = day;
        }
        let mut time = Self { start, turns, days_a_year: USUAL_YEAR, origin: 0.0 };
        time.origin = time.days_in(0.0);
        time
    }

    pub fn days_to(&self, instant: Timestamp) -> f64 {
        self.days_in(years_between(self.start, instant))
    }

    /// The trading days in the first `years` of calendar time.
    pub fn days_in(&self, years: f64) -> f64 {
        let next = self.turns.partition_point(|turn| turn.years < years).max(1);
        let from = self.turns[next - 1];
        let pace = self.turns.get(next).map_or(self.days_a_year, |to| (to.days - from.days) / (to.years - from.years));
        from.days + pace * (years - from.years) - self.origin
    }

    /// The times, in years, between which a straight line is close enough. The last is the horizon.
    pub(super) fn marks(&self) -> impl Iterator<Item = f64> {
        let marked = self.turns.iter().filter(|turn| turn.is_marked).chain(self.turns.last());
        marked.map(|turn| turn.years).filter(|&years| years > 0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn days(calendar: &Calendar, from: &str, to: &str) -> f64 {
        TradingTime::new(calendar, from.parse().unwrap()).days_to(to.parse().unwrap())
    }

    #[test]
    fn nights_weekends_and_holidays_count_for_less_than_a_session() {
        let from_thursday = |to| days(&Calendar::us(), "2025-05-22T16:00-04:00", to);
        assert!((from_thursday("2025-05-23T09:30-04:00") - NIGHT).abs() < 1e-9);
        assert!((from_thursday("2025-05-23T16:00-04:00") - 1.0).abs() < 1e-9);
        // Monday is Memorial Day.
        assert!((from_thursday("2025-05-27T16:00-04:00") - (2.0 + 3.0 * IDLE_DAY)).abs() < 1e-9);
        let rest_of_day = days(&Calendar::us(), "2025-05-22T10:00-04:00", "2025-05-22T16:00-04:00");
        assert!((rest_of_day - (1.0 - NIGHT - OPENING)).abs() < 1e-9);
    }

    #[test]
    fn a_market_that_never_closes_keeps_calendar_time() {
        let coins = Calendar::built_in("continuous").unwrap();
        assert!((days(&coins, "2025-05-23T20:00Z", "2025-05-26T08:00Z") - 2.5).abs() < 1e-9);
    }
}
