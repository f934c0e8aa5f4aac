//! One HTML file that shows an output folder, offline.
//!
//! The page in `page/` draws itself from data embedded beside it: a summary of every chain, and
//! each chain's detail compressed, to be unpacked only when it is looked at.

mod detail;

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::ensure;
use base64::{Engine, engine::general_purpose::STANDARD};
use flate2::{Compression, write::GzEncoder};
use indicatif::ProgressBar;
use jiff::civil::Date;
use rayon::prelude::*;

use crate::files::{self, Folder, Summary};

const HEAD: &str = include_str!("page/head.html");
const STYLE: &str = include_str!("page/style.css");
const SCRIPTS: [&str; 7] = [
    include_str!("page/dom.js"),
    include_str!("page/plot.js"),
    include_str!("page/smile.js"),
    include_str!("page/surface.js"),
    include_str!("page/overview.js"),
    include_str!("page/chain.js"),
    include_str!("page/main.js"),
];

/// The worst chains are listed up to this number, and drawn until their detail has this size.
const MAX_LISTED: usize = 50_000;
const MAX_DETAIL_BYTES: usize = 60 << 20;

/// Which chains a report shows. By default, all.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(about = None, long_about = None)]
pub struct Selection {
    /// Only these underlyings
    #[arg(long = "underlying", value_name = "NAME", value_delimiter = ',')]
    underlyings: Vec<String>,
    /// Only this day and later ones
    #[arg(long, value_name = "YYYY-MM-DD")]
    from: Option<Date>,
    /// Only this day and earlier ones
    #[arg(long, value_name = "YYYY-MM-DD")]
    to: Option<Date>,
}

impl Selection {
    fn holds(&self, chain: &Summary) -> bool {
        let is_named = |name: &String| name.trim().eq_ignore_ascii_case(chain.underlying.as_str());
        (self.underlyings.is_empty() || self.underlyings.iter().any(is_named))
            && (self.from.unwrap_or(Date::MIN)..=self.to.unwrap_or(Date::MAX)).contains(&chain.date)
    }
}

/// The chains of a folder to show, worst first.
pub struct Report<'a> {
    folder: &'a Folder,
    chains: Vec<(usize, &'a Summary)>,
}

/// Writes the report of a whole folder into it, and returns its path.
pub fn write(folder: &Path) -> anyhow::Result<PathBuf> {
    let path = folder.join(files::REPORT);
    Report::new(&Folder::open(folder)?, &Selection::default())?.save(&path, &ProgressBar::hidden())?;
    Ok(path)
}

impl<'a> Report<'a> {
    /// Fails if nothing is selected.
    pub fn new(folder: &'a Folder, selection: &Selection) -> anyhow::Result<Self> {
        let mut chains: Vec<_> = folder.chains().filter(|(_, chain)| selection.holds(chain)).collect();
        let all = files::count(folder.chains().count(), "chain");
        ensure!(!chains.is_empty(), "the folder has {all}, and none is selected; check --underlying, --from and --to");
        chains.sort_by_key(|(_, chain)| chain.rank());
        Ok(Self { folder, chains })
    }

    /// The number of chains selected.
    pub fn chains(&self) -> usize {
        self.chains.len()
    }

    /// Writes the file, and returns the number of chains that there was room to draw.
    pub fn save(&self, path: &Path, progress: &ProgressBar) -> anyhow::Result<usize> {
        let listed = &self.chains[..self.chains.len().min(MAX_LISTED)];
        let summaries: Vec<_> = listed.iter().map(|chain| chain.1).collect();
        let overview = serde_json::json!({ "chains": summaries, "left_out": self.chains.len() - listed.len() });
        // With no `<` left in it, no name can close the element that holds it.
        let overview = overview.to_string().replace('<', "\\u003c");
        let (mut drawn, mut bytes) = (0, 0);
        files::replace_file(path, |out| {
            writeln!(out, "{HEAD}<style>\n{STYLE}</style>")?;
            writeln!(out, r#"<script type="application/json" id="overview">{overview}</script>"#)?;
            for group in listed.chunks(64) {
                let packed = group.par_iter().map(|&(place, _)| self.packed(place).inspect(|_| progress.inc(1)));
                for packed in packed.collect::<anyhow::Result<Vec<_>>>()? {
                    writeln!(out, r#"<script type="application/gzip" id="chain-{drawn}">{packed}</script>"#)?;
                    (drawn, bytes) = (drawn + 1, bytes + packed.len());
                }
                if bytes > MAX_DETAIL_BYTES {
                    break;
                }
            }
            Ok(writeln!(out, "<script type=\"module\">\n{}</script>", SCRIPTS.join("\n"))?)
        })?;
        Ok(drawn)
    }

    fn packed(&self, place: usize) -> anyhow::Result<String> {
        let mut gzip = GzEncoder::new(Vec::new(), Compression::default());
        gzip.write_all(&serde_json::to_vec(&detail::Detail::read(self.folder, place)?)?)?;
        Ok(STANDARD.encode(gzip.finish()?))
    }
}
