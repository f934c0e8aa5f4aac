//! The two tables that are not also Kafka messages: a summary of each chain, and its quotes.

use std::{cmp::Reverse, sync::Arc};

use arrow::{
    array::{
        Array, ArrayRef, AsArray, Date32Array, Float64Array, PrimitiveArray, RecordBatch, StringArray, UInt32Array,
    },
    datatypes::{ArrowPrimitiveType, Date32Type, Float64Type, UInt32Type},
};
use jiff::{SignedDuration, civil::Date};
use serde::Serialize;

use crate::{
    files::values,
    market::{Contract, Price, Quote, QuoteTime, Symbol},
    surface::{Cause, Status, Surface},
};

const EPOCH: Date = Date::constant(1970, 1, 1);

/// One row of `chains.arrow`. The fields are those of the [`Surface`] and its quality.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[allow(missing_docs)]
pub struct Summary {
    pub underlying: Symbol,
    pub date: Date,
    pub revision: u32,
    pub status: Status,
    pub cause: Option<Cause>,
    pub quotes: u32,
    pub rejected: u32,
    pub fitted: u32,
    pub rectified: u32,
    pub inside_spread: Option<f64>,
    /// The volatility at the forward, 30 days out.
    pub atm_vol: Option<f64>,
}

impl Summary {
    pub(crate) fn of(surface: &Surface) -> Self {
        let (quality, month) = (surface.quality, 30.0 / 365.0);
        Self {
            underlying: surface.underlying,
            date: surface.quote_date,
            revision: surface.revision,
            status: surface.status,
            cause: surface.cause,
            quotes: quality.quotes,
            rejected: quality.rejected,
            fitted: quality.fitted,
            rectified: quality.rectified,
            inside_spread: quality.inside_spread,
            atm_vol: surface.forward(month).and_then(|forward| surface.implied_vol(forward, month)),
        }
    }

    /// Rectified quotes over quotes that entered the fit, if any did.
    pub fn rectified_fraction(&self) -> Option<f64> {
        (self.fitted > 0).then(|| f64::from(self.rectified) / f64::from(self.fitted))
    }

    /// Sorts the worst chain first: by status, then by outlier rate.
    pub fn rank(&self) -> impl Ord + use<> {
        // Numbers that are not negative sort as their bits do.
        (Reverse((self.status, self.rectified_fraction().map(f64::to_bits))), self.underlying, Reverse(self.date))
    }
}

fn texts<'a, T>(rows: &'a [T], text: impl Fn(&'a T) -> Option<&'a str>) -> ArrayRef {
    Arc::new(rows.iter().map(text).collect::<StringArray>())
}

fn dates<T>(rows: &[T], date: impl Fn(&T) -> Date) -> ArrayRef {
    Arc::new(Date32Array::from_iter_values(
        rows.iter().map(|row| (date(row).duration_since(EPOCH).as_hours() / 24) as i32),
    ))
}

fn numbers<T>(rows: &[T], number: impl Fn(&T) -> Option<f64>) -> ArrayRef {
    Arc::new(rows.iter().map(|row| number(row).filter(|number| number.is_finite())).collect::<Float64Array>())
}

fn counts<T>(rows: &[T], count: impl Fn(&T) -> u32) -> ArrayRef {
    Arc::new(UInt32Array::from_iter_values(rows.iter().map(count)))
}

fn table<const N: usize>(columns: [(&str, ArrayRef); N]) -> anyhow::Result<RecordBatch> {
    Ok(RecordBatch::try_from_iter_with_nullable(columns.map(|(name, array)| (name, array, true)))?)
}

pub(crate) fn summary_batch(rows: &[Summary]) -> anyhow::Result<RecordBatch> {
    table([
        ("underlying", texts(rows, |row| Some(row.underlying.as_str()))),
        ("quote_date", dates(rows, |row| row.date)),
        ("revision", counts(rows, |row| row.revision)),
        ("status", texts(rows, |row| Some(row.status.as_str()))),
        ("cause", texts(rows, |row| row.cause.map(Cause::as_str))),
        ("quotes", counts(rows, |row| row.quotes)),
        ("rejected", counts(rows, |row| row.rejected)),
        ("fitted", counts(rows, |row| row.fitted)),
        ("rectified", counts(rows, |row| row.rectified)),
        ("rectified_fraction", numbers(rows, Summary::rectified_fraction)),
        ("inside_spread", numbers(rows, |row| row.inside_spread)),
        ("atm_vol_30d", numbers(rows, |row| row.atm_vol)),
    ])
}

