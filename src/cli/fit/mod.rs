//! `rectivol fit`.

mod fitting;

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, anyhow};

pub(super) use self::fitting::Fitting;
use super::{
    exit::{Exit, OrExit},
    terminal::{self, count, printable},
};
use crate::{
    files::{self, Export, FolderWriter, Summary},
    pipeline::Ledger,
    surface::Status,
};

/// With more chains than this, only the worst are printed.
const PRINTED_CHAINS: usize = 30;

/// Fit surfaces and flag outliers in quote files, with no broker
///
/// Each day starts from the θ of the day before, exactly as on Kafka. Rows may come in any order.
/// Earlier output in DIR stays whole until the new is complete.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol fit quotes.csv --out fit
  rectivol fit optionmetrics.csv.gz --underlying SPX --out fit --format csv,parquet
  rectivol fit today.csv --out fit --state theta.state --require degraded")]
#[command(override_usage = "rectivol fit [OPTIONS] <FILE>... --out <DIR>")]
pub(super) struct Args {
    /// The folder for surfaces.arrow, flags.arrow, and what query and report need
    #[arg(long, short, value_name = "DIR")]
    out: PathBuf,
    /// Write the tables in these formats too
    #[arg(long, value_name = "FORMAT", value_delimiter = ',')]
    format: Vec<Export>,
    /// Start from the θ in this file if it exists, and leave the new θ in it
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// After writing the output, exit with code 5 if any surface is worse than this: fresh, degraded or carried
    #[arg(long, value_name = "STATUS", value_parser = status)]
    require: Option<Status>,
    #[command(flatten)]
    fitting: Fitting,
}

fn status(name: &str) -> Result<Status, &'static str> {
    Status::from_name(&name.to_lowercase()).ok_or("it must be fresh, degraded or carried")
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let ledger = args.state.as_deref().map(read_state).transpose().or_exit(Exit::Input)?.unwrap_or_default();
    let create = || FolderWriter::create(&args.out, &args.format);
    let (ledger, folder) =
        args.fitting.run(ledger, &mut |line| terminal::note(printable(line)), create, FolderWriter::add)?;
    // Output first: if the state is then lost, the same days are fitted again to the same result.
    let chains = folder.finish()?;
    if let Some(path) = &args.state {
        files::replace_file(path, |file| Ok(file.write_all(&ledger.to_bytes())?))?;
    }
    let printed = print(&chains, &args.out);
    if let Some(required) = args.require {
        let worse = chains.iter().filter(|chain| chain.status > required).count();
        if worse > 0 {
            return Err(anyhow!("{} worse than {required}", count(worse, "surface"))).or_exit(Exit::BelowRequired);
        }
    }
    Ok(printed?)
}

fn read_state(path: &Path) -> anyhow::Result<Ledger> {
    let shown = path.display();
    match fs::read(path) {
        Ok(bytes) => {
            Ledger::from_bytes(&bytes).with_context(|| format!("{shown} cannot be used; remove it to start cold"))
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            terminal::note(printable(&format!("{shown} does not exist yet, so this run starts cold")));
            Ok(Ledger::default())
        }
        Err(error) => Err(error).with_context(|| format!("cannot read {shown}")),
    }
}

fn print(chains: &[Summary], folder: &Path) -> io::Result<()> {
    let mut shown: Vec<_> = chains.iter().collect();
    if shown.len() > PRINTED_CHAINS {
        shown.sort_by_key(|chain| chain.rank());
        shown.truncate(PRINTED_CHAINS / 3);
    }
    let names: Vec<_> = shown.iter().map(|chain| printable(chain.underlying.as_str())).collect();
    let width = names.iter().map(|name| name.chars().count()).fold("underlying".len(), usize::max);
    let percent = |share: Option<f64>| share.map_or("-".into(), |share| format!("{:.1}%", 100.0 * share));
    let mut out = io::stdout().lock();
    writeln!(out, "{:width$}  date         quotes  rejected  rectified  in spread  30-day vol  status", "underlying")?;
    for (name, chain) in names.iter().zip(&shown) {
        let Summary { date, quotes, rejected, status, .. } = chain;
        let [rectified, inside, vol] = [chain.rectified_fraction(), chain.inside_spread, chain.atm_vol].map(percent);
        let cause = chain.cause.map(|cause| format!(" ({})", cause.as_str().replace('_', " "))).unwrap_or_default();
        writeln!(
            out,
            "{name:width$}  {date}  {quotes:7}  {rejected:8}  {rectified:>9}  {inside:>9}  {vol:>10}  {status}{cause}"
        )?;
    }
    if shown.len() < chains.len() {
        writeln!(out, "(the worst {}; the rest are in chains.arrow)", shown.len())?;
    }
    let statuses =
        Status::ALL.iter().map(|&status| (chains.iter().filter(|chain| chain.status == status).count(), status));
    let statuses: Vec<_> =
        statuses.filter(|tally| tally.0 > 0).map(|(number, status)| format!("{number} {status}")).collect();
    let folder = folder.to_string_lossy();
    let (surfaces, folder) = (count(chains.len(), "surface"), printable(&folder));
    writeln!(out, "\nwrote {surfaces} ({}) to {folder}; draw with: rectivol report {folder}", statuses.join(", "))
}
