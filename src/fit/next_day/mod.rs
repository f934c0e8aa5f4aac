//! What takes a surface past its own close: the rule that rolls it, and a roll in place of a fit.

mod clock;
mod dynamics;
mod events;
mod score;
mod stickiness;
mod trading_time;

use jiff::civil::Date;

use trading_time::TradingTime;

use super::Settings;
use crate::{
    market::{Market, Symbol},
    surface::{Cause, Clock, Quality, RollRule, Root, Status, Surface},
};

/// For readers that do not know the clock: a smile narrows with the square root of the variance left.
const NARROWING: f64 = 0.5;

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
        events: Vec::new(),
        clock: Clock::default(),
        expiries: Vec::new(),
        tables: Default::default(),
        calendar_floor: true,
        roll_rule: RollRule { stickiness: stickiness::USUAL, narrowing: NARROWING, band_scale: score::USUAL_BAND },
    }
}

/// Gives a fitted surface all that moves it through the next day. `yesterday` is the last well fitted one.
pub(super) fn prepare(mut surface: Surface, yesterday: Option<&Surface>, market: &Market) -> Option<Surface> {
    if let Some(yesterday) = yesterday {
        let is_next = surface.quote_date == yesterday.valid_for;
        let rolled = is_next.then(|| yesterday.roll_to(surface.as_of, surface.spot)).flatten();
        surface.roll_score = rolled.as_ref().and_then(|rolled| score::of(rolled, &surface));
        // The night of an event says nothing of ordinary ones.
        let is_plain = !events::any_between(yesterday, market, surface.as_of);
        surface.roll_rule.stickiness = stickiness::learn(yesterday, rolled.as_ref().filter(|_| is_plain), &surface);
        surface.roll_rule.band_scale = score::band_scale(yesterday, surface.roll_score.filter(|_| is_plain));
    }
    scale_roots(&mut surface, market);
    with_rules(surface, yesterday, market)
}

/// `last` rolled to the day of `blank`, a failed surface, and to `spot` if the day gave one.
pub(super) fn carried(
    blank: &Surface,
    last: &Surface,
    age: u32,
    spot: Option<f64>,
    market: &Market,
) -> Option<Surface> {
    // One price for a whole chain does not tell where its futures are.
    let rolled = last.roll_to(blank.as_of, spot.filter(|_| !last.is_on_futures()))?;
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
    surface.roll_rule.band_scale = score::band_scale(last, None);
    surface.quality.violations = surface.violations();
    let sound = surface.quality.violations.is_none() || !last.quality.violations.is_none();
    with_rules(surface, Some(last), market).filter(|_| sound)
}

/// Adds the events, the clock and each expiry's rules. `last` is the surface before.
fn with_rules(mut surface: Surface, last: Option<&Surface>, market: &Market) -> Option<Surface> {
    let time = TradingTime::new(&market.calendar, surface.as_of);
    let (mut periods, events) = events::read(&surface, last, market, &time);
    if surface.is_on_futures() {
        // Different futures share no variance, so only the first tells the pace.
        periods.truncate(1);
    }
    let end = periods.last()?.span.1;
    surface.events = events.into_iter().filter(|event| event.ends_at <= end).collect();
    surface.clock = clock::draw(&surface, &periods, &time);
    dynamics::set(&mut surface, &periods, &time);
    surface.validated().ok()
}

/// Gives each root its scale, and adds the listing's reduced-value roots, so that a reader needs no table of them.
fn scale_roots(surface: &mut Surface, market: &Market) {
    let (name, market) = (surface.underlying, market.of_kind(surface.underlying, surface.underlying_kind));
    let listed = market.listing.iter().flat_map(|listing| listing.roots.keys().copied());
    for root in listed.filter(|&root| market.root_scale(name, root) != 1.0) {
        if surface.root(root).is_none() {
            surface.roots.push(Root::new(root, market.expiry_time(name, root), market.default_style(name)));
        }
    }
    for root in &mut surface.roots {
        root.scale = market.root_scale(name, root.root);
    }
}
