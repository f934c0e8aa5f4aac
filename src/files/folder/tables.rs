//! The two tables that are not also Kafka messages: a summary of each chain, and its quotes.

use std::{cmp::Reverse, sync::Arc};

use arrow::{
    array::{
        Array, ArrayRef, AsArray, Date32Array, Float64Array, PrimitiveArray, RecordBatch, StringArray, StringBuilder,
        UInt32Array,
    },
    buffer::{BooleanBuffer, NullBuffer},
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
    /// How the surface before it did when rolled to its day.
    pub roll_error: Option<f64>,
    pub band_held: Option<f64>,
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
            roll_error: surface.roll_score.map(|score| score.error),
            band_held: surface.roll_score.map(|score| score.band_held),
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
    Arc::new(Date32Array::from_iter_values(rows.iter().map(|row| day_number(date(row)))))
}

fn numbers<T>(rows: &[T], number: impl Fn(&T) -> Option<f64>) -> ArrayRef {
    finite(rows.iter().map(|row| number(row).unwrap_or(f64::NAN)).collect())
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
        ("roll_error", numbers(rows, |row| row.roll_error)),
        ("band_held", numbers(rows, |row| row.band_held)),
    ])
}

pub(crate) fn quote_batch(date: Date, rows: &[Quote]) -> anyhow::Result<RecordBatch> {
    // One pass fills every column, since the quotes are too large to stay in the cache.
    let text = || StringBuilder::with_capacity(rows.len(), 4 * rows.len());
    let [mut underlyings, mut roots, mut types, mut styles] = [(); 4].map(|()| text());
    let mut amounts = [(); 7].map(|()| Vec::with_capacity(rows.len()));
    let mut expirations = Vec::with_capacity(rows.len());
    let is_alike = |a: &Quote, b: &Quote| {
        a.contract.expiration == b.contract.expiration
            && a.contract.root == b.contract.root
            && a.underlying == b.underlying
            && a.exercise_style == b.exercise_style
    };
    for series in rows.chunk_by(is_alike) {
        let (first, len) = (&series[0], series.len());
        underlyings.append_value_n(first.underlying.as_str(), len);
        roots.append_value_n(first.contract.root.as_str(), len);
        match first.exercise_style {
            Some(style) => styles.append_value_n(style.as_str(), len),
            None => styles.append_nulls(len),
        }
        expirations.resize(expirations.len() + len, day_number(first.contract.expiration));
        for row in series {
            types.append_value(row.contract.option_type.as_str());
            let [bid, ask, price, vol] = match row.price {
                Price::Market { bid, ask } => [bid, ask, None, None],
                Price::Settlement(price) => [None, None, Some(price), None],
                Price::ImpliedVol(vol) => [None, None, None, Some(vol)],
            };
            let values = [Some(row.contract.strike), bid, ask, price, vol, row.underlying_price, row.rate];
            amounts.iter_mut().zip(values).for_each(|(column, value)| column.push(value.unwrap_or(f64::NAN)));
        }
    }
    let [strike, bid, ask, price, vol, spot, rate] = amounts.map(finite);
    table([
        ("underlying", Arc::new(underlyings.finish())),
        ("quote_date", Arc::new(Date32Array::from_value(day_number(date), rows.len()))),
        ("root", Arc::new(roots.finish())),
        ("expiration", Arc::new(Date32Array::from(expirations))),
        ("strike", strike),
        ("option_type", Arc::new(types.finish())),
        ("bid", bid),
        ("ask", ask),
        ("price", price),
        ("implied_vol", vol),
        ("underlying_price", spot),
        ("rate", rate),
        ("exercise_style", Arc::new(styles.finish())),
    ])
}

/// A column that is null wherever its number is not finite.
fn finite(mut values: Vec<f64>) -> ArrayRef {
    let nulls = NullBuffer::new(BooleanBuffer::collect_bool(values.len(), |row| values[row].is_finite()));
    if nulls.null_count() > 0 {
        values.iter_mut().for_each(|value| *value = if value.is_finite() { *value } else { 0.0 });
    }
    Arc::new(Float64Array::new(values.into(), Some(nulls)))
}

fn day_number(date: Date) -> i32 {
    (date.duration_since(EPOCH).as_hours() / 24) as i32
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
            roll_error: row.value::<Float64Type>("roll_error"),
            band_held: row.value::<Float64Type>("band_held"),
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
