//! `rectivol demo`.

mod rig;
mod table;

use std::{
    io::{self, Write},
    net::SocketAddr,
    path::PathBuf,
};

use self::{rig::Rig, table::Table};
use super::{
    config::{FitArgs, LogFormat, listen_address},
    input::Input,
    run::start_logging,
    terminal::{self, count, printable},
};
use crate::{
    files::FolderWriter,
    market::{Chain, Quote},
    pipeline::{Fitted, Markers},
    study::{report, simulate::Scenario},
};

/// Run the whole system in this process: a broker, a feed and the real consumer
///
/// With no FILE it simulates a week of a market with faulty quotes, and scores the flags against
/// the truth. It writes the same folder as `fit`, and the report.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol demo
  rectivol demo quotes.csv --out demo
  rectivol demo --stay --metrics 127.0.0.1:9464")]
pub(super) struct Args {
    /// The folder for surfaces.arrow, flags.arrow and report.html
    #[arg(long, short, value_name = "DIR", default_value = "rectivol-demo")]
    out: PathBuf,
    /// Afterwards keep the broker and the consumer up until Ctrl-C, for kcat, curl, feed and tail
    #[arg(long)]
    stay: bool,
    /// Where to serve /metrics, /healthz and /readyz [default: a free port on 127.0.0.1]
    #[arg(long, value_name = "ADDR", value_parser = listen_address)]
    metrics: Option<SocketAddr>,
    /// Which simulated market
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    settings: FitArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let config = args.settings.load()?;
    let history = (!args.input.is_empty()).then(|| args.input.history(&|name| config.calendar(name))).transpose()?;
    let folder = FolderWriter::create(&args.out, &[])?;
    start_logging(LogFormat::Text, "error");
    let rig = Rig::start(&config, args.metrics.unwrap_or(([127, 0, 0, 1], 0).into()))?;
    let mut demo = Demo { rig, folder, table: Table::default(), markers: Markers::default() };

    if let Some(history) = &history {
        for day in terminal::progress(history.chains() as u64, "streaming").wrap_iter(history.days()) {
            demo.end_day(|markers| markers.before(day.underlying, day.date))?;
            day.quotes().try_for_each(|quote| demo.rig.send(quote?))?;
        }
    } else {
        let scenario = Scenario::demo(args.seed);
        let bar = terminal::progress((scenario.names().len() * scenario.dates().count()) as u64, "streaming");
        for simulated in bar.wrap_iter(scenario.chains()) {
            demo.end_day(|markers| markers.before(simulated.chain.underlying, simulated.chain.quote_date))?;
            simulated.chain.quotes().iter().try_for_each(|&quote| demo.rig.send(quote))?;
            demo.table.expect(simulated);
        }
    }
    demo.end_day(Markers::finish)?;

    let Demo { mut rig, folder, table, .. } = demo;
    let surfaces = count(folder.finish()?.len(), "surface");
    let page = report::write(&args.out)?;
    let mut out = io::stdout().lock();
    table.print(&mut out)?;
    if let Some((letters, first)) = rig.dead_letters()? {
        writeln!(out, "\n{}, the first because {}", count(letters, "dead letter"), printable(&first.detail))?;
    }
    let (folder, page) = (args.out.to_string_lossy(), page.to_string_lossy());
    writeln!(out, "\nwrote {surfaces} to {}; open {}", printable(&folder), printable(&page))?;
    if args.stay { rig.stay(&mut out) } else { rig.stop() }
}

struct Demo {
    rig: Rig,
    folder: FolderWriter,
    table: Table,
    markers: Markers,
}

impl Demo {
    /// Sends any markers that are due, and takes in what the consumer then publishes.
    fn end_day(&mut self, due: impl FnOnce(&mut Markers) -> Vec<crate::wire::Record>) -> anyhow::Result<()> {
        for fitted in self.rig.end_day(due(&mut self.markers))? {
            let Fitted { chain, outcome, .. } = &fitted;
            let quotes: &[Quote] = chain.as_ref().map_or(&[], Chain::quotes);
            self.folder.add(&outcome.surface, &outcome.flags, quotes)?;
            self.table.add(&fitted);
        }
        Ok(())
    }
}
