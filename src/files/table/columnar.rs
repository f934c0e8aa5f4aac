//! Parquet and Arrow IPC.

use std::{
    cell::OnceCell,
    fs::File,
    io::{BufReader, Seek},
};

use arrow::{
    array::{
        Array, ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch, RecordBatchIterator, RecordBatchReader,
        StringArray,
    },
    compute::cast,
    datatypes::{DataType, SchemaRef, TimeUnit},
    ipc::reader::{FileReader, StreamReader},
};
use jiff::{Timestamp, tz::TimeZone};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::{Cell, Names, Row, Table, Visit};
use crate::files::{guard::guarded, values::Stamp};

pub(super) enum Columnar {
    Parquet(File),
    ArrowFile(File),
    ArrowStream(File),
    Memory(SchemaRef, Vec<RecordBatch>),
}

impl Columnar {
    fn batches(&self) -> anyhow::Result<Box<dyn RecordBatchReader>> {
        let rewound = |mut file: &File| file.rewind().and_then(|()| file.try_clone());
        Ok(match self {
            Self::Parquet(file) => {
                Box::new(ParquetRecordBatchReaderBuilder::try_new(rewound(file)?)?.with_batch_size(8192).build()?)
            }
            Self::ArrowFile(file) => Box::new(FileReader::try_new_buffered(rewound(file)?, None)?),
            Self::ArrowStream(file) => Box::new(StreamReader::try_new(BufReader::new(rewound(file)?), None)?),
            Self::Memory(schema, batches) => {
                Box::new(RecordBatchIterator::new(batches.clone().into_iter().map(Ok), schema.clone()))
            }
        })
    }
}

impl Table for Columnar {
    fn format(&self) -> &'static str {
        if matches!(self, Self::Parquet(_)) { "Parquet" } else { "Arrow" }
    }

    fn unit(&self) -> &'static str {
        "row"
    }

    fn scan(&self, visit: &mut Visit<'_>) -> anyhow::Result<()> {
        let mut batches = guarded(|| self.batches())?;
        let names: Vec<_> = batches.schema().fields().iter().map(|field| field.name().clone()).collect();
        if visit(&Names(&names))?.is_break() {
            return Ok(());
        }
        let mut line = 0;
        while let Some(batch) = guarded(|| Ok(batches.next().transpose()?))? {
            let columns: Vec<_> = batch.columns().iter().map(|array| (array, OnceCell::new())).collect();
            for index in 0..batch.num_rows() {
                line += 1;
                if visit(&BatchRow { line, index, columns: &columns })?.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

/// An array in one of the few types that cells have.
enum Column {
    Text(StringArray),
    Numbers(Float64Array),
    /// Counts since 1970 of so many nanoseconds each, and the zone in which to show them.
    Stamps(Int64Array, i128, Option<TimeZone>),
    Unreadable,
}

impl Column {
    fn new(array: &ArrayRef) -> Option<Self> {
        let as_type = |array: &ArrayRef, to| cast(array, &to).ok();
        let stamps =
            |nanos, zone| Some(Self::Stamps(as_type(array, DataType::Int64)?.as_primitive().clone(), nanos, zone));
        let numbers = |array| Some(Self::Numbers(as_type(array, DataType::Float64)?.as_primitive().clone()));
        match array.data_type() {
            DataType::Dictionary(_, values) => Self::new(&as_type(array, (**values).clone())?),
            DataType::Date32 => stamps(86_400_000_000_000, None),
            DataType::Date64 => stamps(1_000_000, None),
            DataType::Timestamp(unit, zone) => {
                let nanos = match unit {
                    TimeUnit::Second => 1_000_000_000,
                    TimeUnit::Millisecond => 1_000_000,
                    TimeUnit::Microsecond => 1_000,
                    TimeUnit::Nanosecond => 1,
                };
                let parser = jiff::fmt::temporal::DateTimeParser::new();
                stamps(nanos, zone.as_ref().map(|name| parser.parse_time_zone(&**name).unwrap_or(TimeZone::UTC)))
            }
            kind if kind.is_integer() || *kind == DataType::Float64 => numbers(array),
            // By way of its digits, so that a single-precision 0.1 is 0.1.
            kind if kind.is_numeric() => numbers(&as_type(array, DataType::Utf8)?),
            _ => Some(Self::Text(as_type(array, DataType::Utf8)?.as_string().clone())),
        }
    }

    fn cell(&self, index: usize) -> Option<Cell<'_>> {
        match self {
            Self::Text(array) => array.is_valid(index).then(|| Cell::text(array.value(index))),
            Self::Numbers(array) => array.is_valid(index).then(|| Cell::Number(array.value(index))),
            Self::Stamps(array, nanos, zone) => array.is_valid(index).then(|| {
                let since = i128::from(array.value(index)) * nanos;
                let in_range = (Timestamp::MIN.as_nanosecond()..=Timestamp::MAX.as_nanosecond()).contains(&since);
                let Some(Ok(instant)) = in_range.then(|| Timestamp::from_nanosecond(since)) else {
                    return Cell::text("a date out of range");
                };
                let offset = zone.as_ref().map(|zone| zone.to_offset(instant));
                Cell::Stamp(Stamp { offset, ..offset.unwrap_or(jiff::tz::Offset::UTC).to_datetime(instant).into() })
            }),
            Self::Unreadable => Some(Cell::text("a nested value")),
        }
    }
}

struct BatchRow<'a> {
    line: u64,
    index: usize,
    /// Converted on first use, as most of a vendor's columns are never read.
    columns: &'a [(&'a ArrayRef, OnceCell<Column>)],
}

impl Row for BatchRow<'_> {
    fn line(&self) -> u64 {
        self.line
    }

    fn width(&self) -> usize {
        self.columns.len()
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        let cell = self.columns.get(column).and_then(|(array, converted)| {
            converted.get_or_init(|| Column::new(array).unwrap_or(Column::Unreadable)).cell(self.index)
        });
        cell.unwrap_or(Cell::BLANK)
    }
}
