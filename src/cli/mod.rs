//! Arguments and printing.

mod backtest;
mod demo;
mod feed;
mod fit;
mod query;
mod report;
mod reproduce;
mod run;
mod tail;

use std::process::ExitCode;

use clap::Parser;

#[derive(Debug, Parser)]
#[command(name = "rectivol", version, about)]
enum Command {
    Demo(demo::Args),
    Run(run::Args),
    Feed(feed::Args),
    Tail(tail::Args),
    Fit(fit::Args),
    Query(query::Args),
    Backtest(backtest::Args),
    Reproduce(reproduce::Args),
    Report(report::Args),
}

/// Runs the command line.
pub fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Demo(args) => demo::run(args),
        Command::Run(args) => run::run(args),
        Command::Feed(args) => feed::run(args),
        Command::Tail(args) => tail::run(args),
        Command::Fit(args) => fit::run(args),
        Command::Query(args) => query::run(args),
        Command::Backtest(args) => backtest::run(args),
        Command::Reproduce(args) => reproduce::run(args),
        Command::Report(args) => report::run(args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