pub(crate) fn quote_batch(date: Date, rows: &[Quote]) -> anyhow::Result<RecordBatch> {
    let prices = |row: &Quote| match row.price {
        Price::Market { bid, ask } => [bid, ask, None, None],
        Price::Settlement(price) => [None, None, Some(price), None],
        Price::ImpliedVol(vol) => [None, None, None, Some(vol)],
    };
    table([
        ("underlying", texts(rows, |row| Some(row.underlying.as_str()))),
        ("quote_date", dates(rows, |_| date)),
        ("root", texts(rows, |row| Some(row.contract.root.as_str()))),
        ("expiration", dates(rows, |row| row.contract.expiration)),
        ("strike", numbers(rows, |row| Some(row.contract.strike))),
        ("option_type", texts(rows, |row| Some(row.contract.option_type.as_str()))),
        ("bid", numbers(rows, |row| prices(row)[0])),
        ("ask", numbers(rows, |row| prices(row)[1])),
        ("price", numbers(rows, |row| prices(row)[2])),
        ("implied_vol", numbers(rows, |row| prices(row)[3])),
        ("underlying_price", numbers(rows, |row| row.underlying_price)),
        ("rate", numbers(rows, |row| row.rate)),
        ("exercise_style", texts(rows, |row| row.exercise_style.map(|style| style.as_str()))),
    ])
}

/// One row of a batch. A value is `None` if it is null, or its column is missing or of another type.
#[derive(Clone, Copy)]
struct Stored<'a>(&'a RecordBatch, usize);

impl<'a> Stored<'a> {
    fn text(self, name: &str) -> Option<&'a str> {
        let column = self.0.column_by_name(name)?.as_string_opt::<i32>()?;
        column.is_valid(self.1).then(|| column.value(self.1))
    }

    fn value<T: ArrowPrimitiveType>(self, name: &str) -> Option<T::Native> {
        let column: &PrimitiveArray<T> = self.0.column_by_name(name)?.as_primitive_opt()?;
        column.is_valid(self.1).then(|| column.value(self.1))
    }

    fn date(self, name: &str) -> Option<Date> {
        EPOCH.checked_add(SignedDuration::from_hours(24 * i64::from(self.value::<Date32Type>(name)?))).ok()
    }
}

pub(super) fn summaries(batch: &RecordBatch) -> Option<Vec<Summary>> {
    let summary = |row: Stored<'_>| {
        let count = |name| row.value::<UInt32Type>(name);
        Some(Summary {
            underlying: row.text("underlying")?.parse().ok()?,
            date: row.date("quote_date")?,
            revision: count("revision")?,
            status: Status::from_name(row.text("status")?).unwrap_or(Status::Degraded),
            cause: row.text("cause").and_then(Cause::from_name),
            quotes: count("quotes")?,
            rejected: count("rejected")?,
            fitted: count("fitted")?,
            rectified: count("rectified")?,
            inside_spread: row.value::<Float64Type>("inside_spread"),
            atm_vol: row.value::<Float64Type>("atm_vol_30d"),
        })
    };
    (0..batch.num_rows()).map(|row| summary(Stored(batch, row))).collect()
}

/// The contracts and their prices, less those whose strike was not a number.
pub(super) fn quotes(batch: &RecordBatch, chain: &Summary) -> Vec<Quote> {
    let quote = |row: Stored<'_>| {
        let number = |name| row.value::<Float64Type>(name);
        let contract = Contract {
            root: row.text("root")?.parse().ok()?,
            expiration: row.date("expiration")?,
            strike: number("strike")?,
            option_type: values::option_type(row.text("option_type")?)?,
        };
        let price = match (number("bid"), number("ask")) {
            (None, None) => number("price").map(Price::Settlement).or(number("implied_vol").map(Price::ImpliedVol))?,
            (bid, ask) => Price::Market { bid, ask },
        };
        Some(Quote::new(chain.underlying, QuoteTime::Close(chain.date), contract, price))
    };
    (0..batch.num_rows()).filter_map(|row| quote(Stored(batch, row))).collect()
}
