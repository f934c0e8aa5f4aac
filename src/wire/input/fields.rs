//! The fields of one record, and the rules that all three encodings share.

use std::ops::RangeInclusive;

use jiff::{Timestamp, civil::Date};

use super::{Fault, Record, Unreadable};
use crate::market::{
    self, Contract, Dividend, Event, ExerciseStyle, OptionType, Price, Quote, QuoteTime, RatePoint, Symbol,
    UnderlyingKind,
};

/// The years in which a quote may stand. With fifty more to expiry, they fit Arrow's timestamps.
const YEARS: RangeInclusive<i16> = 1900..=2199;
/// The same, in seconds since 1970.
const SECONDS: RangeInclusive<i64> = -2_208_988_800..=7_258_118_399;

/// A date or an instant, as text or already parsed.
#[derive(Debug, Clone, Copy)]
pub(super) enum When<'a> {
    Text(&'a [u8]),
    Day(Date),
    Instant(Timestamp),
}

impl Default for When<'_> {
    fn default() -> Self {
        Self::Text(b"")
    }
}

/// A record as sent. Empty text is absent.
#[derive(Debug, Default)]
pub(super) struct Fields<'a> {
    pub underlying: &'a [u8],
    pub root: &'a [u8],
    pub expiration: When<'a>,
    pub strike: Option<f64>,
    pub option_type: &'a [u8],
    pub quote_time: When<'a>,
    pub quote_date: When<'a>,
    pub bid: Option<f64>,
    pub ask: Option<f64>,
    pub price: Option<f64>,
    pub implied_vol: Option<f64>,
    pub underlying_price: Option<f64>,
    pub rate: Option<f64>,
    pub forward: Option<f64>,
    pub exercise_style: &'a [u8],
    pub underlying_kind: &'a [u8],
    pub revision: Option<f64>,
    pub end_of_day: When<'a>,
}

impl<'a> Fields<'a> {
    /// `notice` reads the fields that no quote or marker has. It is called only for a record that
    /// is neither, so a quote may have columns of its own under those names.
    #[inline]
    pub fn record(&self, notice: impl FnOnce() -> Result<Notice<'a>, Unreadable>) -> Result<Record, Unreadable> {
        if self.strike.is_none()
            && self.expiration.is_absent()
            && self.end_of_day.is_absent()
            && let Some(record) = notice()?.record(self)?
        {
            return Ok(record);
        }
        let underlying = symbol("underlying", self.underlying)?;
        let revision = self.revision()?;
        if let Some(date) = self.end_of_day.trading_day("end_of_day")? {
            return Ok(Record::EndOfDay { underlying, date, revision });
        }
        let named = !(self.root.is_empty() || self.root == self.underlying);
        let contract = Contract {
            root: if named { symbol("root", self.root)? } else { underlying },
            expiration: self.expiration.day("expiration")?.ok_or_else(|| missing("expiration"))?,
            strike: self.strike.ok_or_else(|| missing("strike"))?,
            option_type: option_type(self.option_type)
                .ok_or_else(|| invalid("option_type", self.option_type, "C or P"))?,
        };
        Ok(Record::Quote(Quote {
            underlying,
            time: self.time()?,
            contract,
            price: self.price(),
            underlying_price: self.underlying_price,
            rate: self.rate,
            exercise_style: self.exercise_style()?,
            forward: self.forward,
            underlying_kind: self.underlying_kind()?,
            revision,
        }))
    }

    fn time(&self) -> Result<QuoteTime, Unreadable> {
        let wanted = "RFC 3339 with an offset, such as 2019-07-08T15:59:00-04:00";
        let instant = match self.quote_time {
            When::Text(b"") => {
                let date = self.quote_date.trading_day("quote_date")?;
                return date.map(QuoteTime::Close).ok_or_else(|| missing("quote_time or quote_date"));
            }
            When::Text(text) => parse(text).ok_or_else(|| invalid("quote_time", text, wanted))?,
            When::Day(_) => return Err(refuse("quote_time", "has no time zone; give it one, or send quote_date")),
            When::Instant(instant) => instant,
        };
        if SECONDS.contains(&instant.as_second()) { Ok(QuoteTime::At(instant)) } else { Err(far_off("quote_time")) }
    }

