//! JSON Lines, and JSON documents that hold a list of rows.

use std::{
    io::{BufRead, BufReader, Read},
    ops::ControlFlow,
};

use anyhow::Context;
use serde_json::{Map, Value};

use super::{Cell, Names, Row, Table, Visit, stream::Stream};
use crate::files::text;

/// More distinct keys than this are data, such as a map by strike, and not column names.
const MAX_COLUMNS: usize = 500;

type Object = Map<String, Value>;

pub(super) struct Json {
    stream: Stream,
    /// Whether the file is one value over many lines, which is then held in memory.
    is_document: bool,
    /// Every key of every row; a nested one as `outer.inner`.
    names: Vec<String>,
}

impl Json {
    pub fn begins(head: &str) -> bool {
        let first = head.lines().map(str::trim).find(|line| !line.is_empty() && !is_comment(line)).unwrap_or("");
        first.strip_prefix('[').map_or(first.starts_with('{'), |rest| rest.is_empty() || rest.trim().starts_with('{'))
    }

    pub fn new(stream: Stream, head: &str) -> anyhow::Result<Self> {
        let is_whole = |line: &str| line.starts_with(['{', '[']) && serde_json::from_str::<Value>(line).is_ok();
        let mut lines = head.lines().map(str::trim).filter(|line| !line.is_empty() && !is_comment(line));
        let is_document = head.trim_start().starts_with('[') && !lines.clone().next().is_some_and(is_whole)
            || (lines.clone().next() == Some("{") || !lines.any(is_whole));
        let mut json = Self { stream, is_document, names: Vec::new() };
        let mut names: Vec<String> = Vec::new();
        json.objects(&mut |_, object| {
            for key in object.iter().flat_map(Object::keys) {
                if names.len() < MAX_COLUMNS && !names.contains(key) {
                    names.push(key.clone());
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        json.names = names;
        Ok(json)
    }

    fn objects(
        &self,
        visit: &mut dyn FnMut(u64, Result<Object, String>) -> anyhow::Result<ControlFlow<()>>,
    ) -> anyhow::Result<()> {
        let mut text = BufReader::new(self.stream.text()?);
        if self.is_document {
            let mut bytes = Vec::new();
            text.read_to_end(&mut bytes)?;
            let whole = text::repaired(&bytes);
            let values: Result<Vec<Value>, _> = serde_json::Deserializer::from_str(&whole).into_iter().collect();
            for (row, object) in (1..).zip(values.context("it is not valid JSON")?.into_iter().flat_map(rows)) {
                if visit(row, object)?.is_break() {
                    break;
                }
            }
            return Ok(());
        }
        for (number, line) in (1..).zip(text.split(b'\n')) {
            let line = text::repaired(&line?);
            let line = line.trim().trim_start_matches('\u{feff}').trim_end_matches(',');
            if line.is_empty() || is_comment(line) {
                continue;
            }
            let fault = |error: serde_json::Error| vec![Err(format!("not valid JSON at column {}", error.column()))];
            for object in serde_json::from_str(&without_nan(line)).map_or_else(fault, rows) {
                if visit(number, object)?.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

fn is_comment(line: &str) -> bool {
    line.starts_with(['#', '`']) || line.starts_with("//")
}

/// Python writes a missing number as a bare `NaN`, which JSON does not have.
fn without_nan(line: &str) -> std::borrow::Cow<'_, str> {
    if line.contains("NaN") { line.replace(": NaN", ": null").replace(":NaN", ":null").into() } else { line.into() }
}

/// The rows in a value: itself, its elements, or those of the list of objects that it wraps.
/// End-of-day markers are left out, since a file's end closes its days.
fn rows(value: Value) -> Vec<Result<Object, String>> {
    let is_list = |value: &Value| value.as_array().is_some_and(|list| list.first().is_some_and(Value::is_object));
    match value {
        Value::Array(list) => list.into_iter().flat_map(rows).collect(),
        Value::Object(object) if object.get("end_of_day").is_some_and(Value::is_string) => Vec::new(),
        Value::Object(object) if object.values().any(is_list) => {
            object.into_values().filter(is_list).flat_map(rows).collect()
        }
        Value::Object(object) => vec![Ok(flattened(object))],
        _ => vec![Err("not a JSON object".into())],
    }
}

fn flattened(object: Object) -> Object {
    if !object.values().any(Value::is_object) {
        return object;
    }
    let entries = object.into_iter().flat_map(|(key, value)| match value {
        Value::Object(inner) => {
            flattened(inner).into_iter().map(|(name, value)| (format!("{key}.{name}"), value)).collect()
        }
        value => vec![(key, value)],
    });
    entries.collect()
}

impl Table for Json {
    fn format(&self) -> &'static str {
        if self.is_document { "JSON" } else { "JSON Lines" }
    }

    fn unit(&self) -> &'static str {
        if self.is_document { "row" } else { "line" }
    }

    fn scan(&self, visit: &mut Visit<'_>) -> anyhow::Result<()> {
        if visit(&Names(&self.names))?.is_break() {
            return Ok(());
        }
        self.objects(&mut |line, object| visit(&Line { line, names: &self.names, object }))
    }
}

struct Line<'a> {
    line: u64,
    names: &'a [String],
    object: Result<Object, String>,
}

impl Row for Line<'_> {
    fn line(&self) -> u64 {
        self.line
    }

    fn width(&self) -> usize {
        self.names.len()
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        match self.names.get(column).and_then(|name| self.object.as_ref().ok()?.get(name)) {
            None | Some(Value::Null) => Cell::BLANK,
            Some(Value::String(text)) => Cell::text(text),
            Some(other) => other.as_f64().map_or_else(|| Cell::Text(other.to_string().into()), Cell::Number),
        }
    }

    fn fault(&self) -> Option<&str> {
        self.object.as_ref().err().map(String::as_str)
    }
}
