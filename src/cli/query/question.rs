//! Finding, rolling and refreshing the surface that answers each point.

use std::{borrow::Cow, collections::BTreeMap, path::PathBuf};

use jiff::{Timestamp, civil::Date};
use rayon::prelude::*;

use super::{
    points::{Prices, contract},
    updates::Updates,
};
use crate::{
    cli::exit::{Exit, OrExit},
    files::{self, Folder, Point, ReadOptions, count},
    market::Symbol,
    surface::{Status, Surface, Valuation},
};

/// Points are valued this many at a time, so that any number of them fits in memory.
const CHUNK: usize = 1 << 18;

/// Surfaces, each known by its place.
pub(in crate::cli) trait Surfaces: Sync {
    /// The place of the surface of `date`.
    fn on(&self, underlying: Symbol, date: Date) -> Option<usize>;
    /// The place of the latest surface before `date`.
    fn before(&self, underlying: Symbol, date: Date) -> Option<usize>;
    fn surface(&self, place: usize) -> anyhow::Result<Surface>;
}

impl Surfaces for Folder {
    fn on(&self, underlying: Symbol, date: Date) -> Option<usize> {
        self.on(underlying, date)
    }

    fn before(&self, underlying: Symbol, date: Date) -> Option<usize> {
        self.before(underlying, date)
    }

    fn surface(&self, place: usize) -> anyhow::Result<Surface> {
        self.surface(place)
    }
}

#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub(in crate::cli) struct Question {
    /// Rows of quote_date,underlying,root,expiration,strike,option_type[,underlying_price], with quote_time in place
    /// of quote_date to value at an instant; or any file that fit reads; - for standard input
    #[arg(long, value_name = "FILE")]
    points: PathBuf,
    /// Use the latest surface before each row's date, rolled to the row's time and underlying price
    #[arg(long)]
    next_day: bool,
    /// Quotes of the later day, in any layout, that bring the rolled surface up to date; ten near the money are enough
    #[arg(long, value_name = "FILE", requires = "next_day")]
    refresh: Option<PathBuf>,
    #[command(flatten)]
    pub options: ReadOptions,
}

#[derive(Debug, Clone, Copy)]
pub(in crate::cli) struct Answer {
    pub valuation: Option<Valuation>,
    pub status: Status,
    doubt: Option<Doubt>,
}

/// Which of the optional columns the points have. The first points settle it for all.
#[derive(Debug, Clone, Copy)]
pub(in crate::cli) struct Columns {
    pub underlying_price: bool,
    pub quote_time: bool,
}

/// How an answer falls short of what was asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Doubt {
    Stale,
    Early,
    IndexLevel,
    NotRefreshed,
}

impl Doubt {
    fn warning(self) -> &'static str {
        match self {
            Self::Stale => "used a surface past the day it is valid for",
            Self::Early => {
                "came before the time of the day's surface, which was used as it is; --next-day rolls the day before's"
            }
            Self::IndexLevel => {
                "gave one underlying price for all expiries, so the futures were left where they were; give each expiry's own future"
            }
            Self::NotRefreshed => {
                "had no refresh, which needs sound quotes of that name and day, no later than the point, and an underlying price"
            }
        }
    }
}

type Sink<'a> = dyn FnMut(&[Option<Point>], &[Option<Answer>], Columns) -> anyhow::Result<()> + 'a;

#[derive(Default)]
struct Tally {
    /// The first such point, and how many there were.
    without_surface: Option<(Point, usize)>,
    doubts: BTreeMap<Doubt, usize>,
}

/// Points, each with its row.
type Rows<'a> = Vec<(usize, &'a Point)>;

