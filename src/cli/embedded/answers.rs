//! What `rectivol query` prints, as an Arrow table.

use std::sync::Arc;

use arrow::array::{ArrayRef, Date32Array, Float64Array, RecordBatch, StringArray, TimestampNanosecondArray};
use jiff::civil::Date;

use crate::{
    cli::query::{Answer, Columns},
    files::Point,
    surface::Valuation,
};

const EPOCH: Date = Date::constant(1970, 1, 1);

pub(super) fn table(
    points: &[Option<Point>],
    answers: &[Option<Answer>],
    columns: Columns,
) -> anyhow::Result<RecordBatch> {
    let points = || points.iter().map(Option::as_ref);
    let dates = |date: fn(&Point) -> Date| {
        let days = |point| (date(point).duration_since(EPOCH).as_hours() / 24) as i32;
        Some(Arc::new(Date32Array::from_iter(points().map(|point| point.map(days)))) as ArrayRef)
    };
    let texts =
        |text: fn(&Point) -> &str| Some(Arc::new(StringArray::from_iter(points().map(|point| point.map(text)))) as _);
    let given = |number: fn(&Point) -> Option<f64>| numbers(points().map(|point| number(point?)));
    let found =
        |number: fn(Valuation) -> f64| numbers(answers.iter().map(|answer| answer.as_ref()?.valuation.map(number)));
    let times = points().map(|point| i64::try_from(point?.quote_time?.as_nanosecond()).ok());
    let statuses = answers.iter().map(|answer| answer.map(|answer| answer.status.as_str()));
    let all = [
        ("quote_date", dates(|point| point.quote_date)),
        ("underlying", texts(|point| point.underlying.as_str())),
        ("root", texts(|point| point.contract.root.as_str())),
        ("expiration", dates(|point| point.contract.expiration)),
        ("strike", given(|point| Some(point.contract.strike))),
        ("option_type", texts(|point| point.contract.option_type.as_str())),
        ("underlying_price", given(|point| point.underlying_price).filter(|_| columns.underlying_price)),
        (
            "quote_time",
            columns.quote_time.then(|| Arc::new(TimestampNanosecondArray::from_iter(times).with_timezone("UTC")) as _),
        ),
        ("forward", found(|value| value.forward)),
        ("discount", found(|value| value.discount)),
        ("years", found(|value| value.years)),
        ("implied_vol", found(|value| value.implied_vol)),
        ("price", found(|value| value.price)),
        ("status", Some(Arc::new(StringArray::from_iter(statuses)) as _)),
        ("band", found(|value| value.band)),
    ];
    Ok(RecordBatch::try_from_iter_with_nullable(
        all.into_iter().filter_map(|(name, array)| Some((name, array?, true))),
    )?)
}

fn numbers(values: impl Iterator<Item = Option<f64>>) -> Option<ArrayRef> {
    Some(Arc::new(Float64Array::from_iter(values.map(|value| value.filter(|value| value.is_finite())))))
}
