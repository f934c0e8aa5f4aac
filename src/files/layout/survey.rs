//! How a table writes its values. It is read until the evidence is in, to its end if need be, and
//! what stays in doubt is an error that names the flag which settles it.

use std::{hash::BuildHasher, ops::ControlFlow};

use anyhow::bail;
use foldhash::{HashMap, fast::FixedState};
use jiff::{
    civil::{Time, Weekday},
    tz::Offset,
};

use super::{
    Header, Leg,
    header::{rough_number, shortened},
    scale::{self, Sample},
};
use crate::{
    files::{
        ReadOptions,
        field::Role,
        options::Unit,
        table::{Cell, Row, Table},
        values::{self, DateOrder, DecimalMark, Hint, Instrument, Reading},
    },
    market::OptionType,
};

/// The rows that are looked at even when the first has settled everything.
const LEAST_ROWS: u64 = 2000;

#[derive(Debug, Clone, Copy)]
pub(in crate::files) struct Notation {
    pub decimal: DecimalMark,
    /// `None` where no date depends on it.
    pub date_order: Option<DateOrder>,
    pub strike_scale: f64,
    pub price_scale: f64,
    /// The offset of times that have none, where it is not the exchange's.
    pub zone: Option<Offset>,
    pub vol_unit: Unit,
    pub rate_unit: Unit,
    /// Whether every quote is stamped midnight, as dates are that went through a timestamp type.
    pub is_daily: bool,
    /// Whether contracts expire on Sundays, so that a Saturday is no relic.
    pub expires_at_weekends: bool,
    /// The usual number of cells in a row.
    pub width: usize,
}

/// Evidence for one of two readings, and the first value that would read differently under each.
#[derive(Debug, Default)]
struct Vote {
    first: u64,
    second: u64,
    doubt: Option<String>,
}

impl Vote {
    fn count(&mut self, is_second: bool) {
        *(if is_second { &mut self.second } else { &mut self.first }) += 1;
    }

    fn doubt(&mut self, unit: &str, row: &dyn Row, text: &str) {
        self.doubt.get_or_insert_with(|| format!("{unit} {} has {:?}", row.line(), shortened(text)));
    }

    fn is_empty(&self) -> bool {
        self.first + self.second == 0
    }

    fn share(&self) -> f64 {
        self.second as f64 / (self.first + self.second).max(1) as f64
    }
}

#[derive(Debug, Default)]
struct Survey {
    given_spot: Option<f64>,
    rows: u64,
    widths: HashMap<usize, u64>,
    /// The second reading of each vote is the one that it is named for.
    decimal_comma: Vote,
    has_unclear_comma: bool,
    month_first: Vote,
    midnight: Vote,
    expires_at_weekends: bool,
    /// Whether strikes are whole and large; dwarf the spot or the symbol's; dwarf each type's prices.
    large_strikes: Vote,
    scaled_beside_spot: Vote,
    scaled_beside_prices: [Vote; 2],
    priced: Vec<Sample>,
    has_decimal_price: bool,
    vols: Vec<f64>,
    rates: Vec<f64>,
}

