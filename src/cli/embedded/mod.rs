//! `fit` and `query` for a program that embeds them, as the Python package does: the command
//! line's flags and notes, with Arrow tables in memory for its files.

mod answers;
mod fits;

use std::{ffi::OsString, path::PathBuf};

use anyhow::{Context, anyhow, ensure};
use arrow::{array::RecordBatch, datatypes::SchemaRef};

pub use self::fits::Fits;
use super::{exit, input::Input};
use crate::{
    files::{self, ReadOptions},
    market::{calendar_of, standard_name},
    surface::Surface,
};

/// The lines that the command line would have printed on standard error.
pub type Notes = Vec<String>;

/// An Arrow table.
pub struct Batches {
    /// Its columns.
    pub schema: SchemaRef,
    /// Its rows.
    pub batches: Vec<RecordBatch>,
}

impl From<RecordBatch> for Batches {
    fn from(batch: RecordBatch) -> Self {
        Self { schema: batch.schema(), batches: vec![batch] }
    }
}

/// A command line, without the names of the program and its command.
pub struct Call {
    /// The flags and files.
    pub arguments: Vec<OsString>,
    /// Each is read in place of the file of its name.
    pub tables: Vec<(PathBuf, Batches)>,
}

impl Call {
    fn parse<A: clap::Args>(self, options: impl FnOnce(&mut A) -> &mut ReadOptions) -> anyhow::Result<A> {
        let command = A::augment_args(clap::Command::new("rectivol").no_binary_name(true).disable_help_flag(true));
        let parsed = command.try_get_matches_from(self.arguments).and_then(|matches| A::from_arg_matches(&matches));
        let mut parsed = parsed.map_err(|error| {
            let message = error.to_string();
            let first_paragraph = message.split("\n\n").next().unwrap_or_default();
            anyhow!("{}", first_paragraph.trim_start_matches("error: ").trim_end())
        })?;
        let tables = self.tables.into_iter().map(|(name, table)| (name, table.schema, table.batches));
        options(&mut parsed).tables = tables.collect();
        Ok(parsed)
    }
}

/// Refreshes a rolled surface with its underlying's quotes among the call's files. Gives the new
/// surface, the number of quotes used, and those that were rectified.
pub fn refresh(surface: &Surface, call: Call) -> anyhow::Result<((Surface, usize, Batches), Notes)> {
    let input = call.parse(|input: &mut Input| &mut input.options)?;
    noted(|say| {
        let mut quotes = Vec::new();
        files::read_quotes(&input.files, &input.options, &calendar_of, say, &mut |quote| {
            quotes.extend((standard_name(quote.underlying) == standard_name(surface.underlying)).then_some(quote));
            Ok(())
        })?;
        ensure!(!quotes.is_empty(), "there are no quotes of {}", surface.underlying);
        let refreshed = surface
            .refresh(&quotes)
            .with_context(|| format!("the surface of {} failed, so it cannot be refreshed", surface.underlying))?;
        let rectified: Vec<_> = refreshed.rectified.iter().map(|&place| quotes[place]).collect();
        let today = surface.time_zone.to_datetime(surface.as_of()).date();
        Ok((refreshed.surface, refreshed.used, files::quote_batch(today, &rectified)?.into()))
    })
}

/// Runs `work` and collects what it says. Its threads end with it, since a global pool would
/// leave a forked child waiting for threads that it does not have.
fn noted<T: Send>(work: impl FnOnce(&mut dyn FnMut(&str)) -> anyhow::Result<T> + Send) -> anyhow::Result<(T, Notes)> {
    let mut notes = Notes::new();
    let pool = rayon::ThreadPoolBuilder::new().build()?;
    let result = pool.install(|| work(&mut |line| notes.push(line.to_owned())));
    Ok((result.map_err(exit::uncoded)?, notes))
}
