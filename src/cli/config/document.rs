//! Reading the settings file. No error quotes a line of it, which may hold a password.

use std::path::Path;

use anyhow::{Context, anyhow};
use toml::{Table, Value};

use super::File;
use crate::files;

/// The keys whose value is one of a few words.
const CHOICES: [&str; 6] =
    ["model", "budget", "exercise_style", "network_constraints", "network_training", "log_format"];

pub(super) fn load(path: Option<&Path>, overrides: &[String]) -> anyhow::Result<File> {
    let Some(path) = path else { return parse("", overrides) };
    parse(&files::read_text(path)?, overrides).with_context(|| format!("the settings in {} are wrong", path.display()))
}

pub(super) fn parse(text: &str, overrides: &[String]) -> anyhow::Result<File> {
    // Text pasted from a web page has no-break spaces. One inside a sound file's value is kept.
    let spaced = text.replace('\u{a0}', " ");
    let table = text.parse::<Table>().or_else(|_| spaced.parse()).map_err(|error: toml::de::Error| {
        let before = &spaced.as_bytes()[..error.span().map_or(0, |span| span.start.min(spaced.len()))];
        anyhow!("line {}: {}", 1 + before.iter().filter(|&&byte| byte == b'\n').count(), error.message())
    })?;
    let mut document = Value::Table(table);
    for setting in overrides.iter().filter(|setting| !setting.trim().is_empty()) {
        merge(&mut document, Value::Table(one_key(setting)?));
    }
    normalise("", &mut document);
    document.try_into().map_err(|error| anyhow!("{}", error.to_string().trim().replace('\n', " ")))
}

/// `KEY=VALUE`, where a value that is not TOML is text.
fn one_key(setting: &str) -> anyhow::Result<Table> {
    let (key, value) = setting.split_once('=').context("--set takes KEY=VALUE, as in closing.grace=5m")?;
    (setting.parse().or_else(|_| format!("{key}={}", Value::from(value.trim())).parse()))
        .map_err(|_| anyhow!("--set: {key:?} is not a key, such as closing.grace"))
}

fn merge(base: &mut Value, over: Value) {
    match (base, over) {
        (Value::Table(base), Value::Table(over)) => {
            for (key, value) in over {
                merge(base.entry(key).or_insert(Value::Boolean(false)), value);
            }
        }
        (base, over) => *base = over,
    }
}

/// Lets dates and times be written with or without quotation marks, and choices in any letter case.
fn normalise(key: &str, value: &mut Value) {
    match value {
        Value::Datetime(moment) => *value = Value::String(moment.to_string()),
        Value::String(choice) if CHOICES.contains(&key) => *choice = choice.to_lowercase(),
        Value::Array(items) => items.iter_mut().for_each(|item| normalise(key, item)),
        Value::Table(table) => table.iter_mut().for_each(|(key, value)| normalise(key, value)),
        _ => {}
    }
}
