//! The output folder.
//!
//! Row i of `chains.arrow` sums up a chain, and batch i of each other table holds it, so a reader
//! reaches any day of a long history at once.

mod commit;
mod export;
mod places;
mod reader;
mod tables;
mod writer;

use serde::{Deserialize, Serialize};

pub use commit::replace_file;
pub(super) use commit::written_in;
pub use export::{Export, csv_text};
pub(crate) use places::Places;
pub use reader::Folder;
pub use tables::Summary;
pub(crate) use tables::{quote_batch, summary_batch};
pub use writer::FolderWriter;

const MANIFEST: &str = "rectivol.json";
/// The report's name, where it is written beside the tables.
pub const REPORT: &str = "report.html";

const CHAINS: &str = "chains";
const SURFACES: &str = "surfaces";
const FLAGS: &str = "flags";
const QUOTES: &str = "quotes";

/// The version of the folder that is written, and the highest that is read.
const FORMAT: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
struct Manifest {
    format: u32,
    written_by: String,
    /// What this run wrote, and so what the next may replace or remove.
    files: Vec<String>,
}

fn arrow_file(table: &str) -> String {
    format!("{table}.arrow")
}
