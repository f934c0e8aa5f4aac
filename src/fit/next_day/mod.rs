//! What takes a surface past its own close: the rule that rolls it, and a roll in place of a fit.

mod score;
mod stickiness;

use jiff::{Timestamp, civil::Date};

use super::Settings;
use crate::{
    market::{Calendar, Market, Symbol, years_between},
    surface::{Cause, Expiry, Quality, RollRule, Status, Surface},
};

/// A smile narrows as its expiry nears, with the square root of the variance left.
const NARROWING: f64 = 0.5;

/// The variance of a day without trading, as a share of a trading day's.
const IDLE_DAY: f64 = 0.6;

/// A surface with the day's identity and nothing to look up.
pub(super) fn failed(
    underlying: Symbol,
    quote_date: Date,
    cause: Cause,
    market: &Market,
    settings: &Settings,
) -> Surface {
    let calendar = &market.calendar;
    let valid_for = calendar.next_trading_day(quote_date);
    Surface {
        underlying,
        quote_date,
        revision: 0,
        valid_for,
        status: Status::Failed,
        cause: Some(cause),
        age: 0,
        model: settings.model,
        quality: Quality::default(),
        intraday: false,
        roll_score: None,
        underlying_kind: Some(market.default_kind(underlying)),
        as_of: calendar.close_on(quote_date),
        valid_until: calendar.close_on(valid_for),
        time_zone: calendar.time_zone.clone(),
        close: calendar.close,
        roots: Vec::new(),
        spot: None,
        dividends: Vec::new(),
        expiries: Vec::new(),
        calendar_floor: true,
        roll_rule: RollRule { stickiness: stickiness::USUAL, narrowing: NARROWING },
    }
}

/// Gives a fitted surface all that moves it through the next day. `yesterday` is the last fresh surface.
pub(super) fn prepare(mut surface: Surface, yesterday: Option<&Surface>, market: &Market) -> Option<Surface> {
    if let Some(yesterday) = yesterday {
        surface.roll_rule.stickiness = stickiness::learn(yesterday, &surface);
        surface.roll_score = score::of(yesterday, &surface);
    }
    with_decay(surface, &market.calendar).validated().ok()
}

/// `last` rolled to the day of `blank`, a failed surface, and to `spot` if the day gave one.
pub(super) fn carried(
    blank: &Surface,
    last: &Surface,
    age: u32,
    spot: Option<f64>,
    market: &Market,
) -> Option<Surface> {
    let rolled = last.roll_to(blank.as_of, spot)?;
    let mut surface = Surface {
        quote_date: blank.quote_date,
        revision: blank.revision,
        valid_for: blank.valid_for,
        valid_until: blank.valid_until,
        status: Status::Carried,
        cause: blank.cause,
        age,
        quality: blank.quality,
        intraday: blank.intraday,
        roll_score: None,
        ..rolled
    };
    surface.quality.violations = surface.violations();
    let sound = surface.quality.violations.is_none() || !last.quality.violations.is_none();
    with_decay(surface, &market.calendar).validated().ok().filter(|_| sound)
}

/// Sets the share of each expiry's variance that will be left at the next close. That day takes
/// the variance of the first expiry to outlast it, in proportion to trading time; so a weekend
/// costs little, and an earnings date that daily expiries single out goes with its day.
fn with_decay(mut surface: Surface, calendar: &Calendar) -> Surface {
    let until = surface.valid_until;
    let trading_time = |to: Timestamp| {
        let days = 365.0 * years_between(surface.as_of, to);
        let open = calendar.trading_days(surface.quote_date, calendar.date_at(to)).count() as f64;
        IDLE_DAY * days + (1.0 - IDLE_DAY) * open.min(days.ceil()).max(days.min(1.0))
    };
    let level = |expiry: &Expiry| expiry.smile.jet(0.0).value;
    let Some(first) = surface.expiries.iter().find(|expiry| expiry.expires_at >= until) else { return surface };
    let spent = level(first) * (trading_time(until) / trading_time(first.expires_at)).min(1.0);
    for expiry in surface.expiries.iter_mut().filter(|expiry| expiry.expires_at > until) {
        // However flat the term structure of variance, the time that is left keeps some of it.
        let least = 0.1 * years_between(until, expiry.expires_at) / expiry.years;
        expiry.variance_left = (1.0 - spent / level(expiry)).max(least);
    }
    surface
}
