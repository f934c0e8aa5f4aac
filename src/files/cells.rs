//! The cells of one row by their roles, as values.

use std::ops::RangeInclusive;

use jiff::civil::{Date, Time};

use super::{
    field::Role,
    layout::{Layout, Leg, shortened},
    options::Unit,
    table::{Cell, Row},
    values::{self, DecimalMark, Stamp},
};
use crate::market::{Calendar, Price, QuoteTime, Symbol, instant};

/// The quote dates that Kafka input accepts too: their surfaces' instants fit Arrow's timestamps.
const YEARS: RangeInclusive<i16> = 1900..=2199;

#[derive(Debug)]
pub(super) enum Fault {
    /// This row cannot be read.
    Row(String),
    /// It shows that the whole file is being read wrongly.
    File(String),
}

pub(super) struct Cells<'a> {
    pub layout: &'a Layout,
    pub row: &'a dyn Row,
    pub leg: &'a Leg,
}

impl Cells<'_> {
    pub fn get(&self, role: Role) -> Option<Cell<'_>> {
        let cell = self.row.cell(self.leg.column(role)?);
        // NA and NAN are tickers.
        let is_name = matches!(role, Role::Underlying | Role::Root)
            && matches!(&cell, Cell::Text(text) if text == "NA" || text == "NAN");
        (is_name || !cell.is_missing()).then_some(cell)
    }

    fn title(&self, role: Role) -> &str {
        let name = self.leg.column(role).filter(|_| self.layout.header.line.is_some());
        name.map_or(role.as_str(), |column| &self.layout.header.names[column])
    }

    pub fn absent(&self, role: Role) -> Fault {
        let fix = match role {
            Role::Underlying => " (--underlying supplies it)",
            Role::QuoteDate | Role::QuoteTime => " (--date supplies it)",
            Role::Expiration => " (--expiration supplies it)",
            _ => "",
        };
        Fault::Row(format!("{} has no value{fix}", self.title(role)))
    }

    pub fn fault(&self, role: Role, complaint: &str) -> Fault {
        let text = self.get(role).map(Cell::into_text).unwrap_or_default();
        Fault::Row(format!("{} {:?} {complaint}", self.title(role), shortened(&text)))
    }

    pub fn word<T>(&self, role: Role, parse: fn(&str) -> Option<T>, complaint: &str) -> Result<Option<T>, Fault> {
        self.get(role).map(|cell| parse(&cell.into_text()).ok_or_else(|| self.fault(role, complaint))).transpose()
    }

    pub fn name(&self, role: Role) -> Result<Option<Symbol>, Fault> {
        let Some(text) = self.get(role).map(Cell::into_text) else { return Ok(None) };
        // Western European names have an accented letter or two. Runs of them, or signs, come from another script.
        let is_western =
            |run: &str| run.chars().count() <= 2 && run.chars().all(|letter| ('À'..='ž').contains(&letter));
        if self.row.is_repaired() && !text.split(|letter: char| letter.is_ascii()).all(is_western) {
            let text = shortened(&text);
            return Err(Fault::File(format!(
                "{text:?} is neither UTF-8 nor Windows-1252; give the code page with --encoding, such as windows-1251"
            )));
        }
        values::name(&text).map(Some).map_err(|error| self.fault(role, &format!("will not do: {error}")))
    }

    /// A strike or a price. Nearly all are plain positive numbers, which take the short way.
    #[inline]
    pub fn amount(&self, role: Role, scale: f64) -> Result<Option<f64>, Fault> {
        let Some(column) = self.leg.column(role) else { return Ok(None) };
        let plain = self.row.written(column..column + 1).and_then(values::plain_number);
        let value = match plain.filter(|_| self.layout.notation.decimal == DecimalMark::Point) {
            None => self.number(role)?,
            plain => plain,
        };
        Ok(value.map(|value| value / scale))
    }

    pub fn number(&self, role: Role) -> Result<Option<f64>, Fault> {
        let notation = &self.layout.notation;
        let (value, is_marked) = match self.get(role) {
            None => return Ok(None),
            Some(Cell::Number(value)) => (Some(value), false),
            Some(Cell::Text(text)) => (values::number(&text, notation.decimal), text.ends_with('%')),
            Some(Cell::Stamp(_)) => (None, false),
        };
        let unit = match role {
            Role::ImpliedVol => Some(notation.vol_unit),
            Role::Rate => Some(notation.rate_unit),
            _ => None,
        };
        let value =
            value.filter(|_| unit.is_some() || !is_marked).ok_or_else(|| self.fault(role, "is not a number"))?;
        let scale = if unit == Some(Unit::Percent) && !is_marked { 100.0 } else { 1.0 };
        Ok((!values::is_sentinel(value)).then_some(value / scale))
    }

    pub fn stamp(&self, role: Role) -> Result<Option<Stamp>, Fault> {
        // A reply writes zero for a time that it does not have.
        let is_given = |cell: &Cell<'_>| !self.layout.header.is_reply || *cell != Cell::Number(0.0);
        let Some(reading) = self.get(role).filter(is_given).map(|cell| cell.reading()) else { return Ok(None) };
        match (reading.under(self.layout.notation.date_order), reading.day_first.or(reading.month_first)) {
            (Some(stamp), _) => Ok(Some(stamp)),
            (None, Some(_)) => Err(self.fault(role, "is not spelled like the other dates (see --date-order)")),
            (None, None) => Err(self.fault(role, "is not a date")),
        }
    }

    /// An expiry given as an instant may be midnight at an exchange that is ahead of UTC.
    pub fn expiration(&self, calendar: &Calendar) -> Result<Option<Date>, Fault> {
        let local = |stamp: &Stamp| Some(calendar.date_at(stamp.offset.and(stamp.order())?));
        Ok(self.stamp(Role::Expiration)?.map(|stamp| local(&stamp).map_or(stamp.date, |local| local.max(stamp.date))))
    }

    /// When the quote stood. In a reply, it stood on the reply's day, however long ago it last changed.
    pub fn time(&self, dated: Option<Stamp>, calendar: &Calendar) -> Result<QuoteTime, Fault> {
        let own = self.own_time(dated, calendar)?;
        let (Some(taken), QuoteTime::At(at)) = (self.layout.taken, own) else { return Ok(own) };
        let day = date_of(snapshot_time(taken, calendar), calendar);
        Ok(match calendar.date_at(at) {
            date if date < day => QuoteTime::At(calendar.open_on(day)),
            _ if at > calendar.close_on(day) => QuoteTime::Close(day),
            _ => own,
        })
    }

    fn own_time(&self, dated: Option<Stamp>, calendar: &Calendar) -> Result<QuoteTime, Fault> {
        let clock = match self.get(Role::QuoteTime) {
            Some(Cell::Text(text)) => values::time_of_day(&text),
            _ => None,
        };
        let timed = if clock.is_none() { self.stamp(Role::QuoteTime)? } else { None };
        let day = dated.or(self.layout.date);
        let stamp = match (timed, day, clock) {
            (Some(stamp), ..) => stamp,
            (None, Some(day), Some((time, offset))) => Stamp { time: Some(time), offset, ..day },
            (None, Some(day), None) if dated.is_none() => match snapshot_time(day, calendar) {
                QuoteTime::At(at) => Stamp::utc(at),
                QuoteTime::Close(date) => date.into(),
            },
            (None, Some(day), None) => day,
            (None, None, _) if self.leg.has(Role::QuoteDate) => return Err(self.absent(Role::QuoteDate)),
            (None, None, _) => return Err(self.absent(Role::QuoteTime)),
        };
        if !YEARS.contains(&stamp.date.year()) {
            return Err(Fault::Row(format!("the quote date {} is not in the years 1900 to 2199", stamp.date)));
        }
        let is_bare_date =
            |time: &Time| *time == Time::midnight() && (stamp.offset.is_none() || self.layout.notation.is_daily);
        let Some(time) = stamp.time.filter(|time| !is_bare_date(time)) else { return Ok(QuoteTime::Close(stamp.date)) };
        let zone = stamp.offset.or(self.layout.notation.zone).map(|offset| offset.to_time_zone());
        let at = instant(zone.as_ref().unwrap_or(&calendar.time_zone), stamp.date, time);
        let local = calendar.time_zone.to_datetime(at);
        Ok(match dated {
            // A time on another day than the row's date is that of a last trade.
            Some(day) if day.date != local.date() && day.date != stamp.date => QuoteTime::Close(day.date),
            _ if local.time() == Time::midnight() => QuoteTime::Close(local.date()),
            _ => QuoteTime::At(at),
        })
    }

    pub fn price(&self) -> Result<Price, Fault> {
        let scale = self.layout.notation.price_scale;
        let (bid, ask) = (self.amount(Role::Bid, scale)?, self.amount(Role::Ask, scale)?);
        if bid.is_none() && ask.is_none() {
            if let Some(price) = self.amount(Role::Price, scale)? {
                return Ok(Price::Settlement(price));
            }
            if let Some(vol) = self.number(Role::ImpliedVol)? {
                return Ok(Price::ImpliedVol(vol));
            }
        }
        Ok(Price::Market { bid, ask })
    }

    pub fn spot(&self, strike: f64) -> Result<Option<f64>, Fault> {
        let positive = |role| Ok::<_, Fault>(self.level(role, strike)?.filter(|price| *price > 0.0));
        let mid =
            positive(Role::UnderlyingBid)?.zip(positive(Role::UnderlyingAsk)?).map(|(bid, ask)| bid.midpoint(ask));
        Ok(self.level(Role::UnderlyingPrice, strike)?.or(mid).or(self.layout.spot))
    }

    /// A price of the underlying. Beside fixed-point premiums it may be fixed-point too, or not.
    pub fn level(&self, role: Role, strike: f64) -> Result<Option<f64>, Fault> {
        let scale = self.layout.notation.price_scale;
        Ok(self.amount(role, 1.0)?.map(|level| if level > strike * scale.sqrt() { level / scale } else { level }))
    }
}

pub(super) fn date_of(time: QuoteTime, calendar: &Calendar) -> Date {
    match time {
        QuoteTime::At(instant) => calendar.date_at(instant),
        QuoteTime::Close(date) => date,
    }
}

/// What a download shows: the market as it stood while it is open, and otherwise its last close.
/// A bare date is believed.
fn snapshot_time(taken: Stamp, calendar: &Calendar) -> QuoteTime {
    let Some(time) = taken.time.filter(|time| *time != Time::midnight()) else { return QuoteTime::Close(taken.date) };
    let zone = taken.offset.map(|offset| offset.to_time_zone());
    let at = instant(zone.as_ref().unwrap_or(&calendar.time_zone), taken.date, time);
    let date = calendar.date_at(at);
    if at < calendar.open_on(date) {
        QuoteTime::Close(calendar.trading_day_by(date.yesterday().unwrap_or(date)))
    } else if at < calendar.close_on(date) && calendar.is_trading_day(date) {
        QuoteTime::At(at)
    } else {
        QuoteTime::Close(calendar.trading_day_by(date))
    }
}
