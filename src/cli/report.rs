//! `rectivol report`.

use std::path::PathBuf;

use super::{
    exit::{Exit, OrExit},
    terminal::{self, count},
};
use crate::{
    files::{Folder, REPORT},
    study::report::{Report, Selection},
};

/// Draw an output folder as one HTML file that works offline
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol report fit
  rectivol report fit --underlying SPX,AAPL --from 2025-05-12 --out may.html")]
pub(super) struct Args {
    /// A folder written by fit or demo
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The file to write [default: DIR/report.html]
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    selection: Selection,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let folder = Folder::open(&args.folder).or_exit(Exit::Input)?;
    let report = Report::new(&folder, &args.selection).or_exit(Exit::Usage)?;
    let path = args.out.unwrap_or_else(|| args.folder.join(REPORT));
    let drawn = report.save(&path, &terminal::progress(report.chains() as u64, "drawing"))?;
    if drawn < report.chains() {
        let all = count(report.chains(), "chain");
        terminal::note(format_args!("drew the worst {drawn} of {all}; --underlying, --from and --to choose others"));
    }
    println!("{}", path.display());
    Ok(())
}
