//! From one row's cells to a quote, under a known layout.

use std::{ops::RangeInclusive, sync::Arc};

use foldhash::HashMap;
use jiff::civil::{Date, Time};

use super::{
    field::Role,
    layout::{Layout, Leg, shortened},
    options::Unit,
    table::{Cell, Row},
    values::{self, Osi, Stamp},
};
use crate::market::{Calendar, Contract, Market, Price, Quote, QuoteTime, Symbol, instant, underlying_of};

/// The quote dates that Kafka input accepts too: their surfaces' instants fit Arrow's timestamps.
const YEARS: RangeInclusive<i16> = 1900..=2199;

#[derive(Debug)]
pub(super) enum Fault {
    /// This row cannot be read.
    Row(String),
    /// It shows that the whole file is being read wrongly.
    File(String),
}

/// What had to be filled in or changed, for the summary.
#[derive(Debug, Default)]
pub(super) struct Adjustments {
    pub saturdays: bool,
    pub afternoon_roots: bool,
    pub used_fallback_underlying: bool,
    pub used_fallback_date: bool,
}

pub(super) struct Decoder<'a> {
    layout: &'a Layout,
    calendar_of: &'a dyn Fn(Symbol) -> Arc<Calendar>,
    calendars: HashMap<Symbol, Arc<Calendar>>,
    pub adjustments: Adjustments,
}

impl<'a> Decoder<'a> {
    pub fn new(layout: &'a Layout, calendar_of: &'a dyn Fn(Symbol) -> Arc<Calendar>) -> Self {
        Self { layout, calendar_of, calendars: HashMap::default(), adjustments: Adjustments::default() }
    }

    /// Refuses a row whose cells may have slid out of their columns.
    pub fn check_shape(&self, row: &dyn Row) -> Result<(), Fault> {
        let (named, usual, width) = (self.layout.header.names.len(), self.layout.notation.width, row.width());
        if let Some(fault) = row.fault() {
            Err(Fault::Row(fault.into()))
        } else if width < named.min(usual) || (named..width).any(|column| !row.cell(column).is_blank()) {
            Err(Fault::Row(format!("it has {}, not {named}", super::count(width, "cell"))))
        } else {
            Ok(())
        }
    }

    /// `None` for the blank half of a row of calls and puts. Unsound prices pass, for the fit to flag.
    pub fn quote(&mut self, row: &dyn Row, leg: &Leg) -> Result<Option<Quote>, Fault> {
        let (layout, cells) = (self.layout, Cells { layout: self.layout, row, leg });
        if layout.legs.len() == 2 && Role::SIDED.iter().all(|&role| cells.get(role).is_none()) {
            return Ok(None);
        }
        let osi = match cells.get(Role::Contract).map(|cell| Osi::parse(&cell.into_text())) {
            Some(None) if !leg.has(Role::Strike) => return Err(cells.fault(Role::Contract, "is not an OSI symbol")),
            osi => osi.flatten().map(|osi| osi.0),
        };
        let root = osi.map(|osi| osi.root).or(cells.name(Role::Root)?);
        let named = cells.name(Role::Underlying)?;
        self.adjustments.used_fallback_underlying |= named.is_none();
        let derived = root.filter(|_| !leg.has(Role::Underlying) || osi.is_some()).map(underlying_of);
        let underlying = named.or(layout.underlying).or(derived).ok_or_else(|| cells.absent(Role::Underlying))?;
        let calendar = &**self.calendars.entry(underlying).or_insert_with(|| (self.calendar_of)(underlying));

        let listed = cells.stamp(Role::Expiration)?.map(|stamp| stamp.date).or(osi.map(|osi| osi.expiration));
        let listed = listed.ok_or_else(|| cells.absent(Role::Expiration))?;
        let earlier = Some(calendar.settlement_day(listed))
            .filter(|&day| {
                day != listed && listed.weekday() == jiff::civil::Weekday::Saturday && (16..=22).contains(&listed.day())
            })
            .filter(|_| !layout.is_own && !layout.notation.expires_at_weekends);
        self.adjustments.saturdays |= earlier.is_some();
        let expiration = earlier.unwrap_or(listed);
        let root = match root {
            Some(root) => root,
            None => {
                let is_morning = cells.number(Role::AmSettlement)?.map(|flag| flag != 0.0);
                let root = Market::built_in().root_of(underlying, expiration, is_morning);
                self.adjustments.afternoon_roots |= root != underlying;
                root
            }
        };
        let strike = cells.number(Role::Strike)?.map(|strike| strike / layout.notation.strike_scale);
        let strike = strike.or(osi.map(|osi| osi.strike)).ok_or_else(|| cells.absent(Role::Strike))?;
        let option_type = cells.word(Role::OptionType, values::option_type, "is neither a call nor a put")?;
        let option_type = option_type.or(osi.map(|osi| osi.option_type)).or(leg.option_type);
        let option_type = option_type.ok_or_else(|| cells.absent(Role::OptionType))?;

        let dated = cells.stamp(Role::QuoteDate)?;
        let time = cells.time(dated, calendar)?;
        self.adjustments.used_fallback_date |= dated.is_none();
        let mut quote =
            Quote::new(underlying, time, Contract { root, expiration, strike, option_type }, cells.price()?);
        quote.underlying_price = cells.spot()?;
        quote.forward = cells.number(Role::Forward)?;
        quote.underlying_kind =
            cells.word(Role::UnderlyingKind, values::underlying_kind, "is not share, index, future or coin")?;
        quote.rate = cells.number(Role::Rate)?;
        quote.exercise_style =
            cells.word(Role::ExerciseStyle, values::exercise_style, "is neither european nor american")?;
        quote.revision = match cells.number(Role::Revision)?.unwrap_or(0.0) {
            number if number == f64::from(number as u32) => number as u32,
            _ => return Err(cells.fault(Role::Revision, "is not a whole number from 0")),
        };
        Ok(Some(quote))
    }

