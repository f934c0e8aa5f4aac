//! `rectivol query`.

mod points;
mod question;
mod updates;

use std::{
    io::{self, Write},
    path::PathBuf,
};

use rayon::prelude::*;

pub(super) use question::{Answer, Columns, Question, Surfaces};

use super::{
    exit::{Exit, OrExit},
    terminal::{self, printable},
};
use crate::files::{Folder, Point, csv_text};

/// Value contracts on fitted surfaces, as CSV on standard output
///
/// Each row of the points file is printed in order, with forward, discount, years, implied_vol,
/// price, status and band added. The price is in the contract's own exercise style. The band is
/// half the range of volatility meant to hold nine in ten sound mid quotes, at the time asked for.
/// Values are empty where there is no answer.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol query fit --points book.csv
  rectivol query fit --points tomorrow.csv --next-day > marks.csv
  rectivol query fit --points tomorrow.csv --next-day --refresh ten-quotes.csv")]
pub(super) struct Args {
    /// A folder written by fit or demo
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    #[command(flatten)]
    question: Question,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let folder: &dyn Surfaces = &Folder::open(&args.folder).or_exit(Exit::Input)?;
    let mut has_header = false;
    args.question.answer(folder, &mut |line| terminal::note(printable(line)), &mut |points, answers, columns| {
        let mut out = io::stdout().lock();
        if !std::mem::replace(&mut has_header, true) {
            let time = if columns.quote_time { "quote_time," } else { "" };
            let spot = if columns.underlying_price { "underlying_price," } else { "" };
            let added = "forward,discount,years,implied_vol,price,status,band";
            writeln!(out, "quote_date,underlying,root,expiration,strike,option_type,{spot}{time}{added}")?;
        }
        let blocks = points.par_chunks(4096).zip(answers.par_chunks(4096));
        for block in blocks.map(|(points, answers)| lines(points, answers, columns)).collect::<Vec<_>>() {
            out.write_all(&block?)?;
        }
        Ok(out.flush()?)
    })
}

fn lines(points: &[Option<Point>], answers: &[Option<Answer>], columns: Columns) -> anyhow::Result<Vec<u8>> {
    let mut out = csv::WriterBuilder::new().has_headers(false).from_writer(Vec::new());
    let finite = |number: &f64| number.is_finite();
    for (point, answer) in points.iter().zip(answers) {
        let contract = point.as_ref().map(|point| &point.contract);
        let names = (
            point.map(|point| point.quote_date),
            point.as_ref().map(|point| csv_text(point.underlying.as_str())),
            contract.map(|contract| csv_text(contract.root.as_str())),
            contract.map(|contract| contract.expiration),
            contract.map(|contract| contract.strike).filter(finite),
            contract.map(|contract| contract.option_type.as_str()),
        );
        let spot = [point.and_then(|point| point.underlying_price).filter(finite)];
        let time = [point.and_then(|point| point.quote_time)];
        let valuation = answer.and_then(|answer| answer.valuation);
        let values = valuation.map_or([None; 5], |value| {
            [value.forward, value.discount, value.years, value.implied_vol, value.price].map(Some)
        });
        out.serialize((
            names,
            &spot[..usize::from(columns.underlying_price)],
            &time[..usize::from(columns.quote_time)],
            values,
            answer.map(|answer| answer.status.as_str()),
            valuation.map(|value| value.band),
        ))?;
    }
    Ok(out.into_inner()?)
}