pub(super) fn survey(
    table: &dyn Table,
    header: &Header,
    legs: &[Leg],
    options: &ReadOptions,
) -> anyhow::Result<Notation> {
    let mut survey = Survey { given_spot: options.underlying_price, ..Survey::default() };
    table.scan(&mut |row| {
        if Some(row.line()) > header.line && !row.is_blank() {
            survey.rows += 1;
            *survey.widths.entry(row.width()).or_default() += 1;
            for leg in legs {
                survey.numbers(row, leg, table.unit());
                survey.dates(row, leg, table.unit());
            }
        }
        let is_done = survey.rows >= LEAST_ROWS && survey.is_settled(&legs[0], options);
        Ok(if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    let named = |role| Unit::named_in(&header.names[legs[0].column(role)?]);
    let (vol_unit, rate_unit) = (options.vol_unit.or(named(Role::ImpliedVol)), options.rate_unit.or(named(Role::Rate)));
    let thousandths = || if survey.strikes_are_scaled() { 1000.0 } else { 1.0 };
    let strike_scale = options.strike_scale.or(scale::of_strikes(&survey.priced)).unwrap_or_else(thousandths);
    let is_utc =
        legs[0].column(Role::QuoteTime).is_some_and(|column| header.names[column].to_lowercase().contains("utc"));
    Ok(Notation {
        decimal: options.decimal.map_or_else(|| survey.decimal(table), Ok)?,
        date_order: options.date_order.map_or_else(|| survey.date_order(), |order| Ok(Some(order)))?,
        strike_scale,
        price_scale: options.price_scale.map_or_else(|| scale::of_prices(&survey.priced, strike_scale), Ok)?,
        zone: is_utc.then_some(Offset::UTC),
        vol_unit: vol_unit.map_or_else(|| Unit::of_vols(&mut survey.vols), Ok)?,
        rate_unit: rate_unit.map_or_else(|| Unit::of_rates(&mut survey.rates), Ok)?,
        is_daily: survey.midnight.first == 0,
        expires_at_weekends: survey.expires_at_weekends,
        width: survey.widths.into_iter().max_by_key(|&(width, rows)| (rows, width)).map_or(0, |(width, _)| width),
    })
}

impl Survey {
    fn numbers(&mut self, row: &dyn Row, leg: &Leg, unit: &str) {
        let cell = |role| leg.column(role).map_or(Cell::BLANK, |column| row.cell(column));
        // Once one mark has a hundred votes to none, more would only cost time.
        let is_open = self.decimal_comma.first.abs_diff(self.decimal_comma.second) <= 100;
        for role in Role::NUMBERS.into_iter().filter(|_| is_open) {
            let Cell::Text(text) = cell(role) else { continue };
            if !text.contains(['.', ',']) {
                continue;
            }
            match values::hint(&text) {
                Hint::Only(mark) => self.decimal_comma.count(mark == DecimalMark::Comma),
                Hint::Either => {
                    self.decimal_comma.doubt(unit, row, &text);
                    self.has_unclear_comma |= text.contains(',');
                }
                Hint::Nothing => {}
            }
        }
        let mark = if self.decimal_comma.share() > 0.5 { DecimalMark::Comma } else { DecimalMark::Point };
        let number = |role| match cell(role) {
            Cell::Number(value) => Some(value),
            Cell::Text(text) if !text.is_empty() && !text.ends_with('%') => {
                values::number(&text, mark).or_else(|| rough_number(&text))
            }
            _ => None,
        };
        let positive = |role| number(role).filter(|value| *value > 0.0 && value.is_finite());
        for (sample, value) in [(&mut self.vols, positive(Role::ImpliedVol)), (&mut self.rates, number(Role::Rate))] {
            let value = value.filter(|value| value.is_normal() && !values::is_sentinel(*value));
            sample.extend(value.map(f64::abs).filter(|_| sample.len() < 100_000));
        }
        let osi = leg.column(Role::Contract).and_then(|_| Instrument::parse(&cell(Role::Contract).into_text()));
        let (osi, strike) = (osi.map(|osi| osi.contract), positive(Role::Strike));
        let price = positive(Role::Ask).or_else(|| positive(Role::Price)).filter(|&price| !values::is_sentinel(price));
        let option_type = leg.option_type.or(values::option_type(&cell(Role::OptionType).into_text()));
        // One price with decimals shows that they are not whole multiples, and a hundred show the strikes' scale.
        let is_enough = self.priced.len() >= 100 && self.has_decimal_price || self.priced.len() as u64 >= LEAST_ROWS;
        if let Some(price) = price.filter(|_| !is_enough && (strike.is_some() || osi.is_some())) {
            let series =
                [Role::Underlying, Role::Root, Role::QuoteDate, Role::Expiration].map(|role| cell(role).into_text());
            let series = FixedState::default().hash_one((series, osi.map(|osi| (osi.root, osi.expiration))));
            let (option_type, named_strike) =
                (option_type.or(osi.map(|osi| osi.option_type)), osi.map(|osi| osi.strike));
            self.priced.push(Sample { series, option_type, strike, named_strike, price });
            self.has_decimal_price |= price.fract() != 0.0;
        }
        let Some(strike) = strike else { return };
        self.large_strikes.count(strike >= 250.0 && strike.fract() == 0.0);
        let spot = positive(Role::UnderlyingPrice).or_else(|| positive(Role::UnderlyingBid)).or(self.given_spot);
        if let Some(level) = osi.map(|osi| osi.strike).or(spot) {
            self.scaled_beside_spot.count(strike > 30.0 * level);
        } else if let Some(price) = price {
            self.scaled_beside_prices[usize::from(option_type == Some(OptionType::Put))].count(strike > 990.0 * price);
        }
    }

    fn dates(&mut self, row: &dyn Row, leg: &Leg, unit: &str) {
        for role in [Role::Expiration, Role::QuoteDate, Role::QuoteTime] {
            let Some(cell) = leg.column(role).map(|column| row.cell(column)) else { continue };
            let reading = cell.reading();
            match reading {
                Reading { day_first: None, month_first: None } => continue,
                Reading { day_first: Some(day_first), month_first: Some(month_first) } if day_first != month_first => {
                    let osi =
                        leg.column(Role::Contract).and_then(|column| Instrument::parse(&row.cell(column).into_text()));
                    match osi.map(|osi| osi.contract.expiration).filter(|_| role == Role::Expiration) {
                        Some(date) if date == day_first.date => self.month_first.count(false),
                        Some(date) if date == month_first.date => self.month_first.count(true),
                        _ => self.month_first.doubt(unit, row, &cell.into_text()),
                    }
                }
                Reading { day_first: Some(_), month_first: Some(_) } => {}
                Reading { month_first, .. } => self.month_first.count(month_first.is_some()),
            }
            if role == Role::Expiration {
                let sure = reading.under(None).filter(|stamp| stamp.offset.is_none());
                self.expires_at_weekends |= sure.is_some_and(|stamp| stamp.date.weekday() == Weekday::Sunday);
            } else if let Some(stamp) = reading.day_first.or(reading.month_first).filter(|stamp| stamp.offset.is_some())
            {
                self.midnight.count(stamp.time == Some(Time::midnight()));
            }
        }
    }

    fn is_settled(&self, leg: &Leg, options: &ReadOptions) -> bool {
        let is_open = |vote: &Vote| vote.is_empty() && vote.doubt.is_some();
        let rests_on_prices = self.scaled_beside_spot.is_empty() && self.strikes_are_scaled();
        !(options.decimal.is_none() && is_open(&self.decimal_comma)
            || options.date_order.is_none() && is_open(&self.month_first)
            || options.strike_scale.is_none() && rests_on_prices
            || options.vol_unit.is_none() && leg.has(Role::ImpliedVol) && self.vols.is_empty()
            || self.midnight.first == 0 && self.midnight.second > 0)
    }

    fn decimal(&self, table: &dyn Table) -> anyhow::Result<DecimalMark> {
        match &self.decimal_comma {
            vote @ Vote { doubt: Some(doubt), .. }
                if vote.is_empty() && (self.has_unclear_comma || table.may_group_with_points()) =>
            {
                bail!(
                    "{doubt}, and no number shows which mark is the decimal one; say --decimal point or --decimal comma"
                )
            }
            vote => Ok(if vote.share() > 0.5 { DecimalMark::Comma } else { DecimalMark::Point }),
        }
    }

    fn date_order(&self) -> anyhow::Result<Option<DateOrder>> {
        let fix = "say --date-order day-first or --date-order month-first";
        match &self.month_first {
            Vote { first: 0, second: 0, doubt: None } => Ok(None),
            Vote { first: 0, second: 0, doubt: Some(doubt) } => {
                bail!("{doubt}, and no date shows whether the day or the month comes first; {fix}")
            }
            vote if vote.share() < 0.01 => Ok(Some(DateOrder::DayFirst)),
            vote if vote.share() > 0.99 => Ok(Some(DateOrder::MonthFirst)),
            _ => {
                bail!("some dates have the day first and some the month; make them alike, or {fix} to skip the others")
            }
        }
    }

    /// No put is worth more than its strike, so none is worth more than a thousandth of a scaled one.
    /// Among true strikes many are. Calls can pass that mark only deep in the money.
    fn strikes_are_scaled(&self) -> bool {
        let [calls, puts] = &self.scaled_beside_prices;
        self.large_strikes.share() > 0.98
            && match (self.scaled_beside_spot.is_empty(), puts.is_empty()) {
                (false, _) => self.scaled_beside_spot.share() > 0.9,
                (true, false) => puts.share() > 0.98,
                (true, true) => calls.share() > 0.75,
            }
    }
}
