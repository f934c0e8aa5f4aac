//! Users' files: quotes and points in, the output folder out.
//!
//! Input passes through three layers. `table` turns any container into rows of cells, `layout`
//! works out from names and values what the columns mean, and `read` makes quotes of the rows.

mod cells;
mod field;
mod folder;
mod guard;
mod history;
mod layout;
mod options;
mod packed;
mod read;
mod reference;
mod row;
mod table;
mod text;
mod values;

pub use folder::{Export, Folder, FolderWriter, REPORT, Summary, csv_text, replace_file};
pub(crate) use folder::{Places, quote_batch, summary_batch};
pub(crate) use guard::is_guarded;
pub use history::{Day, History};
pub use options::ReadOptions;
pub use read::{Point, read_history, read_points, read_quotes};
pub use reference::{read_dividends, read_events, read_rates};
pub use text::read_text;

/// A number of things in words, such as `1 chain` or `14,204 quotes`.
pub(crate) fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    format!("{} {noun}{}", indicatif::HumanCount(number), if number == 1 { "" } else { "s" })
}
