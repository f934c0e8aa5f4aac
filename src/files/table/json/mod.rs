//! JSON Lines, and JSON documents of any nesting.

mod records;

use std::{
    borrow::Cow,
    cell::RefCell,
    io::{BufRead, BufReader, Read},
    ops::ControlFlow,
};

use anyhow::{Context, ensure};
use serde_json::{Value, value::RawValue};

use self::records::{Fields, Vocabulary};
use super::{Cell, Names, Row, Table, Visit, stream::Stream};
use crate::files::{ReadOptions, text};

/// More distinct keys than this are data, and not column names.
const MAX_COLUMNS: usize = 500;
/// A document, or one line of JSON Lines, is held in memory.
const MAX_BYTES: u64 = 512 << 20;
/// In one reply, which is parsed whole. All of SPX from the wordiest vendor has two million.
const MAX_VALUES: usize = 5_000_000;
/// The deepest vendor's reply has seven levels.
const MAX_DEPTH: usize = 32;

/// Takes a row's number, and its fields or what is wrong with it.
type Found<'a> = dyn FnMut(u64, Result<&Fields<'_>, &str>) -> anyhow::Result<ControlFlow<()>> + 'a;

pub(super) struct Json {
    stream: Stream,
    /// Whether the file is one value, or a few over many lines, and not a value on each line.
    is_document: bool,
    vocabulary: RefCell<Vocabulary>,
    /// The name of each column, and its number in the vocabulary.
    names: Vec<String>,
    words: Vec<usize>,
}

impl Json {
    pub fn begins(head: &str) -> bool {
        let first = head.lines().map(str::trim).find(|line| !line.is_empty() && !is_comment(line)).unwrap_or("");
        let is_list = |rest: &str| rest.is_empty() || rest.trim().starts_with(['{', '[']);
        first.strip_prefix('[').map_or(first.starts_with('{'), is_list)
    }

    pub fn new(stream: Stream, head: &str, options: &ReadOptions) -> anyhow::Result<Self> {
        let is_whole = |line: &str| {
            let line = without_nan(line.trim_end_matches(','));
            line.starts_with(['{', '[']) && serde_json::from_str::<&RawValue>(&line).is_ok()
        };
        let lines = || head.lines().map(str::trim).filter(|line| !line.is_empty() && !is_comment(line));
        let first = lines().next().unwrap_or_default();
        let is_document = match (is_whole(first), lines().nth(1)) {
            (true, second) => second.is_none() && head.trim() == first && !first.ends_with(','),
            // A broken first line is followed by a whole one; the first of a document's is not.
            (false, second) => {
                first.starts_with('[') || first.ends_with(['{', '[', ':']) || !second.is_some_and(is_whole)
            }
        };
        let vocabulary = RefCell::new(Vocabulary::new(options));
        let mut json = Self { stream, is_document, vocabulary, names: Vec::new(), words: Vec::new() };
        let (mut words, mut seen) = (Vec::new(), foldhash::HashSet::default());
        let mut fault = None;
        json.rows(&mut |_, fields| {
            fault = fault.take().or(fields.err().map(String::from));
            words.extend(fields.into_iter().flatten().map(|field| field.0).filter(|&word| seen.insert(word)));
            Ok(ControlFlow::Continue(()))
        })?;
        ensure!(!words.is_empty() || fault.is_none(), fault.unwrap_or_default());
        words.truncate(MAX_COLUMNS);
        json.names = words.iter().map(|&word| json.vocabulary.borrow().name(word).to_owned()).collect();
        json.words = words;
        Ok(json)
    }

    fn rows(&self, found: &mut Found<'_>) -> anyhow::Result<()> {
        let mut text = BufReader::new(self.stream.text()?);
        let too_long = |what| format!("{what} is over {} MiB; split it, or write one quote to a line", MAX_BYTES >> 20);
        let mut bytes = Vec::new();
        if self.is_document {
            text.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
            ensure!(bytes.len() as u64 <= MAX_BYTES, too_long("it"));
            let whole = String::from_utf8(bytes).unwrap_or_else(|error| text::repaired(error.as_bytes()));
            let preamble =
                whole.split_inclusive('\n').take_while(|line| line.trim().is_empty() || is_comment(line.trim()));
            let whole = without_nan(whole[preamble.map(str::len).sum()..].trim_end().trim_end_matches('`'));
            let mut number = 0;
            let mut count = || {
                number += 1;
                number
            };
            for value in serde_json::Deserializer::from_str(&whole).into_iter::<&RawValue>() {
                if self.value(value.context("it is not valid JSON")?.get(), &mut count, found)?.is_break() {
                    break;
                }
            }
            return Ok(());
        }
        for number in 1.. {
            bytes.clear();
            if text.by_ref().take(MAX_BYTES + 1).read_until(b'\n', &mut bytes)? == 0 {
                break;
            }
            ensure!(bytes.len() as u64 <= MAX_BYTES, too_long("a line"));
            let line = text::repaired(&bytes);
            let line = without_nan(line.trim().trim_start_matches('\u{feff}').trim_end_matches(','));
            let flow = match serde_json::from_str::<&RawValue>(&line) {
                _ if line.is_empty() || is_comment(&line) => continue,
                Ok(value) => self.value(value.get(), &mut || number, found)?,
                Err(error) => found(number, Err(&format!("not valid JSON at column {}", error.column())))?,
            };
            if flow.is_break() {
                break;
            }
        }
        Ok(())
    }

