//! The arguments of every command that reads quote files.

use std::{path::PathBuf, sync::Arc};

use anyhow::anyhow;

use super::{
    exit::{Exit, OrExit},
    terminal::{self, printable},
};
use crate::{
    files::{self, History, ReadOptions},
    market::{Calendar, Symbol},
};

#[derive(Debug, clap::Args)]
pub(super) struct Input {
    /// Quote files: CSV, TSV, JSON, Parquet, Arrow or xlsx, plain, gzipped or zipped; a folder; or - for
    /// standard input
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub options: ReadOptions,
}

impl Input {
    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    /// Reads every file, saying on standard error what was recognised and which rows were bad.
    pub fn history(&self, calendar_of: &dyn Fn(Symbol) -> Arc<Calendar>) -> anyhow::Result<History> {
        self.history_saying(calendar_of, &mut |line| terminal::note(printable(line)))
    }

    /// The same, with each line handed to `say`.
    pub fn history_saying(
        &self,
        calendar_of: &dyn Fn(Symbol) -> Arc<Calendar>,
        say: &mut dyn FnMut(&str),
    ) -> anyhow::Result<History> {
        if self.is_empty() {
            return Err(anyhow!("name at least one quote file, or - for standard input")).or_exit(Exit::Usage);
        }
        let bar = terminal::spinner("reading").with_message("quotes");
        let mut history = History::builder(calendar_of);
        let mut say = |line: &str| bar.suspend(|| say(line));
        let mut read = 0_u64;
        files::read_quotes(&self.files, &self.options, calendar_of, &mut say, &mut |quote| {
            read += 1;
            if read.is_multiple_of(4096) {
                bar.set_position(read);
            }
            Ok(history.push(&quote)?)
        })
        .or_exit(Exit::Input)?;
        Ok(history.finish()?)
    }
}
