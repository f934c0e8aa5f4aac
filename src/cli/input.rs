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
        self.read(calendar_of, &mut |line| terminal::note(printable(line)), &mut |_| ())
    }

    /// The same, with each line handed to `say`, and the growing history shown to `watch`.
    pub fn read(
        &self,
        calendar_of: &dyn Fn(Symbol) -> Arc<Calendar>,
        say: &mut dyn FnMut(&str),
        watch: &mut dyn FnMut(&History),
    ) -> anyhow::Result<History> {
        if self.is_empty() {
            return Err(anyhow!("name at least one quote file, or - for standard input")).or_exit(Exit::Usage);
        }
        let bar = terminal::spinner("reading").with_message("quotes");
        let mut say = |line: &str| bar.suspend(|| say(line));
        let mut watch = |quotes, history: &History| {
            bar.set_position(quotes);
            watch(history);
        };
        files::read_history(&self.files, &self.options, calendar_of, &mut say, &mut watch).or_exit(Exit::Input)
    }
}
