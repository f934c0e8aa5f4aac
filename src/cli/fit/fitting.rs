//! From quote files to each chain's outcome: what `rectivol fit` and the Python package share.

use std::{collections::BTreeMap, sync::Arc};

use anyhow::anyhow;
use foldhash::HashMap;
use indicatif::ProgressBar;
use jiff::civil::Date;

use crate::{
    cli::{
        config::{Config, FitArgs},
        exit::{Exit, OrExit},
        input::Input,
        terminal::{self, count},
    },
    files::History,
    fit::Flag,
    market::{Chain, Quote, Symbol, standard_name},
    pipeline::{Fitted, Ledger, Refusal, Rules},
    pool::{Batch, Event},
    surface::{Cause, Surface},
    wire::Record,
};

/// The quote files, and the settings to fit them with.
#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub(in crate::cli) struct Fitting {
    #[command(flatten)]
    pub input: Input,
    #[command(flatten)]
    pub settings: FitArgs,
}

impl Fitting {
    /// Fits every day, starting from `ledger`, and `add`s each chain to an output from `create`.
    /// An output may be dropped half filled and another begun. Notes and warnings go to `say`.
    pub fn run<O>(
        &self,
        ledger: Ledger,
        say: &mut dyn FnMut(&str),
        create: impl Fn() -> anyhow::Result<O>,
        add: impl Fn(&mut O, &Surface, &[Flag], &[Quote]) -> anyhow::Result<()>,
    ) -> anyhow::Result<(Ledger, O)> {
        let config = self.settings.reading(&self.input.options).load()?;
        let has_state = ledger.underlyings().next().is_some();
        let start = |history: &History| anyhow::Ok(Run::new(&config, history, ledger.clone(), create()?, &add));

        // Most files are in order of date, so each day is fitted while the next is read. Should a row
        // then turn up that changes a day already fitted, all is fitted again once it has been read.
        let (mut early, mut is_abandoned) = (None::<Run<'_, O>>, false);
        let mut watch = |history: &History| {
            let Some(date) = history.date_reached().filter(|_| !is_abandoned) else { return drop(early.take()) };
            if history.days_in(Date::MIN..date).next().is_some() {
                let run = early.take().map_or_else(|| start(history), Ok).ok().filter(|run| run.suits(history));
                // An error here comes again in the run that replaces this one, and is reported there.
                early = run.and_then(|mut run| run.fit_until(history, date).ok().map(|()| run));
                is_abandoned = early.is_none();
            }
        };
        let history = self.input.read(&|underlying| config.calendar(underlying), say, &mut watch)?;
        let mut run = early.filter(|run| run.suits(&history)).map_or_else(|| start(&history), Ok)?;
        run.tally.bar = terminal::progress(history.days_in(run.next..Date::MAX).count() as u64, "fitting");
        run.fit_until(&history, Date::MAX)?;
        let Run { batch, mut tally, .. } = run;
        let ledger = batch.finish(&mut |event| tally.take(event))?;
        let Tally { output, bar, refused, contracts, lacks_forward, .. } = tally;
        bar.finish_and_clear();

        for (refusal, quotes) in refused.values() {
            say(&format!("warning: {} left out: {refusal}", count(*quotes, "quote")));
        }
        let accepted = history.quotes().saturating_sub(refused.values().map(|(_, quotes)| quotes).sum());
        if accepted == 0 {
            let hint = if has_state { "; to fit earlier days again, leave out --state" } else { "" };
            return Err(anyhow!("every quote was left out, so nothing was written{hint}")).or_exit(Exit::Input);
        }
        if accepted > contracts {
            let (quotes, contracts) = (count(accepted, "quote"), count(contracts, "contract"));
            say(&format!("{quotes} gave {contracts}: of a contract's quotes on one day, only the latest is fitted"));
        }
        if lacks_forward {
            say("warning: without prices of both calls and puts, a chain needs --underlying-price or a column of it");
        }
        Ok((ledger, output))
    }
}

type Add<'a, O> = &'a dyn Fn(&mut O, &Surface, &[Flag], &[Quote]) -> anyhow::Result<()>;

/// One pass of a history's days through the pipeline.
struct Run<'a, O> {
    batch: Batch,
    tally: Tally<'a, O>,
    /// The first date that has not been handed over.
    next: Date,
    /// How many calendars the history had found when the rules were made.
    calendars: usize,
    names: Names,
}