    /// The elements of a list of objects are replies of their own, so that a long list needs little memory.
    fn value(
        &self,
        text: &str,
        number: &mut dyn FnMut() -> u64,
        found: &mut Found<'_>,
    ) -> anyhow::Result<ControlFlow<()>> {
        let is_list = text.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', ']']));
        let replies =
            if is_list { serde_json::from_str(text)? } else { vec![serde_json::from_str::<&RawValue>(text)?] };
        for reply in replies {
            check_size(reply.get())?;
            let reply = serde_json::from_str::<Value>(reply.get());
            let rows = match &reply {
                Ok(reply) => records::find(reply, &mut self.vocabulary.borrow_mut()),
                Err(error) => Err(format!("not valid JSON: {error}")),
            };
            for row in rows.as_ref().map_or_else(|fault| vec![Err(&**fault)], |rows| rows.iter().map(Ok).collect()) {
                if found(number(), row)?.is_break() {
                    return Ok(ControlFlow::Break(()));
                }
            }
        }
        Ok(ControlFlow::Continue(()))
    }
}

/// Refuses a reply from its brackets and commas alone, before any memory is spent on it.
fn check_size(reply: &str) -> anyhow::Result<()> {
    let (mut depth, mut values, mut is_quoted, mut is_escaped) = (0_usize, 0, false, false);
    for byte in reply.bytes() {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = true,
            b'"' => is_quoted = !is_quoted,
            _ if is_quoted => {}
            b'{' | b'[' => (depth, values) = (depth + 1, values + 1),
            b'}' | b']' => depth = depth.saturating_sub(1),
            b',' => values += 1,
            _ => {}
        }
        ensure!(depth <= MAX_DEPTH, "it is nested more than {MAX_DEPTH} levels deep");
        ensure!(values <= MAX_VALUES, "one reply holds more than {MAX_VALUES} values; split it");
    }
    Ok(())
}

fn is_comment(line: &str) -> bool {
    line.starts_with(['#', '`']) || line.starts_with("//")
}

/// Python writes a missing number as a bare `NaN`, which JSON does not have.
fn without_nan(text: &str) -> Cow<'_, str> {
    let mut parts = text.split("NaN");
    let first = parts.next().unwrap_or_default();
    parts.fold(first.into(), |mut text: Cow<'_, str>, rest| {
        let is_bare = text.trim_end().ends_with([':', ',', '[']) && rest.trim_start().starts_with([',', '}', ']']);
        text.to_mut().extend([if is_bare { "null" } else { "NaN" }, rest]);
        text
    })
}

impl Table for Json {
    fn format(&self) -> &'static str {
        if self.is_document { "JSON" } else { "JSON Lines" }
    }

    fn unit(&self) -> &'static str {
        if self.is_document { "row" } else { "line" }
    }

    fn holds_replies(&self) -> bool {
        true
    }

    fn scan(&self, visit: &mut Visit<'_>) -> anyhow::Result<()> {
        if visit(&Names(&self.names))?.is_break() {
            return Ok(());
        }
        self.rows(&mut |line, fields| visit(&Line { line, words: &self.words, fields }))
    }
}

struct Line<'a> {
    line: u64,
    words: &'a [usize],
    fields: Result<&'a Fields<'a>, &'a str>,
}

impl Row for Line<'_> {
    fn line(&self) -> u64 {
        self.line
    }

    fn width(&self) -> usize {
        self.words.len()
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        let found = self.words.get(column).and_then(|&word| self.fields.ok()?.iter().find(|field| field.0 == word));
        found.map_or(Cell::BLANK, |field| field.1.clone())
    }

    fn fault(&self) -> Option<&str> {
        self.fields.err()
    }
}
