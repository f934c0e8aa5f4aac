//! From quote files to each chain's outcome: what `rectivol fit` and the Python package share.

use std::collections::BTreeMap;

use anyhow::anyhow;

use crate::{
    cli::{
        config::FitArgs,
        exit::{Exit, OrExit},
        input::Input,
        terminal::{self, count},
    },
    fit::Flag,
    market::{Chain, Quote},
    pipeline::{Fitted, Ledger, Refusal},
    pool::{Batch, Event},
    surface::{Cause, Surface},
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
        let history = self.input.history_saying(&|underlying| config.calendar(underlying), say)?;
        let mut output = create()?;
        let bar = terminal::progress(history.chains() as u64, "fitting");
        let mut refused: BTreeMap<&str, (Refusal, u64)> = BTreeMap::new();
        let (mut contracts, mut lacks_forward) = (0, false);
        let mut sink = |event| match event {
            Event::Fitted(Fitted { chain, outcome, .. }) => {
                bar.inc(u64::from(chain.is_some()));
                let quotes = chain.as_ref().map_or(&[][..], Chain::quotes);
                contracts += quotes.len() as u64;
                lacks_forward |= outcome.surface.cause == Some(Cause::NoForward);
                add(&mut output, &outcome.surface, &outcome.flags, quotes)
            }
            Event::Refused(_, refusal) => {
                refused.entry(refusal.reason()).or_insert((refusal, 0)).1 += 1;
                Ok(())
            }
        };
        let mut batch = Batch::new(config.rules.clone(), ledger, config.threads);
        for record in history.records() {
            batch.push(record?, &mut sink)?;
        }
        let ledger = batch.finish(&mut sink)?;
        bar.finish_and_clear();

        for (refusal, quotes) in refused.values() {
            say(&format!("warning: {} left out: {refusal}", count(*quotes, "quote")));
        }
        let accepted = history.quotes().saturating_sub(refused.values().map(|(_, quotes)| quotes).sum());
        if accepted == 0 {
            let hint = "to fit earlier days again, leave out --state";
            return Err(anyhow!("every quote was left out, so nothing was written; {hint}")).or_exit(Exit::Input);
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
