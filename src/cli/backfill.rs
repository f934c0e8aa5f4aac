//! `rectivol backfill`.

use super::{
    config::{BrokerArgs, FitArgs, coded},
    input::Input,
    terminal::{self, count, printable},
};
use crate::{
    pipeline::{Ledger, Refusal},
    pool::{Batch, Event},
    service::Courier,
    surface::Cause,
};

/// Fit past days here, and publish them beside a running service
///
/// The surfaces and flags are those of `fit`, and go to the four output topics. The input, the state and the
/// latest topic are not touched, so the days may be of any age. Give the service's own settings.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol backfill history/ --brokers localhost:9092 --config rectivol.toml
  rectivol backfill march.csv --revision 100 --brokers localhost:9092")]
pub(super) struct Args {
    /// Publish every day with this revision, to replace surfaces that readers already have
    #[arg(long, value_name = "N")]
    revision: Option<u32>,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    brokers: BrokerArgs,
    #[command(flatten)]
    settings: FitArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let config = args.settings.reading(&args.input.options).load()?;
    let settings = args.brokers.settings(&config)?;
    let history = args.input.history(&|underlying| config.calendar(underlying))?;
    let topics = &settings.topics;
    let outputs = [&topics.surfaces_protobuf, &topics.surfaces_arrow, &topics.flags_protobuf, &topics.flags_arrow];
    let mut courier = coded(Courier::connect(&settings, &outputs.map(String::as_str)))?;

    let bar = terminal::progress(history.chains() as u64, "fitting");
    let (mut surfaces, mut refused) = (0_u64, None::<(Refusal, u64)>);
    let mut sink = |event| match event {
        // A day that these files lack may be one that readers have, and must not be carried over it.
        Event::Fitted(fitted) if fitted.outcome.surface.cause == Some(Cause::NoQuotes) => Ok(()),
        Event::Fitted(mut fitted) => {
            let surface = &mut fitted.outcome.surface;
            surface.revision = args.revision.unwrap_or(surface.revision);
            surfaces += 1;
            bar.inc(1);
            coded(courier.publish(&fitted.outcome))
        }
        Event::Refused(_, refusal) => {
            refused.get_or_insert((refusal, 0)).1 += 1;
            Ok(())
        }
    };
    let mut batch = Batch::new(config.rules.clone(), Ledger::default(), config.threads);
    for record in history.records() {
        batch.push(record?, &mut sink)?;
    }
    batch.finish(&mut sink)?;
    coded(courier.flush())?;
    bar.finish_and_clear();
    if let Some((first, quotes)) = refused {
        terminal::note(printable(&format!("warning: {} left out, the first because {first}", count(quotes, "quote"))));
    }
    terminal::note(format_args!("published {} to {}", count(surfaces, "surface"), topics.surfaces_protobuf));
    Ok(())
}