    /// The date of a quote at its exchange.
    pub fn date_of(&self, quote: &Quote) -> Date {
        match quote.time {
            QuoteTime::At(instant) => (self.calendar_of)(quote.underlying).date_at(instant),
            QuoteTime::Close(date) => date,
        }
    }
}

struct Cells<'a> {
    layout: &'a Layout,
    row: &'a dyn Row,
    leg: &'a Leg,
}

impl Cells<'_> {
    fn get(&self, role: Role) -> Option<Cell<'_>> {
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

    fn absent(&self, role: Role) -> Fault {
        let fix = match role {
            Role::Underlying => " (--underlying supplies it)",
            Role::QuoteDate | Role::QuoteTime => " (--date supplies it)",
            _ => "",
        };
        Fault::Row(format!("{} has no value{fix}", self.title(role)))
    }

    fn fault(&self, role: Role, complaint: &str) -> Fault {
        let text = self.get(role).map(Cell::into_text).unwrap_or_default();
        Fault::Row(format!("{} {:?} {complaint}", self.title(role), shortened(&text)))
    }

    fn word<T>(&self, role: Role, parse: fn(&str) -> Option<T>, complaint: &str) -> Result<Option<T>, Fault> {
        self.get(role).map(|cell| parse(&cell.into_text()).ok_or_else(|| self.fault(role, complaint))).transpose()
    }

    fn name(&self, role: Role) -> Result<Option<Symbol>, Fault> {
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

    fn number(&self, role: Role) -> Result<Option<f64>, Fault> {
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

    fn stamp(&self, role: Role) -> Result<Option<Stamp>, Fault> {
        let Some(reading) = self.get(role).map(|cell| cell.reading()) else { return Ok(None) };
        match (reading.under(self.layout.notation.date_order), reading.day_first.or(reading.month_first)) {
            (Some(stamp), _) => Ok(Some(stamp)),
            (None, Some(_)) => Err(self.fault(role, "is not spelled like the other dates (see --date-order)")),
            (None, None) => Err(self.fault(role, "is not a date")),
        }
    }

    fn time(&self, dated: Option<Stamp>, calendar: &Calendar) -> Result<QuoteTime, Fault> {
        let clock = match self.get(Role::QuoteTime) {
            Some(Cell::Text(text)) => values::time_of_day(&text),
            _ => None,
        };
        let timed = if clock.is_none() { self.stamp(Role::QuoteTime)? } else { None };
        let day = dated.or(self.layout.date);
        let stamp = match (timed, day, clock) {
            (Some(stamp), ..) => stamp,
            (None, Some(day), Some((time, offset))) => Stamp { time: Some(time), offset, ..day },
            (None, Some(day), None) if dated.is_none() => snapshot_day(day, calendar).into(),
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
        let zone = stamp.offset.map(|offset| offset.to_time_zone());
        let at = instant(zone.as_ref().unwrap_or(&calendar.time_zone), stamp.date, time);
        let local = calendar.time_zone.to_datetime(at);
        Ok(match dated {
            // A time on another day than the row's date is that of a last trade.
            Some(day) if day.date != local.date() && day.date != stamp.date => QuoteTime::Close(day.date),
            _ if local.time() == Time::midnight() => QuoteTime::Close(local.date()),
            _ => QuoteTime::At(at),
        })
    }

    fn price(&self) -> Result<Price, Fault> {
        let (bid, ask) = (self.number(Role::Bid)?, self.number(Role::Ask)?);
        if bid.is_none() && ask.is_none() {
            if let Some(price) = self.number(Role::Price)? {
                return Ok(Price::Settlement(price));
            }
            if let Some(vol) = self.number(Role::ImpliedVol)? {
                return Ok(Price::ImpliedVol(vol));
            }
        }
        Ok(Price::Market { bid, ask })
    }

    fn spot(&self) -> Result<Option<f64>, Fault> {
        let positive = |role| Ok::<_, Fault>(self.number(role)?.filter(|price| *price > 0.0));
        let mid =
            positive(Role::UnderlyingBid)?.zip(positive(Role::UnderlyingAsk)?).map(|(bid, ask)| bid.midpoint(ask));
        Ok(self.number(Role::UnderlyingPrice)?.or(mid).or(self.layout.spot))
    }
}

/// The close that a download shows: before the open or on a closed day, that of the last session.
/// A bare date is believed.
fn snapshot_day(taken: Stamp, calendar: &Calendar) -> Date {
    let Some(time) = taken.time.filter(|time| *time != Time::midnight()) else { return taken.date };
    let local = match taken.offset {
        Some(offset) => calendar.time_zone.to_datetime(instant(&offset.to_time_zone(), taken.date, time)),
        None => taken.date.to_datetime(time),
    };
    let day = if local.time() < calendar.open { local.date().yesterday().ok() } else { None };
    calendar.trading_day_by(day.unwrap_or(local.date()))
}
