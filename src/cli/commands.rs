//! The list of commands.

use std::process::ExitCode;

use clap::Parser;

use super::{backfill, backtest, completions, demo, exit, feed, fit, orders, query, report, reproduce, run, tail};

const EXAMPLES: &str = "\
Examples:
  rectivol demo                       the whole system on a simulated market
  rectivol fit quotes.csv --out fit   surfaces and flags from a file, with no broker
  rectivol report fit                 draw them";

#[derive(Debug, Parser)]
#[command(name = "rectivol", version, about, max_term_width = 110)]
#[command(after_help = format!("{EXAMPLES}\n\n{}", exit::CODES))]
pub(super) enum Command {
    Demo(demo::Args),
    Run(run::Args),
    Feed(feed::Args),
    Tail(tail::Args),
    Backfill(backfill::Args),
    Refit(orders::RefitArgs),
    Retire(orders::RetireArgs),
    Fit(fit::Args),
    Query(query::Args),
    Backtest(backtest::Args),
    Reproduce(reproduce::Args),
    Report(report::Args),
    Completions(completions::Args),
}

/// Runs the command line.
pub fn main() -> ExitCode {
    exit::hush_expected_panics();
    exit::conclude(match Command::parse() {
        Command::Demo(args) => demo::run(args),
        Command::Run(args) => run::run(args),
        Command::Feed(args) => feed::run(args),
        Command::Tail(args) => tail::run(args),
        Command::Backfill(args) => backfill::run(args),
        Command::Refit(args) => orders::refit(args),
        Command::Retire(args) => orders::retire(args),
        Command::Fit(args) => fit::run(args),
        Command::Query(args) => query::run(args),
        Command::Backtest(args) => backtest::run(args),
        Command::Reproduce(args) => reproduce::run(args),
        Command::Report(args) => report::run(args),
        Command::Completions(args) => completions::run(args),
    })
}
