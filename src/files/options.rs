//! What a user can say about a file where the file itself does not.

use std::path::PathBuf;

use anyhow::bail;
use arrow::{array::RecordBatch, datatypes::SchemaRef};
use clap::ValueEnum;
use encoding_rs::Encoding;
use jiff::civil::Date;

use super::{
    field::Field,
    values::{self, DateOrder, DecimalMark},
};
use crate::market::Symbol;

/// How to read input files. By default everything is recognised from the file.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Reading files (only where a file does not say)", about = None, long_about = None)]
pub struct ReadOptions {
    /// The underlying of rows that name none
    #[arg(long, value_name = "NAME", value_parser = values::name)]
    pub(super) underlying: Option<Symbol>,
    /// The quote date of rows that have none
    #[arg(long, value_name = "YYYY-MM-DD")]
    pub(super) date: Option<Date>,
    /// The expiration of rows that have none
    #[arg(long, value_name = "YYYY-MM-DD")]
    pub(super) expiration: Option<Date>,
    /// The underlying's price for rows that have none; needed only without both calls' and puts' prices
    #[arg(long, value_name = "PRICE", value_parser = positive)]
    pub(super) underlying_price: Option<f64>,
    /// Take a field from this column, by name or by number from 1, such as bid=Geld or call_ask=7; FIELD= ignores it
    #[arg(long = "column", value_name = "FIELD=COLUMN", value_parser = column)]
    pub(super) columns: Vec<(Field, String)>,
    /// Whether 01/02/2024 has its day or its month first
    #[arg(long, value_name = "ORDER")]
    pub(super) date_order: Option<DateOrder>,
    /// The decimal mark
    #[arg(long, value_name = "MARK")]
    pub(super) decimal: Option<DecimalMark>,
    /// The text encoding, such as windows-1251 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub(super) encoding: Option<&'static Encoding>,
    /// What the strike column was multiplied by, such as 1000 or 1
    #[arg(long, value_name = "FACTOR", value_parser = positive)]
    pub(super) strike_scale: Option<f64>,
    /// What the prices were multiplied by, such as 1e9 or 1
    #[arg(long, value_name = "FACTOR", value_parser = positive)]
    pub(super) price_scale: Option<f64>,
    /// Whether a volatility of 20% is written 0.2 or 20
    #[arg(long, value_name = "UNIT")]
    pub(super) vol_unit: Option<Unit>,
    /// Whether a rate of 4% is written 0.04 or 4
    #[arg(long, value_name = "UNIT")]
    pub(super) rate_unit: Option<Unit>,
    /// Read only this sheet of a workbook
    #[arg(long, value_name = "NAME")]
    pub(super) sheet: Option<String>,
    /// Stop at the first bad row, instead of reporting and skipping it
    #[arg(long)]
    pub(super) strict: bool,
    /// Tables in memory, each read in place of the file of its name.
    #[arg(skip)]
    pub(crate) tables: Vec<(PathBuf, SchemaRef, Vec<RecordBatch>)>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub(super) enum Unit {
    #[default]
    Fraction,
    Percent,
}

impl Unit {
    /// The unit that a column's name gives.
    pub fn named_in(name: &str) -> Option<Self> {
        ["%", "pct", "percent"].iter().any(|mark| name.to_lowercase().contains(mark)).then_some(Self::Percent)
    }

    pub fn of_vols(sample: &mut [f64]) -> anyhow::Result<Self> {
        Self::by_median(sample, (3.0, 6.0), "implied_vol", "--vol-unit")
    }

    pub fn of_rates(sample: &mut [f64]) -> anyhow::Result<Self> {
        Self::by_median(sample, (0.2, 0.75), "rate", "--rate-unit")
    }

    /// Decides by the median size, unless it lies in the `unclear` range.
    fn by_median(sample: &mut [f64], unclear: (f64, f64), what: &str, flag: &str) -> anyhow::Result<Self> {
        sample.sort_by(|a, b| a.abs().total_cmp(&b.abs()));
        match sample.get(sample.len() / 2).map(|median| median.abs()) {
            Some(median) if median > unclear.1 => Ok(Self::Percent),
            Some(median) if median > unclear.0 => {
                let percent = (median * 1e4).round() / 100.0;
                bail!("a typical {what} is {median}: {median}% or {percent}%? Say {flag} percent or {flag} fraction")
            }
            _ => Ok(Self::Fraction),
        }
    }
}

fn column(text: &str) -> Result<(Field, String), String> {
    let (field, column) = text.split_once('=').ok_or("write it as FIELD=COLUMN, such as bid=Geld")?;
    Ok((field.parse()?, column.trim().to_owned()))
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    // Windows numbers its East Asian code pages, which the standard knows by other names.
    let label = match label.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        _ => label,
    };
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("try utf-8, utf-16le, windows-1250 to windows-1258, gbk, big5, shift_jis or euc-kr")
}

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|number: &f64| number.is_normal() && *number > 0.0).ok_or("it must be a positive number")
}
