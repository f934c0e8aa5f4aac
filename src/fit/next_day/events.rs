//! The move that a term structure implies for each given event, and the reports that it shows by itself.
//!
//! From one expiry to the next, at-the-money variance grows by an ordinary rate per trading day,
//! plus a lump for any event in between. The ordinary rate is read from the periods nearby.

use jiff::{Timestamp, ToSpan, civil::Date};

use super::TradingTime;
use crate::{
    fit::robust::weighted_median,
    market::{Calendar, Event, Market, UnderlyingKind, When},
    surface::{ImpliedEvent, Surface},
};

/// The periods nearby that give the ordinary rate.
const NEIGHBOURS: usize = 5;

/// However flat the term structure, a period keeps this share of the mean rate before it.
const LEAST_RATE: f64 = 0.1;

/// The most of a period's variance that events take.
const MOST_LUMP: f64 = 0.97;

/// A report is clear where a period's rate is this many times the ordinary one and its neighbours', by
/// this many ordinary days in all, in a period of at most this many.
const CLEAR_RATE: f64 = 1.6;
const CLEAR_DAYS: f64 = 2.0;
const LONGEST_WINDOW: f64 = 27.0;

/// A high period beside one under this share of the ordinary rate is one expiry out of line, not a report.
const LEAST_NEIGHBOUR: f64 = 0.4;

/// The time from one instant to a later one.
pub(super) type Span = (Timestamp, Timestamp);

/// The time from one expiry to the next.
#[derive(Debug, Clone)]
pub(super) struct Period {
    pub span: Span,
    pub days: f64,
    /// The at-the-money variance that it adds, but for its lumps.
    pub ordinary: f64,
    /// The variance of its events, each with the time over which it comes.
    pub lumps: Vec<(Span, f64)>,
    /// Whether the expiries at its ends had quotes.
    is_quoted: bool,
}

impl Period {
    pub fn rate(&self) -> f64 {
        self.ordinary / self.days
    }

    fn holds(&self, span: Span) -> bool {
        self.span.0 < span.1 && span.1 <= self.span.1
    }

    /// Makes lumps of what it adds beyond `rate` a day, evenly over `spans`, and gives the size of each.
    fn take_lumps(&mut self, rate: f64, spans: &[Span]) -> f64 {
        let excess = (self.ordinary - rate * self.days).clamp(0.0, MOST_LUMP * self.ordinary);
        let each = excess / spans.len() as f64;
        self.ordinary -= excess;
        self.lumps.extend(spans.iter().map(|&(start, end)| ((start.max(self.span.0), end), each)));
        each
    }
}

/// Whether an event may have come between `yesterday` and `until`: a given one, or one that `yesterday` showed.
pub(super) fn any_between(yesterday: &Surface, market: &Market, until: Timestamp) -> bool {
    let given = market.events.iter().flat_map(|event| nights(event, &market.calendar));
    let shown = yesterday.events.iter().map(|event| (event.starts_at, event.ends_at));
    given.chain(shown).any(|(start, end)| start < until && end > yesterday.as_of)
}

/// A surface's periods and events. `last` is the surface before it.
pub(super) fn read(
    surface: &Surface,
    last: Option<&Surface>,
    market: &Market,
    time: &TradingTime,
) -> (Vec<Period>, Vec<ImpliedEvent>) {
    let mut periods = periods(surface, time);
    let mut given: Vec<Vec<Span>> = market.events.iter().map(|event| nights(event, &market.calendar)).collect();
    given.iter_mut().for_each(|nights| nights.retain(|&night| periods.iter().any(|period| period.holds(night))));
    given.retain(|nights| !nights.is_empty());
    given.sort();
    given.dedup();
    let nights_in = |period: &Period| given.iter().flatten().copied().filter(|&night| period.holds(night)).collect();
    let nights: Vec<Vec<Span>> = periods.iter().map(nights_in).collect();
    let is_plain: Vec<bool> = nights.iter().map(Vec::is_empty).collect();
    let rates: Vec<_> = (0..periods.len()).map(|place| ordinary_rate(&periods, &is_plain, place)).collect();
    let is_share = surface.underlying_kind == Some(UnderlyingKind::Share);
    let is_report: Vec<bool> = (0..periods.len())
        .map(|place| is_share && is_plain[place] && rates[place].is_some_and(|rate| is_clear(&periods, place, rate)))
        .collect();

    let (mut events, mut sizes) = (Vec::new(), Vec::new());
    for (place, period) in periods.iter_mut().enumerate() {
        if !is_plain[place] {
            // With no plain period to go by, the event keeps the size that it had.
            let remembered = || Some((period.ordinary - remembered(last?, period.span)?) / period.days);
            let Some(rate) = rates[place].or_else(remembered) else { continue };
            let each = period.take_lumps(rate, &nights[place]);
            sizes.extend(nights[place].iter().map(|&night| (night, each)));
        } else if let Some(rate) = rates[place].filter(|_| is_report[place]) {
            let ((starts_at, ends_at), span) = window(period.span, surface, last, &market.calendar);
            let implied_move = period.take_lumps(rate, &[span]).sqrt();
            events.push(ImpliedEvent { starts_at, ends_at, implied_move, inferred: true });
        }
    }
    for nights in &given {
        let size = |night: &Span| sizes.iter().find(|size| size.0 == *night).map(|size| size.1);
        let Some(variance) = nights.iter().map(size).sum::<Option<f64>>() else { continue };
        let (starts_at, ends_at) = (nights[0].0, nights[nights.len() - 1].1);
        events.push(ImpliedEvent { starts_at, ends_at, implied_move: variance.sqrt(), inferred: false });
    }
    events.sort_by_key(|event| (event.starts_at, event.ends_at));
    (periods, events)
}

