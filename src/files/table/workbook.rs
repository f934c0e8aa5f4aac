//! Spreadsheets.

use std::{
    fs::File,
    io::{Cursor, Read, Seek},
};

use anyhow::ensure;
use calamine::{Data, Range, Reader, SheetVisible};
use jiff::civil::{Date, Time};

use super::{Cell, Row, Table, Visit};
use crate::files::guard::guarded;

pub(super) struct Sheet(Range<Data>);

/// The visible sheets that hold anything, or the one called `wanted`.
pub(super) fn sheets(mut file: &File, wanted: Option<&str>) -> anyhow::Result<Vec<(String, Sheet)>> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    let mut book = guarded(|| Ok(calamine::open_workbook_auto_from_rs(Cursor::new(&bytes[..]))?))?;
    let chosen = book.sheets_metadata().iter().filter(|sheet| match wanted {
        Some(wanted) => sheet.name.trim().eq_ignore_ascii_case(wanted.trim()),
        None => sheet.visible == SheetVisible::Visible,
    });
    let names: Vec<_> = chosen.map(|sheet| sheet.name.clone()).collect();
    ensure!(!names.is_empty(), "name one of its sheets with --sheet: {}", book.sheet_names().join(", "));
    let mut sheets = Vec::new();
    for name in names {
        let range = guarded(|| Ok(book.worksheet_range(&name)?))?;
        if !range.is_empty() {
            sheets.push((name, Sheet(range)));
        }
    }
    Ok(sheets)
}

impl Table for Sheet {
    fn format(&self) -> &'static str {
        "workbook"
    }

    fn unit(&self) -> &'static str {
        "row"
    }

    fn may_group_with_points(&self) -> bool {
        true
    }

    fn scan(&self, visit: &mut Visit<'_>) -> anyhow::Result<()> {
        let first = self.0.start().map_or(0, |(row, _)| u64::from(row)) + 1;
        for (line, cells) in (first..).zip(self.0.rows()) {
            if visit(&SheetRow { line, cells })?.is_break() {
                break;
            }
        }
        Ok(())
    }
}

struct SheetRow<'a> {
    line: u64,
    cells: &'a [Data],
}

impl Row for SheetRow<'_> {
    fn line(&self) -> u64 {
        self.line
    }

    fn width(&self) -> usize {
        self.cells.len()
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        match self.cells.get(column) {
            None | Some(Data::Empty) => Cell::BLANK,
            Some(Data::String(text) | Data::DateTimeIso(text)) => Cell::text(text),
            Some(Data::Float(value)) => Cell::Number(*value),
            Some(Data::Int(value)) => Cell::Number(*value as f64),
            Some(Data::DateTime(moment)) if (0.0..1e6).contains(&moment.as_f64()) => {
                let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
                let time = Time::new(hour as i8, minute as i8, second as i8, i32::from(milli) * 1_000_000);
                match (Date::new(year as i16, month as i8, day as i8), time) {
                    (_, Ok(time)) if moment.as_f64() < 1.0 => Cell::Text(time.to_string().into()),
                    (Ok(date), Ok(time)) => Cell::Stamp(date.to_datetime(time).into()),
                    _ => Cell::Number(moment.as_f64()),
                }
            }
            Some(other) => Cell::Text(other.to_string().into()),
        }
    }
}
