//! `rectivol backtest`.

use std::io::{self, Write};

use anyhow::anyhow;

use super::{
    config::ConfigArgs,
    exit::{Exit, OrExit},
    input::Input,
    terminal,
};
use crate::{
    pipeline::Chains,
    study::backtest::{Backtest, Entrant, Fault, Plan, Protocol},
    surface::Model,
};

/// Compare models on your own history, by the paper's two protocols
///
/// Surfaces are scored on out-of-the-money quotes that they were not fitted to, by the paper's MAPE in volatility
/// and its roughness ∇Ŝ. Every model gets the same splits and the same corruption.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol backtest quotes.csv
  rectivol backtest history/ --model spline,network --protocol next-day --json
  rectivol backtest quotes.csv --model kernel,ks,2sks --corrupt 0,0.3 --budget 0.01")]
#[command(override_usage = "rectivol backtest [OPTIONS] <FILE>...")]
pub(super) struct Args {
    /// The models to compare, of spline, kernel, ks, 2sks and network; and smoothing, a robust smoothing spline
    #[arg(long, alias = "models", value_delimiter = ',', value_parser = model, default_value = "spline,smoothing,kernel,ks,2sks")]
    model: Vec<Entrant>,
    /// The protocols to run
    #[arg(long, value_delimiter = ',', default_value = "split,next-day")]
    protocol: Vec<Protocol>,
    /// Random splits of each chain
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..=1000))]
    splits: u64,
    /// Corrupt this share of the quotes that are fitted; several give a table each
    #[arg(long, value_name = "SHARE", value_delimiter = ',', value_parser = share, default_value = "0")]
    corrupt: Vec<f64>,
    /// What corruption does to a quote
    #[arg(long, default_value = "vol")]
    fault: Fault,
    /// The seed of the splits and the corruption
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    settings: ConfigArgs,
}

fn model(name: &str) -> Result<Entrant, &'static str> {
    let models = Model::ALL.iter().filter(|&&model| model != Model::Other).map(|&model| Entrant::Model(model));
    let found = models.chain([Entrant::Smoothing]).find(|entrant| entrant.as_str().eq_ignore_ascii_case(name));
    found.ok_or("it must be spline, smoothing, kernel, ks, 2sks or network")
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("it must be from 0 to 1, such as 0.3 for 30%")
}

fn distinct<T: PartialEq>(values: Vec<T>) -> Vec<T> {
    values.into_iter().fold(Vec::new(), |mut kept, value| {
        if !kept.contains(&value) {
            kept.push(value);
        }
        kept
    })
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let config = args.settings.load()?;
    let history = args.input.history(&|underlying| config.calendar(underlying))?;
    let (protocols, splits, fault, seed) = (distinct(args.protocol), args.splits, args.fault, args.seed);
    let wants_next_day = protocols.contains(&Protocol::NextDay);
    let plan =
        Plan { models: distinct(args.model), protocols, splits, corruption: distinct(args.corrupt), fault, seed };

    let bar = terminal::progress(history.chains() as u64 * plan.fits_per_chain(), "fitting");
    let pool = rayon::ThreadPoolBuilder::new().num_threads(config.threads.get()).build()?;
    let ticks = bar.clone();
    let mut backtest = Backtest::new(plan, config.rules.clone(), move |fits| ticks.inc(fits));
    let mut chains = Chains::new(config.rules.clone());
    for record in history.records() {
        for chain in chains.push(record?) {
            pool.install(|| backtest.push(chain));
        }
    }
    let report = pool.install(|| {
        chains.finish().into_iter().for_each(|chain| backtest.push(chain));
        backtest.finish()
    });
    bar.finish_and_clear();

    if report.chains == 0 {
        let error = anyhow!("no chain has enough sound quotes to score; `rectivol fit` shows what is wrong with each");
        return Err(error).or_exit(Exit::Input);
    }
    if wants_next_day && report.rows.iter().all(|row| row.protocol != Protocol::NextDay) {
        let lack = "the next-day protocol needs one underlying on two trading days running";
        if report.rows.is_empty() {
            return Err(anyhow!("{lack}; add days, or use --protocol split")).or_exit(Exit::Input);
        }
        terminal::note(format_args!("note: {lack}, so it was left out"));
    }
    let text = if args.json { serde_json::to_string_pretty(&report)? + "\n" } else { report.to_string() };
    Ok(io::stdout().write_all(text.as_bytes())?)
}
