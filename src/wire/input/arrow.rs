//! Arrow input: a row for each quote or marker, in the column types that data frames produce.

use arrow::{
    array::{Array, ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch},
    compute::{cast, is_null, nullif},
    datatypes::{DataType, TimeUnit},
};
use jiff::Timestamp;

use super::{
    Fault, Limits, Record, Tally, Unreadable,
    fields::{Fields, Notice, When, number, refuse},
};
use crate::wire::table::{
    date_from_days,
    ipc::{self, Refusal},
};

const NANOSECONDS_PER_DAY: i128 = 86_400_000_000_000;

/// No name, date or number is longer. Rows can share one text, so longer ones are not even scanned.
const MAX_TEXT_BYTES: usize = 256;

/// The columns that may be boolean, which is read as 0 or 1.
const FLAGS: [&str; 2] = ["retire", "event.cancelled"];

pub(super) fn decode(message: &[u8], limits: &Limits, tally: &mut Tally<'_>) -> Result<(), Unreadable> {
    for batch in ipc::read(message, limits.message_bytes, limits.records)? {
        decode_batch(&batch?, tally)?;
    }
    Ok(())
}

impl From<Refusal> for Unreadable {
    fn from(refusal: Refusal) -> Self {
        Self::new(if matches!(refusal, Refusal::Damaged(_)) { Fault::Malformed } else { Fault::TooLarge }, refusal)
    }
}

fn decode_batch(batch: &RecordBatch, tally: &mut Tally<'_>) -> Result<(), Unreadable> {
    if batch.num_rows() == 0 {
        return Ok(());
    }
    let column = |name| Column::new(batch.column_by_name(name), name);
    let (underlying, root, expiration) = (column("underlying")?, column("root")?, column("expiration")?);
    let (strike, option_type, style) = (column("strike")?, column("option_type")?, column("exercise_style")?);
    let (quote_time, quote_date, end_of_day) = (column("quote_time")?, column("quote_date")?, column("end_of_day")?);
    let (bid, ask, price, vol) = (column("bid")?, column("ask")?, column("price")?, column("implied_vol")?);
    let (spot, rate, revision) = (column("underlying_price")?, column("rate")?, column("revision")?);
    let kind = column("underlying_kind")?;
    // A table of quotes may use these names for columns of its own, of any type.
    let optional = |name| Column::new(nested(batch, name).as_ref(), name).unwrap_or_else(|_| Column::absent(name));
    let [forward, days, currency, retire, refit] = ["forward", "days", "currency", "retire", "refit"].map(optional);
    let [event_date, event_when, cancelled] = ["event.date", "event.when", "event.cancelled"].map(optional);
    let [ex_date, amount] = ["dividend.ex_date", "dividend.amount"].map(optional);
    let notice = |row| {
        Ok(Notice {
            event_date: event_date.when(row)?,
            event_when: event_when.text(row)?.as_bytes(),
            cancelled: cancelled.number(row)? == Some(1.0),
            ex_date: ex_date.when(row)?,
            amount: amount.number(row)?,
            days: days.number(row)?,
            currency: currency.text(row)?.as_bytes(),
            retire: retire.number(row)? == Some(1.0),
            refit: refit.when(row)?,
        })
    };
    let record = |row| -> Result<Record, Unreadable> {
        Fields {
            underlying: underlying.text(row)?.as_bytes(),
            root: root.text(row)?.as_bytes(),
            expiration: expiration.when(row)?,
            strike: strike.number(row)?,
            option_type: option_type.text(row)?.as_bytes(),
            quote_time: quote_time.when(row)?,
            quote_date: quote_date.when(row)?,
            bid: bid.number(row)?,
            ask: ask.number(row)?,
            price: price.number(row)?,
            implied_vol: vol.number(row)?,
            underlying_price: spot.number(row)?,
            rate: rate.number(row)?,
            exercise_style: style.text(row)?.as_bytes(),
            underlying_kind: kind.text(row)?.as_bytes(),
            forward: forward.number(row).unwrap_or_default(),
            revision: revision.number(row)?,
            end_of_day: end_of_day.when(row)?,
        }
        .record(|| notice(row))
    };
    (0..batch.num_rows()).try_for_each(|row| tally.take(record(row)))
}

/// A column, or for `a.b` the member of a struct column, which is null where its struct is.
fn nested(batch: &RecordBatch, path: &str) -> Option<ArrayRef> {
    let Some((owner, member)) = path.split_once('.') else { return batch.column_by_name(path).cloned() };
    let owner = batch.column_by_name(owner)?.as_struct_opt()?;
    nullif(owner.column_by_name(member)?, &is_null(owner).ok()?).ok()
}