    fn price(&self) -> Price {
        let Self { bid, ask, price, implied_vol, .. } = *self;
        // Data frames write NaN for a missing number, so a NaN gives way to a price of another kind.
        let first = |given: fn(&f64) -> bool| {
            let market = bid.filter(given).or(ask.filter(given)).map(|_| Price::Market { bid, ask });
            market.or(price.filter(given).map(Price::Settlement)).or(implied_vol.filter(given).map(Price::ImpliedVol))
        };
        first(|number| !number.is_nan()).or_else(|| first(|_| true)).unwrap_or(Price::Market { bid, ask })
    }

    fn exercise_style(&self) -> Result<Option<ExerciseStyle>, Unreadable> {
        let is = |name: &str| self.exercise_style.eq_ignore_ascii_case(name.as_bytes());
        match self.exercise_style {
            b"" => Ok(None),
            _ if is("american") => Ok(Some(ExerciseStyle::American)),
            _ if is("european") => Ok(Some(ExerciseStyle::European)),
            text => Err(invalid("exercise_style", text, "european or american")),
        }
    }

    fn underlying_kind(&self) -> Result<Option<UnderlyingKind>, Unreadable> {
        let text = self.underlying_kind;
        if text.is_empty() {
            return Ok(None);
        }
        let kind = UnderlyingKind::ALL.iter().find(|kind| text.eq_ignore_ascii_case(kind.as_str().as_bytes()));
        kind.map(|&kind| Some(kind)).ok_or_else(|| invalid("underlying_kind", text, "share, index, future or coin"))
    }

    fn revision(&self) -> Result<u32, Unreadable> {
        match self.revision {
            None => Ok(0),
            Some(number) if f64::from(number as u32) == number => Ok(number as u32),
            Some(_) => Err(refuse("revision", "must be a whole number from 0 to 4294967295")),
        }
    }
}

/// The fields of a record that is neither a quote nor a marker.
#[derive(Debug, Default)]
pub(super) struct Notice<'a> {
    pub event_date: When<'a>,
    pub event_when: &'a [u8],
    pub cancelled: bool,
    pub ex_date: When<'a>,
    pub amount: Option<f64>,
    pub days: Option<f64>,
    pub currency: &'a [u8],
    pub retire: bool,
    pub refit: When<'a>,
}

impl Notice<'_> {
    /// Unlike a quote's, these numbers are judged here: no fit could flag them.
    #[cold]
    fn record(&self, fields: &Fields<'_>) -> Result<Option<Record>, Unreadable> {
        let underlying = || symbol("underlying", fields.underlying);
        let day = |field, when: When<'_>| when.trading_day(field)?.ok_or_else(|| missing(field));
        let within = |field, number: Option<f64>, range: RangeInclusive<f64>, fault| {
            Some(number.ok_or_else(|| missing(field))?)
                .filter(|n| range.contains(n))
                .ok_or_else(|| refuse(field, fault))
        };
        Ok(Some(if !(self.event_date.is_absent() && self.event_when.is_empty()) {
            let event = Event { date: day("event.date", self.event_date)?, when: self.when()? };
            Record::Event { underlying: underlying()?, event, cancelled: self.cancelled }
        } else if !self.ex_date.is_absent() || self.amount.is_some() {
            let ex_date = day("dividend.ex_date", self.ex_date)?;
            let amount = within("dividend.amount", self.amount, 0.0..=f64::MAX, "must be a number, zero or more")?;
            Record::Dividend { underlying: underlying()?, dividend: Dividend { ex_date, amount } }
        } else if self.days.is_some() {
            Record::Rate(RatePoint {
                quote_date: day("quote_date", fields.quote_date)?,
                days: within("days", self.days, 0.0..=36_600.0, "must be from 0 to 36600")?,
                rate: within("rate", fields.rate, -1.0..=1.0, "must be from -1 to 1, as 0.04 is 4%")?,
                currency: (!self.currency.is_empty())
                    .then(|| symbol("currency", &self.currency.to_ascii_uppercase()))
                    .transpose()?,
            })
        } else if self.retire {
            Record::Retire { underlying: underlying()? }
        } else if let Some(date) = self.refit.trading_day("refit")? {
            Record::Refit { underlying: underlying()?, date }
        } else {
            return Ok(None);
        }))
    }

    fn when(&self) -> Result<Option<market::When>, Unreadable> {
        let text = self.event_when;
        match market::When::ALL.iter().find(|when| text.eq_ignore_ascii_case(when.as_str().as_bytes())) {
            None if !text.is_empty() => Err(invalid("event.when", text, "before_open, after_close or empty")),
            when => Ok(when.copied()),
        }
    }
}

