//! Any container of rows, as rows of cells that can be scanned more than once.

mod columnar;
mod delimited;
mod json;
mod open;
mod stream;
mod workbook;

use std::{
    borrow::Cow,
    ops::{ControlFlow, Range},
};

pub(super) use open::{Origin, STDIN, for_each_table};

use super::values::{self, Reading, Stamp};

/// A value with as much type as its container gave it.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Cell<'a> {
    /// Never padded; empty for a blank cell.
    Text(Cow<'a, str>),
    Number(f64),
    Stamp(Stamp),
}

impl<'a> Cell<'a> {
    pub const BLANK: Self = Self::Text(Cow::Borrowed(""));

    pub fn text(text: &'a str) -> Self {
        Self::Text(values::tidy(text))
    }

    pub fn is_blank(&self) -> bool {
        matches!(self, Self::Text(text) if text.is_empty())
    }

    pub fn is_missing(&self) -> bool {
        match self {
            Self::Text(text) => values::is_missing(text),
            Self::Number(value) => value.is_nan(),
            Self::Stamp(_) => false,
        }
    }

    /// What it means as a date.
    pub fn reading(&self) -> Reading {
        match self {
            Self::Text(text) => Reading::of(text),
            Self::Number(value) => Reading::certain(Stamp::from_number(*value)),
            Self::Stamp(stamp) => Reading::certain(Some(*stamp)),
        }
    }

    /// Becomes `other`, in the same allocation if it can.
    pub fn set(&mut self, other: Cell<'_>) {
        match (self, other) {
            (Self::Text(Cow::Owned(own)), Cell::Text(text)) => str::clone_into(&text, own),
            (own, other) => *own = other.into_owned(),
        }
    }

    pub fn into_owned(self) -> Cell<'static> {
        match self {
            Self::Text(text) => Cell::Text(text.into_owned().into()),
            Self::Number(value) => Cell::Number(value),
            Self::Stamp(stamp) => Cell::Stamp(stamp),
        }
    }

    pub fn into_text(self) -> Cow<'a, str> {
        match self {
            Self::Text(text) => text,
            Self::Number(value) => value.to_string().into(),
            Self::Stamp(Stamp { date, time: None, .. }) => date.to_string().into(),
            Self::Stamp(Stamp { date, time: Some(time), .. }) => date.to_datetime(time).to_string().into(),
        }
    }
}

pub(super) trait Row {
    /// Its line in a text file, or its row elsewhere, from 1.
    fn line(&self) -> u64;
    fn width(&self) -> usize;
    /// Blank past the row's end.
    fn cell(&self, column: usize) -> Cell<'_>;
    /// Some neighbouring cells just as they were written, if the container has that at hand. The same text always
    /// means the same cells.
    fn written(&self, _columns: Range<usize>) -> Option<&str> {
        None
    }
    /// What makes the row unreadable, whatever its columns mean.
    fn fault(&self) -> Option<&str> {
        None
    }
    /// Whether it held bytes that are not UTF-8, which were taken for Windows-1252.
    fn is_repaired(&self) -> bool {
        false
    }
    fn is_blank(&self) -> bool {
        self.fault().is_none() && (0..self.width()).all(|column| self.cell(column).is_blank())
    }
}

pub(super) type Visit<'a> = dyn FnMut(&dyn Row) -> anyhow::Result<ControlFlow<()>> + 'a;

pub(super) trait Table {
    /// The container, in a word or two.
    fn format(&self) -> &'static str;
    /// Visits the rows from the top, titles and header included.
    fn scan(&self, visit: &mut Visit<'_>) -> anyhow::Result<()>;
    /// What [`Row::line`] counts.
    fn unit(&self) -> &'static str {
        "line"
    }
    /// Whether it may be a vendor's reply, whose names and times follow other customs than a table's.
    fn holds_replies(&self) -> bool {
        false
    }
    /// Whether a lone `1.234` could be a thousand and more, as it could not beside bare commas.
    fn may_group_with_points(&self) -> bool {
        false
    }
}

/// The column names of a container that keeps them apart from its rows.
struct Names<'a>(&'a [String]);

impl Row for Names<'_> {
    fn line(&self) -> u64 {
        0
    }

    fn width(&self) -> usize {
        self.0.len()
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        self.0.get(column).map_or(Cell::BLANK, |name| Cell::text(name))
    }
}