impl<'a, O> Run<'a, O> {
    fn new(config: &Config, history: &History, ledger: Ledger, output: O, add: Add<'a, O>) -> Self {
        let mut rules = config.rules.clone();
        for (&underlying, calendar) in history.calendars() {
            let mut profile = rules.profile(underlying).clone();
            Arc::make_mut(&mut profile).market.calendar = calendar.clone();
            Arc::make_mut(&mut rules).profiles.insert(underlying, profile);
        }
        let names = Names::new(&ledger, rules.clone());
        let (refused, contracts, lacks_forward) = Default::default();
        let tally = Tally { output, add, bar: ProgressBar::hidden(), refused, contracts, lacks_forward };
        let batch = Batch::new(rules, ledger, config.threads);
        Self { batch, tally, next: Date::MIN, calendars: history.calendars().len(), names }
    }

    /// Whether nothing that was read since it began changes what it has fitted.
    fn suits(&self, history: &History) -> bool {
        history.date_reached().is_some() && history.calendars().len() == self.calendars
    }

    /// Hands over the days before `end`.
    fn fit_until(&mut self, history: &History, end: Date) -> anyhow::Result<()> {
        let mut push = |record| self.batch.push(record, &mut |event| self.tally.take(event));
        let mut last = None;
        for mut day in history.days_in(self.next..end) {
            day.underlying = self.names.known_as(day.underlying);
            day.quotes().try_for_each(|quote| push(Record::Quote(quote?)))?;
            push(Record::EndOfDay { underlying: day.underlying, date: day.date, revision: day.revision })?;
            last = Some(day.underlying);
        }
        self.next = end;
        // A day's fits start with the first record of the next, so one is sent ahead.
        let is_next = |_: &Symbol| history.days_in(end..Date::MAX).next().is_some();
        last.filter(is_next).map_or(Ok(()), |underlying| push(Record::EndOfDay { underlying, date: end, revision: 0 }))
    }
}

/// Where the outcomes go, and what is to be said of them.
struct Tally<'a, O> {
    output: O,
    add: Add<'a, O>,
    bar: ProgressBar,
    /// The first refusal of each kind, and the number of quotes.
    refused: BTreeMap<&'static str, (Refusal, u64)>,
    contracts: u64,
    lacks_forward: bool,
}

impl<O> Tally<'_, O> {
    fn take(&mut self, event: Event) -> anyhow::Result<()> {
        match event {
            Event::Fitted(Fitted { chain, outcome, .. }) => {
                self.bar.inc(u64::from(chain.is_some()));
                let quotes = chain.as_ref().map_or(&[][..], Chain::quotes);
                self.contracts += quotes.len() as u64;
                self.lacks_forward |= outcome.surface.cause == Some(Cause::NoForward);
                (self.add)(&mut self.output, &outcome.surface, &outcome.flags, quotes)
            }
            Event::Refused(_, refusal) => {
                self.refused.entry(refusal.reason()).or_insert((refusal, 0)).1 += 1;
                Ok(())
            }
        }
    }
}

/// An underlying keeps the name under which the state, or else its first day, knows it.
struct Names {
    rules: Arc<Rules>,
    /// By each spelling met, and by its standard name.
    spellings: HashMap<Symbol, Symbol>,
    standard: HashMap<Symbol, Symbol>,
}

impl Names {
    fn new(ledger: &Ledger, rules: Arc<Rules>) -> Self {
        let mut known: Vec<_> = ledger.underlyings().map(|progress| progress.underlying).collect();
        known.sort_unstable();
        let spellings = known.iter().map(|&name| (name, name)).collect();
        Self { rules, spellings, standard: known.into_iter().rev().map(|name| (standard_name(name), name)).collect() }
    }

    fn known_as(&mut self, name: Symbol) -> Symbol {
        *self.spellings.entry(name).or_insert_with(|| {
            let first = *self.standard.entry(standard_name(name)).or_insert(name);
            let [own, firsts] = [name, first].map(|name| self.rules.profile(name));
            // A coin's pairs are separate markets, and so are spellings that the settings tell apart.
            if own.market.calendar.never_closes || own != firsts { name } else { first }
        })
    }
}