struct Column {
    name: &'static str,
    values: Values,
    /// For a dictionary, which is never expanded: where each row's value is.
    keys: Option<Int64Array>,
}

enum Values {
    Absent,
    Text(ArrayRef),
    Numbers(Float64Array),
    /// Counts since 1970, of `nanoseconds` each. Without a zone, only their date means anything.
    Times {
        counts: Int64Array,
        nanoseconds: i128,
        zoned: bool,
    },
}

impl Column {
    fn absent(name: &'static str) -> Self {
        Self { name, values: Values::Absent, keys: None }
    }

    fn new(array: Option<&ArrayRef>, name: &'static str) -> Result<Self, Unreadable> {
        let Some(array) = array.filter(|array| array.null_count() < array.len()) else {
            return Ok(Self::absent(name));
        };
        let unusable = || refuse(name, "has an Arrow type that is not text, a number, a date or a timestamp");
        let whole = |array: &dyn Array| {
            Ok::<Int64Array, Unreadable>(cast(array, &DataType::Int64).map_err(|_| unusable())?.as_primitive().clone())
        };
        let (array, keys) = match array.as_any_dictionary_opt() {
            Some(dictionary) => (dictionary.values(), Some(whole(dictionary.keys())?)),
            None => (array, None),
        };
        let times = |nanoseconds, zoned| whole(array).map(|counts| Values::Times { counts, nanoseconds, zoned });
        let values = match array.data_type() {
            DataType::Null => Values::Absent,
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Values::Text(array.clone()),
            DataType::Date32 => times(NANOSECONDS_PER_DAY, false)?,
            DataType::Date64 => times(1_000_000, false)?,
            DataType::Timestamp(TimeUnit::Second, zone) => times(1_000_000_000, zone.is_some())?,
            DataType::Timestamp(TimeUnit::Millisecond, zone) => times(1_000_000, zone.is_some())?,
            DataType::Timestamp(TimeUnit::Microsecond, zone) => times(1_000, zone.is_some())?,
            DataType::Timestamp(TimeUnit::Nanosecond, zone) => times(1, zone.is_some())?,
            kind if kind.is_numeric() || (*kind == DataType::Boolean && FLAGS.contains(&name)) => {
                Values::Numbers(cast(array, &DataType::Float64).map_err(|_| unusable())?.as_primitive().clone())
            }
            _ => return Err(unusable()),
        };
        Ok(Self { name, values, keys })
    }

    /// Where the row's value is, unless it is null.
    fn index(&self, row: usize) -> Option<usize> {
        let index = match &self.keys {
            Some(keys) => usize::try_from(keys.is_valid(row).then(|| keys.value(row))?).ok()?,
            None => row,
        };
        let array: &dyn Array = match &self.values {
            Values::Absent => return None,
            Values::Text(texts) => texts,
            Values::Numbers(numbers) => numbers,
            Values::Times { counts, .. } => counts,
        };
        (index < array.len() && array.is_valid(index)).then_some(index)
    }

    fn text(&self, row: usize) -> Result<&str, Unreadable> {
        let text = match (self.index(row), &self.values) {
            (None, _) => "",
            (Some(index), Values::Text(texts)) => match texts.data_type() {
                DataType::Utf8 => texts.as_string::<i32>().value(index),
                DataType::LargeUtf8 => texts.as_string::<i64>().value(index),
                _ => texts.as_string_view().value(index),
            },
            _ => return Err(refuse(self.name, "has the wrong Arrow type; see docs/topics.md")),
        };
        if text.len() <= MAX_TEXT_BYTES { Ok(text) } else { Err(refuse(self.name, "is too long")) }
    }

    fn number(&self, row: usize) -> Result<Option<f64>, Unreadable> {
        match &self.values {
            Values::Numbers(numbers) => Ok(self.index(row).map(|index| numbers.value(index))),
            _ => number(self.name, self.text(row)?),
        }
    }

    fn when(&self, row: usize) -> Result<When<'_>, Unreadable> {
        let (Some(index), Values::Times { counts, nanoseconds, zoned }) = (self.index(row), &self.values) else {
            return Ok(When::Text(self.text(row)?.as_bytes()));
        };
        let since_1970 = i128::from(counts.value(index)) * nanoseconds;
        let when = if *zoned {
            let in_range = since_1970.abs() < 1_000_000 * NANOSECONDS_PER_DAY;
            in_range.then(|| Timestamp::from_nanosecond(since_1970).ok()).flatten().map(When::Instant)
        } else {
            since_1970.div_euclid(NANOSECONDS_PER_DAY).try_into().ok().and_then(date_from_days).map(When::Day)
        };
        when.ok_or_else(|| refuse(self.name, "is out of range"))
    }
}
