//! The top of a table: its title rows, its column names and its first values.

use std::ops::ControlFlow;

use crate::files::{
    ReadOptions,
    field::{INHERITED, key, meanings},
    table::{Row, Table},
    values::{self, DecimalMark},
};

/// How far down the column names may be.
const TITLE_ROWS: usize = 60;
const SAMPLE_ROWS: usize = 200;

#[derive(Debug, Default)]
pub(in crate::files) struct Header {
    /// The line of the names; `None` if the table starts with its values.
    pub line: Option<u64>,
    pub names: Vec<String>,
    /// How many of the names are known.
    pub known: usize,
    /// Whether the table may be a vendor's reply.
    pub is_reply: bool,
    pub(super) titles: Vec<Vec<String>>,
    pub(super) sample: Vec<Vec<String>>,
}

impl Header {
    /// Takes the row with the most known names. `None` for a table with nothing in it.
    pub fn find(table: &dyn Table, options: &ReadOptions) -> anyhow::Result<Option<Self>> {
        let mut rows: Vec<(u64, Vec<String>)> = Vec::new();
        table.scan(&mut |row| {
            if !row.is_blank() && row.fault().is_none() {
                rows.push((row.line(), (0..row.width()).map(|column| row.cell(column).into_text().into()).collect()));
            }
            Ok(if rows.len() < TITLE_ROWS + SAMPLE_ROWS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })?;
        let is_named = |cell: &str| options.columns.iter().any(|(_, name)| !is_number(name) && same_name(name, cell));
        let known = |cells: &[String]| {
            cells
                .iter()
                .filter(|cell| is_named(cell) || cell.contains(char::is_alphabetic) && !meanings(cell).is_empty())
                .count()
        };
        let words = |cells: &[String]| cells.iter().filter(|cell| cell.starts_with(char::is_alphabetic)).count();
        let scores = rows.iter().take(TITLE_ROWS).map(|(_, cells)| (known(cells), words(cells)));
        // One known name proves nothing: the value `call` is one.
        let best = scores.enumerate().rev().max_by_key(|&(_, (known, words))| (known.max(1), words));
        let Some((at, (known, _))) = best else { return Ok(None) };
        if known < 2 && rows[at].1.iter().any(|cell| is_number(cell)) {
            let names = (1..=rows[at].1.len()).map(|number| number.to_string()).collect();
            return Ok(Some(Self { names, sample: rows.into_iter().map(|row| row.1).collect(), ..Self::default() }));
        }
        let line = Some(rows[at].0);
        let mut cells = rows.into_iter().map(|row| row.1);
        let (titles, names) = (cells.by_ref().take(at).collect(), cells.next().unwrap_or_default());
        let mut header = Self { line, known, is_reply: table.holds_replies(), titles, names, sample: cells.collect() };
        let remark = header.names.iter().position(|name| name.strip_prefix(INHERITED) == Some("title"));
        let remark = remark.and_then(|column| header.values(column).next()).map(|text| vec![text.to_owned()]);
        header.titles.extend(remark);
        Ok(Some(header))
    }

    /// The column with this name, or this number from 1.
    pub(super) fn column(&self, name: &str) -> Option<usize> {
        (self.names.iter().position(|known| known == name))
            .or_else(|| name.parse::<usize>().ok()?.checked_sub(1).filter(|&column| column < self.names.len()))
            .or_else(|| self.names.iter().position(|known| known.eq_ignore_ascii_case(name)))
            .or_else(|| self.names.iter().position(|known| same_name(known, name)))
    }

    pub(super) fn has(&self, wanted: &str) -> bool {
        self.names.iter().any(|name| key(name) == wanted)
    }

    /// The first values of a column, less the missing ones.
    pub(super) fn values(&self, column: usize) -> impl Iterator<Item = &str> {
        self.sample
            .iter()
            .filter_map(move |row| Some(row.get(column)?.as_str()))
            .filter(|cell| !values::is_missing(cell))
    }

    /// Whether most of a column's first values pass `test`; `None` if it has none.
    pub(super) fn mostly(&self, column: usize, test: impl Fn(&str) -> bool) -> Option<bool> {
        let all = self.values(column).count();
        (all > 0).then(|| 2 * self.values(column).filter(|cell| test(cell)).count() > all)
    }

    /// What the title rows give for one of `labels`, as `Date: x` or as `Date` and then `x`.
    pub(super) fn titled(&self, labels: &[&str]) -> Option<String> {
        self.titles.iter().find_map(|row| {
            row.iter().enumerate().find_map(|(column, cell)| {
                let (label, value) = cell.split_once(':').unwrap_or((cell, ""));
                let value = Some(value.trim()).filter(|value| !value.is_empty());
                value
                    .or(row.get(column + 1).map(String::as_str))
                    .filter(|_| labels.contains(&&*key(label)))
                    .map(String::from)
            })
        })
    }

    pub fn listed(&self) -> String {
        let names: Vec<_> =
            self.names.iter().filter(|name| !name.is_empty()).take(40).map(|name| shortened(name)).collect();
        if self.line.is_some() {
            format!("its columns are: {}", names.join(", "))
        } else {
            "it has no column names".into()
        }
    }
}

/// Whether a row was never meant for data: a comment, a code fence, a total, units
/// below the header, or the header again, as where files were joined.
pub(in crate::files) fn is_remark(row: &dyn Row, header_line: Option<u64>, names: &[String]) -> bool {
    let texts = || (0..row.width()).map(|column| row.cell(column).into_text());
    let first = texts().find(|text| !text.is_empty()).unwrap_or_default().to_lowercase();
    let is_comment = first.starts_with("```") || first == "#" || first.starts_with("# ");
    let is_total = ["total", "totals", "grand total"].contains(&first.trim_end_matches(':'));
    let is_units = Some(row.line()) == header_line.map(|line| line + 1)
        && !texts().any(|text| text.contains(|letter: char| letter.is_ascii_digit()));
    row.fault().is_none() && (is_comment || is_total || is_units || texts().eq(names.iter().map(String::as_str)))
}

fn same_name(one: &str, other: &str) -> bool {
    !key(one).is_empty() && key(one) == key(other)
}

/// The value of `text` before the file's decimal mark is known.
pub(super) fn rough_number(text: &str) -> Option<f64> {
    values::number(text, DecimalMark::Point).or_else(|| values::number(text, DecimalMark::Comma))
}

pub(super) fn is_number(text: &str) -> bool {
    rough_number(text).is_some()
}

/// A cell's text, on one line and short enough for a message.
pub(in crate::files) fn shortened(text: &str) -> String {
    let more = if text.chars().nth(40).is_some() { "..." } else { "" };
    text.chars().take(40).collect::<String>().replace('\n', "\\n") + more
}
