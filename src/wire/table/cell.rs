//! How each kind of protobuf field is held in an Arrow column.

use std::sync::Arc;

use arrow::{
    array::{Array, ArrayRef, AsArray, BooleanBuilder, PrimitiveArray, PrimitiveBuilder, StringBuilder},
    datatypes::{ArrowPrimitiveType, Date32Type, Float64Type, TimestampNanosecondType, UInt32Type},
};
use jiff::{SignedDuration, Timestamp, civil::Date};

const EPOCH: Date = Date::constant(1970, 1, 1);

/// Values, each with the number of rows that it fills. `None` is null.
pub(in crate::wire) trait Runs<'a, T: 'a>: Iterator<Item = (Option<&'a T>, usize)> + Clone {}
impl<'a, T: 'a, I: Iterator<Item = (Option<&'a T>, usize)> + Clone> Runs<'a, T> for I {}

/// A way of holding a field of type `T`.
pub(in crate::wire) trait Cell<T> {
    fn write<'a>(runs: impl Runs<'a, T>) -> ArrayRef
    where
        T: 'a;

    /// `None` if the column has another type, or is null where a value is needed.
    fn read(column: &dyn Array, row: usize) -> Option<T>;
}

/// The Arrow type of the same name.
pub(in crate::wire) struct Plain;
/// A YYYY-MM-DD text as `date32`.
pub(in crate::wire) struct Day;
/// An RFC 3339 text as `timestamp[ns, UTC]`.
pub(in crate::wire) struct Instant;

pub(in crate::wire) fn date_from_days(days: i64) -> Option<Date> {
    EPOCH.checked_add(SignedDuration::from_secs(days.checked_mul(86_400)?)).ok()
}

fn write_primitive<'a, T: 'a, A: ArrowPrimitiveType>(
    runs: impl Runs<'a, T>,
    convert: impl Fn(&T) -> Option<A::Native>,
) -> PrimitiveArray<A> {
    let mut column = PrimitiveBuilder::with_capacity(runs.clone().map(|(_, rows)| rows).sum());
    for (value, rows) in runs {
        match value.and_then(&convert) {
            Some(value) => column.append_value_n(value, rows),
            None => column.append_nulls(rows),
        }
    }
    column.finish()
}

fn read_primitive<A: ArrowPrimitiveType>(column: &dyn Array, row: usize) -> Option<A::Native> {
    column.as_primitive_opt::<A>().filter(|column| column.is_valid(row)).map(|column| column.value(row))
}

impl Cell<f64> for Plain {
    fn write<'a>(runs: impl Runs<'a, f64>) -> ArrayRef {
        Arc::new(write_primitive::<_, Float64Type>(runs, |&number| Some(number)))
    }

    fn read(column: &dyn Array, row: usize) -> Option<f64> {
        read_primitive::<Float64Type>(column, row)
    }
}

impl Cell<u32> for Plain {
    fn write<'a>(runs: impl Runs<'a, u32>) -> ArrayRef {
        Arc::new(write_primitive::<_, UInt32Type>(runs, |&count| Some(count)))
    }

    fn read(column: &dyn Array, row: usize) -> Option<u32> {
        read_primitive::<UInt32Type>(column, row)
    }
}

impl Cell<bool> for Plain {
    fn write<'a>(runs: impl Runs<'a, bool>) -> ArrayRef {
        let mut column = BooleanBuilder::new();
        for (value, rows) in runs {
            match value {
                Some(&value) => column.append_n(rows, value),
                None => column.append_nulls(rows),
            }
        }
        Arc::new(column.finish())
    }

    fn read(column: &dyn Array, row: usize) -> Option<bool> {
        column.as_boolean_opt().filter(|column| column.is_valid(row)).map(|column| column.value(row))
    }
}

/// Protobuf's empty text is Arrow's null.
impl Cell<String> for Plain {
    fn write<'a>(runs: impl Runs<'a, String>) -> ArrayRef {
        let (rows, bytes) = (runs.clone())
            .fold((0, 0), |(rows, bytes), (text, more)| (rows + more, bytes + more * text.map_or(0, String::len)));
        let mut column = StringBuilder::with_capacity(rows, bytes);
        for (text, rows) in runs {
            match text.filter(|text| !text.is_empty()) {
                Some(text) => column.append_value_n(text, rows),
                None => column.append_nulls(rows),
            }
        }
        Arc::new(column.finish())
    }

    fn read(column: &dyn Array, row: usize) -> Option<String> {
        column.as_string_opt::<i32>().filter(|column| column.is_valid(row)).map(|column| column.value(row).into())
    }
}

impl Cell<String> for Day {
    fn write<'a>(runs: impl Runs<'a, String>) -> ArrayRef {
        let days = |text: &String| Some((text.parse::<Date>().ok()?.duration_since(EPOCH).as_hours() / 24) as i32);
        Arc::new(write_primitive::<_, Date32Type>(runs, days))
    }

    fn read(column: &dyn Array, row: usize) -> Option<String> {
        Some(date_from_days(read_primitive::<Date32Type>(column, row)?.into())?.to_string())
    }
}

impl Cell<String> for Instant {
    fn write<'a>(runs: impl Runs<'a, String>) -> ArrayRef {
        // The type spans the years 1678 to 2261, which holds every date that input may have.
        let nanoseconds = |text: &String| text.parse::<Timestamp>().ok()?.as_nanosecond().try_into().ok();
        Arc::new(write_primitive::<_, TimestampNanosecondType>(runs, nanoseconds).with_timezone("UTC"))
    }

    fn read(column: &dyn Array, row: usize) -> Option<String> {
        let nanoseconds = read_primitive::<TimestampNanosecondType>(column, row)?;
        Some(Timestamp::from_nanosecond(nanoseconds.into()).ok()?.to_string())
    }
}

impl<T> Cell<Option<T>> for Plain
where
    Plain: Cell<T>,
{
    fn write<'a>(runs: impl Runs<'a, Option<T>>) -> ArrayRef
    where
        T: 'a,
    {
        <Plain as Cell<T>>::write(runs.map(|(value, rows)| (value.and_then(Option::as_ref), rows)))
    }

    fn read(column: &dyn Array, row: usize) -> Option<Option<T>> {
        if column.is_null(row) { Some(None) } else { <Plain as Cell<T>>::read(column, row).map(Some) }
    }
}