impl When<'_> {
    fn is_absent(self) -> bool {
        matches!(self, Self::Text(b""))
    }

    #[inline]
    fn day(self, field: &str) -> Result<Option<Date>, Unreadable> {
        match self {
            Self::Text(b"") => Ok(None),
            Self::Text(text) => date(text).map(Some).ok_or_else(|| invalid(field, text, "a date, as YYYY-MM-DD")),
            Self::Day(date) => Ok(Some(date)),
            Self::Instant(_) => Err(refuse(field, "is an instant; send a date")),
        }
    }

    #[inline]
    fn trading_day(self, field: &str) -> Result<Option<Date>, Unreadable> {
        match self.day(field)? {
            Some(date) if !YEARS.contains(&date.year()) => Err(far_off(field)),
            date => Ok(date),
        }
    }
}

pub(in crate::wire) fn option_type(text: impl AsRef<[u8]>) -> Option<OptionType> {
    match text.as_ref() {
        b"C" | b"c" => Some(OptionType::Call),
        b"P" | b"p" => Some(OptionType::Put),
        word if word.eq_ignore_ascii_case(b"call") => Some(OptionType::Call),
        word if word.eq_ignore_ascii_case(b"put") => Some(OptionType::Put),
        _ => None,
    }
}

/// A number sent as text, which is how protobuf's JSON spells NaN and infinity.
pub(super) fn number(field: &str, text: &str) -> Result<Option<f64>, Unreadable> {
    match text.trim() {
        "" => Ok(None),
        text => text.parse().map(Some).map_err(|_| invalid(field, text.as_bytes(), "a number")),
    }
}

#[inline]
fn date(text: &[u8]) -> Option<Date> {
    let digits = |digits: &[u8]| {
        digits.iter().try_fold(0, |sum, digit| digit.is_ascii_digit().then(|| 10 * sum + i16::from(digit - b'0')))
    };
    // Nearly every quote holds two dates, and this is several times quicker than the full parser.
    match text {
        [_, _, _, _, b'-', _, _, b'-', _, _] => {
            Date::new(digits(&text[..4])?, digits(&text[5..7])? as i8, digits(&text[8..])? as i8).ok()
        }
        _ => parse(text),
    }
}

fn parse<T: std::str::FromStr>(text: &[u8]) -> Option<T> {
    std::str::from_utf8(text).ok()?.parse().ok()
}

#[inline]
fn symbol(field: &str, text: &[u8]) -> Result<Symbol, Unreadable> {
    if let Some(symbol) = Symbol::plain(text) {
        return Ok(symbol);
    }
    let name = std::str::from_utf8(text).map_err(|_| refuse(field, "is not UTF-8"))?;
    Symbol::new(name).map_err(|fault| match text {
        b"" => missing(field),
        _ => Unreadable::new(Fault::InvalidRecord, format_args!("{field}: {fault}")),
    })
}

pub(super) fn refuse(field: &str, fault: &str) -> Unreadable {
    Unreadable::new(Fault::InvalidRecord, format_args!("{field} {fault}"))
}

fn missing(field: &str) -> Unreadable {
    refuse(field, "is missing")
}

fn far_off(field: &str) -> Unreadable {
    refuse(field, &format!("is not in the years {} to {}", YEARS.start(), YEARS.end()))
}

fn invalid(field: &str, text: &[u8], wanted: &str) -> Unreadable {
    let shown = String::from_utf8_lossy(&text[..text.len().min(40)]);
    if text.is_empty() { missing(field) } else { refuse(field, &format!("is {shown:?}; it must be {wanted}")) }
}
