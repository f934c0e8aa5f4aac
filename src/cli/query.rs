//! `rectivol query`.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    path::PathBuf,
};

use jiff::civil::Date;
use rayon::prelude::*;

use super::{
    exit::{Exit, OrExit},
    terminal::{self, count, printable},
};
use crate::{
    files::{self, Folder, Point, ReadOptions, csv_text},
    surface::{Status, Surface, Valuation},
};

/// Points are valued this many at a time, so that any number of them fits in memory.
const CHUNK: usize = 1 << 18;

/// Value contracts on fitted surfaces, as CSV on standard output
///
/// Each row of the points file is printed in order, with forward, discount, years, implied_vol,
/// price and status added. The price is in the contract's own exercise style. Values are empty
/// where there is no answer.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol query fit --points book.csv
  rectivol query fit --points tomorrow.csv --next-day > marks.csv")]
pub(super) struct Args {
    /// A folder written by fit or demo
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Rows of quote_date,underlying,root,expiration,strike,option_type[,underlying_price], or any file that fit
    /// reads; - for standard input
    #[arg(long, value_name = "FILE")]
    points: PathBuf,
    /// Use the latest surface before each row's date, rolled to that date and the row's underlying price
    #[arg(long)]
    next_day: bool,
    #[command(flatten)]
    options: ReadOptions,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let folder = Folder::open(&args.folder).or_exit(Exit::Input)?;
    let mut query = Query { folder: &folder, next_day: args.next_day, with_spots: None, tally: Tally::default() };
    let (mut points, mut has_spots) = (Vec::new(), false);
    let mut say = |line: &str| terminal::note(printable(line));
    files::read_points(&args.points, &args.options, &mut say, &mut |point, with_spot| {
        has_spots |= with_spot;
        points.push(point);
        if points.len() < CHUNK { Ok(()) } else { query.print(&std::mem::take(&mut points), has_spots) }
    })
    .or_exit(Exit::Input)?;
    query.print(&points, has_spots)?;

    let Tally { without_surface, stale } = query.tally;
    if let Some((first, number)) = without_surface {
        let (when, hint) = match (args.next_day, folder.before(first.underlying, first.quote_date)) {
            (true, _) => ("before", ""),
            (false, Some(_)) => ("on", "; --next-day rolls an earlier one"),
            (false, None) => ("on", ""),
        };
        let (points, name, date) = (count(number, "point"), first.underlying, first.quote_date);
        say(&format!("warning: {points} had no surface, such as {name} {when} {date}{hint}"));
    }
    if stale > 0 {
        say(&format!("warning: {} used a surface past the day it is valid for", count(stale, "point")));
    }
    Ok(())
}

struct Query<'a> {
    folder: &'a Folder,
    next_day: bool,
    /// Whether the output has underlying prices; `None` until its header is printed.
    with_spots: Option<bool>,
    tally: Tally,
}

#[derive(Default)]
struct Tally {
    /// The first such point, and how many there were.
    without_surface: Option<(Point, usize)>,
    stale: usize,
}

#[derive(Clone, Copy)]
struct Answer {
    valuation: Option<Valuation>,
    status: Status,
    is_stale: bool,
}

/// The date and the bits of the spot to roll to, if the surface is rolled.
type Roll = Option<(Date, Option<u64>)>;

impl Query<'_> {
    fn print(&mut self, points: &[Option<Point>], has_spots: bool) -> anyhow::Result<()> {
        let answers = self.answers(points).or_exit(Exit::Input)?;
        let mut out = io::stdout().lock();
        if self.with_spots.is_none() {
            let spot = if has_spots { "underlying_price," } else { "" };
            let added = "forward,discount,years,implied_vol,price,status";
            writeln!(out, "quote_date,underlying,root,expiration,strike,option_type,{spot}{added}")?;
        }
        let with_spots = *self.with_spots.get_or_insert(has_spots);
        let blocks = points.par_chunks(4096).zip(answers.par_chunks(4096));
        let blocks: Vec<_> = blocks.map(|(points, answers)| lines(points, answers, with_spots)).collect();
        for block in blocks {
            out.write_all(&block?)?;
        }
        Ok(out.flush()?)
    }

    /// Reads each surface once, and rolls it once for each date and spot.
    fn answers(&mut self, points: &[Option<Point>]) -> anyhow::Result<Vec<Option<Answer>>> {
        let mut groups: BTreeMap<usize, BTreeMap<Roll, Vec<_>>> = BTreeMap::new();
        for (row, point) in points.iter().enumerate().filter_map(|(row, point)| Some((row, point.as_ref()?))) {
            let find = if self.next_day { Folder::before } else { Folder::on };
            let Some(place) = find(self.folder, point.underlying, point.quote_date) else {
                self.tally.without_surface.get_or_insert((*point, 0)).1 += 1;
                continue;
            };
            let roll = self.next_day.then_some((point.quote_date, point.underlying_price.map(f64::to_bits)));
            groups.entry(place).or_default().entry(roll).or_default().push((row, point));
        }
        let folder = self.folder;
        let found = groups.par_iter().map(|(&place, rolls)| {
            let surface = folder.surface(place)?;
            Ok(rolls.par_iter().flat_map_iter(|(&roll, rows)| answer(&surface, roll, rows)).collect())
        });
        let mut answers = vec![None; points.len()];
        for (row, answer) in found.collect::<anyhow::Result<Vec<Vec<_>>>>()?.into_iter().flatten() {
            self.tally.stale += usize::from(answer.is_stale);
            answers[row] = Some(answer);
        }
        Ok(answers)
    }
}

fn answer(published: &Surface, roll: Roll, rows: &[(usize, &Point)]) -> Vec<(usize, Answer)> {
    let rolled = roll.map(|(date, spot)| published.roll(date, spot.map(f64::from_bits)));
    let surface = rolled.as_ref().map_or(Some(published), Option::as_ref);
    let is_late = roll.is_some_and(|(date, _)| date > published.valid_for);
    let answers = rows.par_iter().map(|(row, point)| {
        let valuation = surface.and_then(|surface| surface.value(&point.listed_on(surface)));
        (*row, Answer { valuation, status: published.status, is_stale: is_late && valuation.is_some() })
    });
    answers.collect()
}

fn lines(points: &[Option<Point>], answers: &[Option<Answer>], with_spots: bool) -> anyhow::Result<Vec<u8>> {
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
        let values = answer.and_then(|answer| answer.valuation).map_or([None; 5], |value| {
            [value.forward, value.discount, value.years, value.implied_vol, value.price].map(Some)
        });
        out.serialize((names, &spot[..usize::from(with_spots)], values, answer.map(|answer| answer.status.as_str())))?;
    }
    Ok(out.into_inner()?)
}
