//! CSV and its relatives.

use std::{
    io::Read,
    ops::{ControlFlow, Range},
};

use anyhow::ensure;
use csv::{ByteRecord, ReaderBuilder, StringRecord};

use super::{Cell, Row, Table, Visit, stream::Stream};
use crate::files::text;

/// A quoted cell of more lines than this is a stray quotation mark swallowing the rows after it.
const MAX_LINES_IN_A_ROW: u64 = 8;

const BLOCK_BYTES: usize = 32 << 10;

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
        .buffer_capacity(BLOCK_BYTES)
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
        let (mut text, mut unread) = (self.stream.text()?, Vec::new());
        match self.split_plain_lines(&mut text, &mut unread, visit)? {
            ControlFlow::Break(()) => Ok(()),
            ControlFlow::Continue(lines) => self.parse(unread.as_slice().chain(text), lines, visit),
        }
    }
}

impl Delimited {
    /// Most files are UTF-8 with no quotation marks, and their cells need no parsing or copying. Visits rows for as
    /// long as that holds, and returns the number of their lines. What it has read beyond them is left in `unread`.
    fn split_plain_lines(
        &self,
        text: &mut impl Read,
        unread: &mut Vec<u8>,
        visit: &mut Visit<'_>,
    ) -> anyhow::Result<ControlFlow<(), u64>> {
        let (mut line, mut starts) = (0, Vec::new());
        unread.reserve(2 * BLOCK_BYTES);
        loop {
            text.take(BLOCK_BYTES as u64).read_to_end(unread)?;
            let whole = unread.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
            let is_plain = whole > 0 && !unread[..whole].contains(&b'"');
            let Some(block) = str::from_utf8(&unread[..whole]).ok().filter(|_| is_plain) else {
                return Ok(ControlFlow::Continue(line));
            };
            find_cells(block.as_bytes(), self.separator, &mut starts);
            let mut first = 0;
            for next in (1..starts.len()).filter(|&next| block.as_bytes()[starts[next] - 1] == b'\n') {
                let (cells, is_empty) =
                    (Split { block, starts: &starts[first..=next] }, starts[next] == starts[first] + 1);
                (line, first) = (line + 1, next);
                if !is_empty && visit(&Line { cells, line, repaired: false })?.is_break() {
                    return Ok(ControlFlow::Break(()));
                }
            }
            unread.drain(..whole);
        }
    }

    /// Visits the rows of any `text`, which starts after `skipped` lines.
    fn parse(&self, text: impl Read, skipped: u64, visit: &mut Visit<'_>) -> anyhow::Result<()> {
        let mut reader = reader(text.chain(&b"\n"[..]), self.separator);
        let mut bytes = ByteRecord::new();
        let mut lines_before = 1;
        while reader.read_byte_record(&mut bytes)? {
            // The reader dates a record from the blank lines before it, so count back from its end.
            let lines = reader.position().line();
            let breaks = match lines - lines_before {
                1 => 0,
                _ => bytes.as_slice().iter().filter(|&&byte| byte == b'\n').count() as u64,
            };
            let line = skipped + (lines - 1 - breaks).max(lines_before);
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

/// Lists where each cell of some whole lines starts, and then their end.
fn find_cells(lines: &[u8], separator: u8, starts: &mut Vec<usize>) {
    /// Multiplying by this gathers the lowest bits of eight bytes in the highest.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let is_end = |byte: u8| u8::from((byte == separator) | (byte == b'\n'));
    starts.clear();
    starts.push(0);
    let (chunks, rest) = lines.as_chunks::<64>();
    for (number, chunk) in chunks.iter().enumerate() {
        let mut marks = *chunk;
        marks.iter_mut().for_each(|mark| *mark = is_end(*mark));
        let words = marks.as_chunks().0.iter().rev();
        let mut ends = words.fold(0, |ends, &word| ends << 8 | u64::from_le_bytes(word).wrapping_mul(GATHER) >> 56);
        while ends != 0 {
            starts.push(64 * number + ends.trailing_zeros() as usize + 1);
            ends &= ends - 1;
        }
    }
    starts.extend((64 * chunks.len() + 1..).zip(rest).filter(|(_, byte)| is_end(**byte) == 1).map(|(start, _)| start));
}

/// The text of a row's cells.
trait Cells {
    fn count(&self) -> usize;
    fn text(&self, columns: Range<usize>) -> Option<&str>;
}

impl Cells for StringRecord {
    fn count(&self) -> usize {
        self.len()
    }

    /// A record keeps no separators, so it cannot give several cells as one text.
    fn text(&self, columns: Range<usize>) -> Option<&str> {
        self.get(columns.start).filter(|_| columns.len() == 1)
    }
}

/// A line among others, by where each of its cells and the next line start.
struct Split<'a> {
    block: &'a str,
    starts: &'a [usize],
}

impl Cells for Split<'_> {
    fn count(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    fn text(&self, columns: Range<usize>) -> Option<&str> {
        self.block.get(*self.starts.get(columns.start)?..self.starts.get(columns.end)? - 1)
    }
}

struct Line<C> {
    cells: C,
    line: u64,
    repaired: bool,
}

impl<C: Cells> Row for Line<C> {
    fn line(&self) -> u64 {
        self.line
    }

    fn width(&self) -> usize {
        self.cells.count()
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        self.cells.text(column..column + 1).map_or(Cell::BLANK, Cell::text)
    }

    fn written(&self, columns: Range<usize>) -> Option<&str> {
        self.cells.text(columns)
    }

    fn is_repaired(&self) -> bool {
        self.repaired
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn rows(scan: impl FnOnce(&mut Visit<'_>) -> anyhow::Result<()>) -> Vec<(u64, Vec<Cell<'static>>)> {
        let mut rows = Vec::new();
        let mut visit = |row: &dyn Row| {
            rows.push((row.line(), (0..row.width()).map(|column| row.cell(column).into_owned()).collect()));
            Ok(ControlFlow::Continue(()))
        };
        scan(&mut visit).unwrap();
        rows
    }

    #[test]
    fn splitting_gives_the_rows_and_lines_that_parsing_does_wherever_it_must_stop() {
        let plain = "a, é ,,1.5\n\nb\n,\n".repeat(BLOCK_BYTES / 7);
        let long = format!("{},y\n", "x".repeat(3 * BLOCK_BYTES));
        for odd in [&b""[..], b"\"c,\nd\",e\n", b"caf\xe9,1\n", long.as_bytes()] {
            let text = [plain.as_bytes(), odd, plain.as_bytes(), b"last,row"].concat();
            let mut file = tempfile::tempfile().unwrap();
            file.write_all(&text).unwrap();
            let table = Delimited { stream: Stream { file, gzip: false, encoding: None }, separator: b',' };
            assert!(rows(|visit| table.scan(visit)) == rows(|visit| table.parse(&text[..], 0, visit)));
        }
    }
}