impl Question {
    /// Hands `sink` the points and their answers, in order, at least once. `say` gets notes and warnings.
    pub fn answer(
        &self,
        surfaces: &dyn Surfaces,
        say: &mut dyn FnMut(&str),
        sink: &mut Sink<'_>,
    ) -> anyhow::Result<()> {
        let updates = self.refresh.as_ref().map(|path| Updates::read(path, &self.options, say));
        let updates = updates.transpose().or_exit(Exit::Input)?;
        let (mut tally, mut columns) = (Tally::default(), None);
        let mut pass_on = |points: &[Option<Point>], underlying_price| {
            let quote_time = points.iter().flatten().any(|point| point.quote_time.is_some());
            let answers = self.answers(surfaces, updates.as_ref(), points, &mut tally).or_exit(Exit::Input)?;
            sink(points, &answers, *columns.get_or_insert(Columns { underlying_price, quote_time }))
        };
        let (mut points, mut has_spots) = (Vec::new(), false);
        files::read_points(&self.points, &self.options, say, &mut |point, with_spot| {
            has_spots |= with_spot;
            points.push(point);
            if points.len() < CHUNK { Ok(()) } else { pass_on(&std::mem::take(&mut points), has_spots) }
        })
        .or_exit(Exit::Input)?;
        pass_on(&points, has_spots)?;

        updates.iter().for_each(|updates| say(&updates.summary()));
        if let Some((first, number)) = tally.without_surface {
            let (when, hint) = match (self.next_day, surfaces.before(first.underlying, first.quote_date)) {
                (true, _) => ("before", ""),
                (false, Some(_)) => ("on", "; --next-day rolls an earlier one"),
                (false, None) => ("on", ""),
            };
            let (points, name, date) = (count(number, "point"), first.underlying, first.quote_date);
            say(&format!("warning: {points} had no surface, such as {name} {when} {date}{hint}"));
        }
        for (doubt, number) in tally.doubts {
            say(&format!("warning: {} {}", count(number, "point"), doubt.warning()));
        }
        Ok(())
    }

    /// Reads each surface once.
    fn answers(
        &self,
        surfaces: &dyn Surfaces,
        updates: Option<&Updates>,
        points: &[Option<Point>],
        tally: &mut Tally,
    ) -> anyhow::Result<Vec<Option<Answer>>> {
        let mut groups: BTreeMap<usize, BTreeMap<_, Rows<'_>>> = BTreeMap::new();
        for (row, point) in points.iter().enumerate().filter_map(|(row, point)| Some((row, point.as_ref()?))) {
            let find = if self.next_day { Surfaces::before } else { Surfaces::on };
            let Some(place) = find(surfaces, point.underlying, point.quote_date) else {
                tally.without_surface.get_or_insert((*point, 0)).1 += 1;
                continue;
            };
            groups
                .entry(place)
                .or_default()
                .entry((point.quote_date, point.quote_time))
                .or_default()
                .push((row, point));
        }
        let found = groups.par_iter().map(|(&place, times)| {
            let surface = surfaces.surface(place)?;
            Ok(times.par_iter().flat_map_iter(|(&when, rows)| answer(&surface, when, updates, rows)).collect())
        });
        let mut answers = vec![None; points.len()];
        for (row, answer) in found.collect::<anyhow::Result<Vec<Vec<_>>>>()?.into_iter().flatten() {
            if let Some(doubt) = answer.doubt.filter(|_| answer.valuation.is_some()) {
                *tally.doubts.entry(doubt).or_default() += 1;
            }
            answers[row] = Some(answer);
        }
        Ok(answers)
    }
}

/// Answers the points of one surface and time, rolling it once for each spot.
fn answer(
    published: &Surface,
    (date, time): (Date, Option<Timestamp>),
    updates: Option<&Updates>,
    rows: &Rows<'_>,
) -> Vec<(usize, Answer)> {
    let at = time.unwrap_or_else(|| published.close_on(date));
    let is_rolled = date > published.quote_date || at > published.as_of;
    let rows: Vec<_> =
        rows.iter().map(|&(row, point)| (row, contract(published, point), point.underlying_price)).collect();
    let prices = Prices::of(published, rows.iter().filter_map(|row| Some((row.1.expiration, row.2?))));
    let mut by_spot: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (row, contract, price) in rows {
        let spot = price.filter(|_| is_rolled).and_then(|price| prices.spot(published, &contract, price));
        by_spot.entry(spot.map(f64::to_bits)).or_default().push((row, contract));
    }
    let update = updates.and_then(|updates| updates.until(published, date, time));
    let answers = by_spot.par_iter().flat_map_iter(|(spot, rows)| {
        let spot = spot.map(f64::from_bits);
        let refreshed = update.as_ref().and_then(|update| update.apply(published, at, spot));
        let doubts = [
            (Doubt::Stale, date > published.valid_for),
            (Doubt::Early, at < published.as_of),
            (Doubt::NotRefreshed, updates.is_some() && refreshed.is_none()),
            (Doubt::IndexLevel, is_rolled && prices == Prices::IndexLevel),
        ];
        let doubt = doubts.into_iter().find_map(|(doubt, applies)| applies.then_some(doubt));
        let surface = match is_rolled {
            true => refreshed.or_else(|| published.roll_to(at, spot)).map(Cow::Owned),
            false => Some(Cow::Borrowed(published)),
        };
        let answers = rows.par_iter().map(|(row, contract)| {
            let valuation = surface.as_ref().and_then(|surface| surface.value(contract));
            (*row, Answer { valuation, status: published.status, doubt })
        });
        answers.collect::<Vec<_>>()
    });
    answers.collect()
}
