//! The tables again as CSV or Parquet.

use std::{borrow::Cow, fs::File};

use arrow::{
    array::{AsArray, RecordBatch},
    datatypes::{DataType, SchemaRef, TimestampNanosecondType},
    util::display::{ArrayFormatter, FormatOptions},
};
use jiff::Timestamp;
use parquet::{arrow::ArrowWriter, basic::Compression, file::properties::WriterProperties};

/// A Parquet row group is held in memory until it is this large.
const ROW_GROUP_BYTES: usize = 32 << 20;

/// A format to write beside Arrow.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Export {
    /// Without the surfaces' two list columns
    Csv,
    /// Compressed, with every column
    Parquet,
}

impl Export {
    pub(super) fn file(self, table: &str) -> String {
        format!("{table}.{}", if self == Self::Csv { "csv" } else { "parquet" })
    }
}

/// Text for a CSV cell. An apostrophe keeps a spreadsheet from running it as a formula.
pub fn csv_text(text: &str) -> Cow<'_, str> {
    if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{text}").into() } else { text.into() }
}

pub(super) enum Exporter {
    Csv(Box<csv::Writer<File>>),
    Parquet(Box<ArrowWriter<File>>),
}

impl Exporter {
    pub fn new(export: Export, file: File, schema: &SchemaRef) -> anyhow::Result<Self> {
        Ok(match export {
            Export::Csv => {
                let mut writer = csv::Writer::from_writer(file);
                let flat = schema.fields().iter().filter(|field| !field.data_type().is_nested());
                writer.write_record(flat.map(|field| field.name()))?;
                Self::Csv(Box::new(writer))
            }
            Export::Parquet => {
                let properties = WriterProperties::builder().set_compression(Compression::ZSTD(Default::default()));
                Self::Parquet(Box::new(ArrowWriter::try_new(file, schema.clone(), Some(properties.build()))?))
            }
        })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> anyhow::Result<()> {
        match self {
            Self::Csv(writer) => write_csv(writer, batch),
            Self::Parquet(writer) => {
                writer.write(batch)?;
                Ok(if writer.memory_size() > ROW_GROUP_BYTES { writer.flush() } else { Ok(()) }?)
            }
        }
    }

    pub fn finish(self) -> anyhow::Result<()> {
        match self {
            Self::Csv(mut writer) => Ok(writer.flush()?),
            Self::Parquet(writer) => Ok(writer.close().map(drop)?),
        }
    }
}

fn write_csv(writer: &mut csv::Writer<File>, batch: &RecordBatch) -> anyhow::Result<()> {
    let options = FormatOptions::default();
    let columns: Vec<_> = batch.columns().iter().filter(|column| !column.data_type().is_nested()).collect();
    // Arrow, built without a zone database, has no formatter for instants.
    let formatters: Vec<_> = columns.iter().map(|column| ArrayFormatter::try_new(column, &options).ok()).collect();
    for row in 0..batch.num_rows() {
        for (column, formatter) in columns.iter().zip(&formatters) {
            let instants = column.as_primitive_opt::<TimestampNanosecondType>();
            let cell = match (instants, formatter) {
                _ if column.is_null(row) => Cow::Borrowed(""),
                _ if *column.data_type() == DataType::Utf8 => csv_text(column.as_string::<i32>().value(row)),
                (Some(instants), _) => Timestamp::from_nanosecond(instants.value(row).into())?.to_string().into(),
                (None, Some(formatter)) => formatter.value(row).try_to_string()?.into(),
                (None, None) => anyhow::bail!("a column of {} cannot be written as CSV", column.data_type()),
            };
            writer.write_field(cell.as_bytes())?;
        }
        writer.write_record(None::<&[u8]>)?;
    }
    Ok(())
}
