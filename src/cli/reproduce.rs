//! `rectivol reproduce`.

use std::{
    fs,
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, anyhow};
use clap::ValueEnum;
use flate2::read::MultiGzDecoder;

use super::{
    config::{Config, ConfigArgs},
    exit::{Exit, OrExit},
    input::Input,
    terminal::{self, count, printable},
};
use crate::{
    market::Chain,
    pipeline::Chains,
    study::reproduce::{self, Experiment, Findings, ReferencePoint, Trials},
};

/// Run the paper's experiments, and print its figures beside ours
///
/// The mean, LAD, sensitivity and cost experiments need no data. Given the DAX chains as FILE and their reference
/// surfaces, the deep-learning table is run too; only it reads the settings. For the kernel tables, use `backtest`.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol reproduce
  rectivol reproduce --only mean,lad --trials 20 --json
  rectivol reproduce dax-2001.csv.gz --reference dax-2001-reference-surface.csv.gz --only network")]
pub(super) struct Args {
    /// The folder for the SVG figures
    #[arg(long, short, value_name = "DIR", default_value = "reproduction")]
    out: PathBuf,
    /// Run these experiments alone
    #[arg(long, value_name = "EXPERIMENT", value_delimiter = ',')]
    only: Vec<Experiment>,
    /// Random trials behind each figure of the simulated experiments
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u64).range(1..=100_000))]
    trials: u64,
    /// The seed of every experiment
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The true surfaces of the chains in FILE: CSV, plain or gzipped, with quote_date, strike, years and implied_vol
    #[arg(long, value_name = "CSV", requires = "files")]
    reference: Option<PathBuf>,
    /// Trials of each network on each day, with their own starting weights and corruption
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=1000))]
    network_trials: u64,
    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    settings: ConfigArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let config = args.settings.load()?;
    let mut data = read_data(&args, &config)?;
    fs::create_dir_all(&args.out).with_context(|| format!("cannot make the folder {}", args.out.display()))?;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(config.threads.get()).build()?;
    let trials = Trials { count: args.trials, seed: args.seed };

    let (mut tables, mut figures) = (Vec::new(), 0_usize);
    for experiment in Experiment::value_variants().iter().filter(|one| args.only.is_empty() || args.only.contains(one))
    {
        let bar = match experiment {
            Experiment::Network => terminal::progress(1, "training"),
            _ => terminal::spinner("running experiment"),
        };
        let Findings { tables: found, figure } = match experiment {
            Experiment::Mean => pool.install(|| trials.mean())?,
            Experiment::Lad => pool.install(|| trials.regression())?,
            Experiment::Sensitivity => pool.install(|| trials.sensitivity())?,
            Experiment::Cost => pool.install(|| trials.cost())?,
            Experiment::Network => {
                let Some((chains, points)) = data.take() else { continue };
                let profile = chains
                    .first()
                    .map_or(&config.rules.default_profile, |chain| config.rules.profile(chain.underlying));
                let trials = Trials { count: args.network_trials, ..trials };
                let tick = |total| {
                    bar.set_length(total);
                    bar.inc(1);
                };
                pool.install(|| reproduce::network(chains, &points, profile, trials, tick)).or_exit(Exit::Input)?
            }
        };
        bar.finish_and_clear();
        let path = args.out.join(figure.name).with_extension("svg");
        fs::write(&path, figure.to_svg()?).with_context(|| format!("cannot write {}", path.display()))?;
        figures += 1;
        for table in found.iter().filter(|_| !args.json) {
            writeln!(io::stdout(), "{}\n{table}", table.title)?;
        }
        tables.extend(found);
    }
    if args.json {
        let (trials, network_trials, seed) = (args.trials, args.network_trials, args.seed);
        let report = serde_json::json!({
            "version": 1, "trials": trials, "network_trials": network_trials, "seed": seed, "tables": tables,
        });
        writeln!(io::stdout(), "{report:#}")?;
    }
    terminal::note(printable(&format!("wrote {} to {}", count(figures, "figure"), args.out.display())));
    Ok(())
}

/// The chains and their true surfaces, if they were given. They are read first, so that a mistake shows at once.
fn read_data(args: &Args, config: &Config) -> anyhow::Result<Option<(Vec<Chain>, Vec<ReferencePoint>)>> {
    let Some(reference) = &args.reference else {
        if args.input.is_empty() && !args.only.contains(&Experiment::Network) {
            return Ok(None);
        }
        let error = anyhow!(
            "the network experiment needs both the chains, as FILE, and their true surfaces, as --reference CSV"
        );
        return Err(error).or_exit(Exit::Usage);
    };
    let points = read_reference(reference)
        .with_context(|| format!("cannot read {} as quote_date,strike,years,implied_vol", reference.display()))
        .or_exit(Exit::Input)?;
    let history = args.input.history(&|underlying| config.calendar(underlying))?;
    let (mut grouping, mut chains) = (Chains::new(config.rules.clone()), Vec::new());
    for record in history.records() {
        chains.extend(grouping.push(record?));
    }
    chains.extend(grouping.finish());
    Ok(Some((chains, points)))
}

fn read_reference(path: &Path) -> anyhow::Result<Vec<ReferencePoint>> {
    let bytes = fs::read(path)?;
    let gzipped = bytes.starts_with(&[0x1f, 0x8b]);
    let text: Box<dyn Read> = if gzipped { Box::new(MultiGzDecoder::new(&bytes[..])) } else { Box::new(&bytes[..]) };
    Ok(csv::Reader::from_reader(text).into_deserialize().collect::<Result<_, _>>()?)
}