fn periods(surface: &Surface, time: &TradingTime) -> Vec<Period> {
    let (mut start, mut days_before, mut before, mut was_quoted) = (surface.as_of, 0.0, 0.0, true);
    let each = surface.expiries.iter().map(|expiry| {
        let (total_days, is_quoted) = (time.days_in(expiry.years), expiry.quoted_strikes.is_some());
        let (days, variance) = (total_days - days_before, expiry.smile.jet(0.0).value);
        let ordinary = (variance - before).max(LEAST_RATE * variance.max(before) / total_days * days);
        let span = (start, expiry.expires_at);
        let period = Period { span, days, ordinary, lumps: Vec::new(), is_quoted: is_quoted && was_quoted };
        (start, days_before, before, was_quoted) = (expiry.expires_at, total_days, before + ordinary, is_quoted);
        period
    });
    each.collect()
}

/// The times in which an event may come: one night, or with no `when` those on both sides of its day.
fn nights(event: &Event, calendar: &Calendar) -> Vec<Span> {
    let after = |date: Date| {
        let (last, next) = (calendar.trading_day_by(date), calendar.next_trading_day(date));
        (calendar.close_on(last), calendar.open_on(next))
    };
    let eve = event.date.saturating_sub(1.day());
    let mut nights = match event.when {
        _ if calendar.never_closes => vec![(calendar.close_on(eve), calendar.close_on(event.date))],
        Some(When::BeforeOpen) => vec![after(eve)],
        Some(When::AfterClose) => vec![after(event.date)],
        None => vec![after(eve), after(event.date)],
    };
    nights.dedup();
    nights.retain(|night| night.0 < night.1);
    nights
}

/// The median rate of the plain periods nearest to the one at `place`.
fn ordinary_rate(periods: &[Period], is_plain: &[bool], place: usize) -> Option<f64> {
    let around = (1..periods.len()).flat_map(|step| [Some(place + step), place.checked_sub(step)]).flatten();
    let plain = around.filter(|&other| is_plain.get(other) == Some(&true)).map(|other| &periods[other]);
    weighted_median(plain.take(NEIGHBOURS).map(|period| (period.rate(), period.days.sqrt())))
}

fn is_clear(periods: &[Period], place: usize, ordinary_rate: f64) -> bool {
    let (period, sides) = (&periods[place], [place.checked_sub(1), Some(place + 1)]);
    let is_lower = |other: &Period| {
        other.is_quoted && (LEAST_NEIGHBOUR * ordinary_rate..period.rate() / CLEAR_RATE).contains(&other.rate())
    };
    period.is_quoted
        && period.days <= LONGEST_WINDOW
        && period.rate() > CLEAR_RATE * ordinary_rate
        && period.ordinary > ordinary_rate * (period.days + CLEAR_DAYS)
        && periods.len() > 2
        && sides.into_iter().flatten().all(|side| periods.get(side).is_some_and(is_lower))
}

/// When a report that was found in `span` may come, and the time over which the clock spends it.
///
/// The surface before narrows the window. A report that it too showed is no passing panic, so once
/// its window opens it is held back for the last night: on any one day it more likely stays than goes.
fn window(span: Span, surface: &Surface, last: Option<&Surface>, calendar: &Calendar) -> (Span, Span) {
    let seen = last.into_iter().flat_map(|last| &last.events).filter(|event| event.inferred);
    let both = seen.map(|event| (event.starts_at.max(span.0), event.ends_at.min(span.1))).find(|both| both.0 < both.1);
    let Some(window) = both else { return (span, span) };
    let last_night = nights(&Event { date: calendar.date_at(window.1), when: Some(When::BeforeOpen) }, calendar);
    let held = last_night.first().filter(|night| window.0 < surface.valid_until && night.1 <= window.1);
    (window, held.copied().filter(|night| night.1 > window.0).unwrap_or(window))
}

/// The variance that `last` gave the events in `span`.
fn remembered(last: &Surface, span: Span) -> Option<f64> {
    let within = last.events.iter().filter(|event| span.0 < event.ends_at && event.ends_at <= span.1);
    within.map(|event| event.implied_move.powi(2)).reduce(|sum, variance| sum + variance)
}
