//! Users' files in, the output folder and the report out.
//!
//! Every file in `layouts/` and `containers/` holds the same made-up chain: XYZ on 2014-03-03, spot
//! 100, no carry, priced by Black's formula at the volatility [`true_vol`], three cents either side.

#![cfg(feature = "cli")]

mod containers;
mod folder;
mod layouts;
mod markets;
mod package;
mod query;
mod replies;
mod report;
mod saved;

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    sync::Arc,
};

use clap::Parser;
use rectivol::{
    files::{self, ReadOptions},
    market::{Contract, OptionType, Price, Quote, QuoteTime},
};
use tempfile::TempDir;

const CLEAN: &str = include_str!("layouts/rectivol.csv");

fn true_vol(strike: f64) -> f64 {
    let k = (strike / 100.0).ln();
    0.25 - 0.2 * k + 0.4 * k * k
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/files").join(name)
}

/// The chain, read without the code under test.
fn expected() -> Vec<Quote> {
    let quote = |line: &str| {
        let cells: Vec<_> = line.split(',').collect();
        let (name, number) = (cells[1].parse().unwrap(), |column: usize| cells[column].parse::<f64>().ok());
        let option_type = if cells[5] == "C" { OptionType::Call } else { OptionType::Put };
        let contract =
            Contract { root: name, expiration: cells[3].parse().unwrap(), strike: number(4).unwrap(), option_type };
        let price = Price::Market { bid: number(6), ask: number(7) };
        let mut quote = Quote::new(name, QuoteTime::Close(cells[0].parse().unwrap()), contract, price);
        quote.underlying_price = number(8);
        quote
    };
    CLEAN.lines().skip(1).map(quote).collect()
}

/// The chain's rows as they would be on another day.
fn on_day(date: &str) -> String {
    CLEAN.replace("2014-03-03", date)
}

/// The quotes of a file and what was said about it, or the error.
fn read(path: &Path, flags: &[&str]) -> Result<(Vec<Quote>, String), String> {
    #[derive(Parser)]
    struct Flags {
        #[command(flatten)]
        options: ReadOptions,
    }
    let options = Flags::parse_from(["test"].iter().chain(flags)).options;
    let (mut quotes, mut said) = (Vec::new(), String::new());
    files::read_quotes(&[path.into()], &options, &|_| Arc::default(), &mut |line| said += line, &mut |quote| {
        quotes.push(quote);
        Ok(())
    })
    .map_err(|error| format!("{error:#}"))?;
    Ok((quotes, said))
}

fn read_bytes(bytes: impl AsRef<[u8]>, flags: &[&str]) -> Result<(Vec<Quote>, String), String> {
    read(&Desk::new().put("quotes.csv", bytes), flags)
}

#[track_caller]
fn assert_says(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

/// An empty folder in which to run the program.
struct Desk(TempDir);

struct Run {
    code: Option<i32>,
    out: String,
    err: String,
}

impl Desk {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn put(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }

    fn get(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_rectivol"));
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command
    }

    fn try_run(&self, line: &str) -> Run {
        let output = self.command(line).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Run { code: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }

    #[track_caller]
    fn run(&self, line: &str) -> Run {
        let run = self.try_run(line);
        assert_eq!(run.code, Some(0), "rectivol {line}: {}", run.err);
        run
    }

    /// With `quotes` fitted into the folder `fit`.
    fn fitted(quotes: &str) -> Self {
        let desk = Self::new();
        desk.put("quotes.csv", quotes);
        desk.run("fit quotes.csv --out fit");
        desk
    }
}

/// One column of a CSV text that has no quoted commas.
fn column(csv: &str, name: &str) -> Vec<String> {
    let index = csv.lines().next().unwrap().split(',').position(|title| title == name).unwrap();
    csv.lines().skip(1).map(|line| line.split(',').nth(index).unwrap().to_owned()).collect()
}

fn numbers(csv: &str, name: &str) -> Vec<f64> {
    column(csv, name).iter().map(|cell| cell.parse().unwrap()).collect()
}
