//! CSV and its relatives.

use std::io::Read;

use anyhow::ensure;
use csv::{ByteRecord, ReaderBuilder, StringRecord};

use super::{Cell, Row, Table, Visit, stream::Stream};
use crate::files::text;

/// A quoted cell of more lines than this is a stray quotation mark swallowing the rows after it.
const MAX_LINES_IN_A_ROW: u64 = 8;

pub(super) struct Delimited {
    stream: Stream,
    separator: u8,
}

impl Delimited {
    pub fn new(stream: Stream, head: &str) -> Self {
        let separator = (*b"|\t;,").into_iter().max_by_key(|&separator| likeness(head, separator));
        Self { stream, separator: separator.unwrap_or(b',') }
    }
}

fn reader<R: Read>(text: R, separator: u8) -> csv::Reader<R> {
    ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .buffer_capacity(32 << 10)
        .from_reader(text)
}

/// How well `separator` makes a table of `head`: a line of many words, and many lines as wide.
fn likeness(head: &str, separator: u8) -> usize {
    let is_word = |cell: &&str| cell.trim_start_matches([' ', '[', '"']).starts_with(char::is_alphabetic);
    let rows: Vec<_> = reader(head.as_bytes(), separator).into_records().flatten().take(100).collect();
    let as_wide = |row: &StringRecord| rows.iter().filter(|other| other.len().abs_diff(row.len()) <= 1).count();
    rows.iter().map(|row| row.iter().filter(is_word).count().saturating_sub(1) * as_wide(row)).max().unwrap_or(0)
}

impl Table for Delimited {
    fn format(&self) -> &'static str {
        match self.separator {
            b'\t' => "TSV",
            b';' => "CSV with semicolons",
            b'|' => "CSV with bars",
            _ => "CSV",
        }
    }

    fn may_group_with_points(&self) -> bool {
        self.separator != b','
    }

    fn scan(&self, visit: &mut Visit<'_>) -> anyhow::Result<()> {
        let mut reader = reader(self.stream.text()?.chain(&b"\n"[..]), self.separator);
        let mut bytes = ByteRecord::new();
        let mut lines_before = 1;
        while reader.read_byte_record(&mut bytes)? {
            // The reader dates a record from the blank lines before it, so count back from its end.
            let lines = reader.position().line();
            let breaks = match lines - lines_before {
                1 => 0,
                _ => bytes.as_slice().iter().filter(|&&byte| byte == b'\n').count() as u64,
            };
            let line = (lines - 1 - breaks).max(lines_before);
            lines_before = lines;
            ensure!(breaks < MAX_LINES_IN_A_ROW, "line {line} opens a quotation mark that is not closed; remove it");
            let row = match StringRecord::from_byte_record(bytes) {
                Ok(cells) => Line { cells, line, repaired: false },
                Err(error) => {
                    Line { cells: error.into_byte_record().iter().map(text::repaired).collect(), line, repaired: true }
                }
            };
            if visit(&row)?.is_break() {
                break;
            }
            bytes = row.cells.into_byte_record();
        }
        Ok(())
    }
}

struct Line {
    cells: StringRecord,
    line: u64,
    repaired: bool,
}

impl Row for Line {
    fn line(&self) -> u64 {
        self.line
    }

    fn width(&self) -> usize {
        self.cells.len()
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        self.cells.get(column).map_or(Cell::BLANK, Cell::text)
    }

    fn has(&self, column: usize, known: &Cell<'_>) -> bool {
        let is_as_written =
            matches!(known, Cell::Text(text) if self.cells.as_byte_record().get(column) == Some(text.as_bytes()));
        is_as_written || self.cell(column) == *known
    }

    fn plain_number(&self, column: usize) -> Option<f64> {
        self.cells.get(column)?.parse().ok()
    }

    fn is_repaired(&self) -> bool {
        self.repaired
    }
}
