//! What an output folder holds, in memory.

use std::{
    path::Path,
    sync::atomic::{AtomicBool, Ordering},
};

use anyhow::{Context, anyhow, bail, ensure};
use clap::ValueEnum;
use jiff::civil::Date;

use super::{Batches, Call, Notes, answers, noted};
use crate::{
    cli::{
        fit::Fitting,
        query::{Question, Surfaces},
    },
    files::{self, Export, Folder, FolderWriter, Places, Summary},
    fit::Flag,
    market::{Quote, Symbol},
    pipeline::Ledger,
    surface::Surface,
    wire,
};

/// Fitted chains, known by their place in the order in which they came.
#[derive(Default)]
pub struct Fits {
    chains: Vec<Fitted>,
    places: Places,
    ledger: Option<Ledger>,
}

struct Fitted {
    surface: Surface,
    flags: Vec<Flag>,
    quotes: Vec<Quote>,
}

impl Fits {
    /// `rectivol fit`, from the contents of a `--state` file. Setting `stop` makes it fail at the next chain.
    pub fn fit(call: Call, state: Option<&[u8]>, stop: &AtomicBool) -> anyhow::Result<(Self, Notes)> {
        let fitting = call.parse(|fitting: &mut Fitting| &mut fitting.input.options)?;
        let ledger = state.map(Ledger::from_bytes).transpose().context("the state cannot be used")?;
        noted(|say| {
            let add = |fits: &mut Self, surface: &Surface, flags: &[Flag], quotes: &[Quote]| {
                ensure!(!stop.load(Ordering::Relaxed), "interrupted");
                fits.push(Fitted { surface: surface.clone(), flags: flags.to_vec(), quotes: quotes.to_vec() });
                Ok(())
            };
            let (ledger, fits) = fitting.run(ledger.unwrap_or_default(), say, || Ok(Self::default()), add)?;
            Ok(Self { ledger: Some(ledger), ..fits })
        })
    }

    /// Reads every chain that stands in an output folder.
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let (folder, mut fits) = (Folder::open(path)?, Self::default());
        let mut places: Vec<_> = folder.chains().map(|(place, _)| place).collect();
        places.sort_unstable();
        for at in places {
            fits.push(Fitted { surface: folder.surface(at)?, flags: folder.flags(at)?, quotes: folder.quotes(at)? });
        }
        Ok(fits)
    }

    /// Writes an output folder, with the copies that `--format` would name.
    pub fn save(&self, path: &Path, formats: &[String]) -> anyhow::Result<()> {
        let export =
            |name: &String| Export::from_str(name, true).map_err(|_| anyhow!("{name:?} is not csv or parquet"));
        let mut folder = FolderWriter::create(path, &formats.iter().map(export).collect::<Result<Vec<_>, _>>()?)?;
        self.chains.iter().try_for_each(|chain| folder.add(&chain.surface, &chain.flags, &chain.quotes))?;
        folder.finish().map(drop)
    }

    /// The contents of the `--state` file, unless this came from a folder.
    pub fn state(&self) -> Option<Vec<u8>> {
        self.ledger.as_ref().map(Ledger::to_bytes)
    }

    /// The folder's table of this name: whole, or of the chain at `place`.
    pub fn table(&self, name: &str, place: Option<usize>) -> anyhow::Result<Batches> {
        let chains = place.map_or(Some(&self.chains[..]), |at| self.chains.get(at..=at)).context("no such chain")?;
        let chains = chains.iter();
        Ok(match name {
            "chains" => {
                files::summary_batch(&chains.map(|chain| Summary::of(&chain.surface)).collect::<Vec<_>>())?.into()
            }
            "surfaces" => Batches {
                schema: wire::surface_schema(),
                batches: chains.map(|chain| wire::surface_batch(&chain.surface)).collect(),
            },
            "flags" => Batches {
                schema: wire::flag_schema(),
                batches: chains.map(|chain| wire::flag_batch(&chain.surface, &chain.flags)).collect(),
            },
            "quotes" => Batches {
                schema: files::quote_batch(Date::ZERO, &[])?.schema(),
                batches: (chains.map(|chain| files::quote_batch(chain.surface.quote_date, &chain.quotes)))
                    .collect::<Result<_, _>>()?,
            },
            _ => bail!("there is no table {name:?}"),
        })
    }

    /// An underlying's surface of `date`, or else its latest, with its place.
    pub fn find(&self, underlying: &str, date: Option<&str>) -> anyhow::Result<Option<(usize, &Surface)>> {
        let underlying = underlying.parse()?;
        let place = match date {
            Some(date) => self.on(underlying, date.parse().with_context(|| format!("{date:?} is not a date"))?),
            None => self.before(underlying, Date::MAX),
        };
        Ok(place.map(|place| (place, &self.chains[place].surface)))
    }

    /// `rectivol query`.
    pub fn query(&self, call: Call) -> anyhow::Result<(Batches, Notes)> {
        let question = call.parse(|question: &mut Question| &mut question.options)?;
        noted(|say| {
            let mut batches = Vec::new();
            question.answer(self, say, &mut |points, answers, columns| {
                batches.push(answers::table(points, answers, columns)?);
                Ok(())
            })?;
            Ok(Batches { schema: batches.first().context("there are no points")?.schema(), batches })
        })
    }

    fn push(&mut self, chain: Fitted) {
        self.places.insert(chain.surface.underlying, chain.surface.quote_date, self.chains.len());
        self.chains.push(chain);
    }
}

impl Surfaces for Fits {
    fn on(&self, underlying: Symbol, date: Date) -> Option<usize> {
        self.places.on(underlying, date)
    }

    fn before(&self, underlying: Symbol, date: Date) -> Option<usize> {
        self.places.before(underlying, date)
    }

    fn surface(&self, place: usize) -> anyhow::Result<Surface> {
        Ok(self.chains[place].surface.clone())
    }
}
