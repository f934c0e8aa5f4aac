//! `rectivol feed`.

use super::{
    config::{BrokerArgs, FileArgs, coded},
    input::Input,
    terminal::{self, count},
};
use crate::{
    pipeline::Markers,
    service::Feeder,
    wire::{Encoding, RECORDS_PER_MESSAGE, Record},
};

/// Publish quote files to the input topic, with end-of-day markers
///
/// Rows may come in any order: they are sent a day at a time, keyed by underlying.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol feed quotes.csv --brokers localhost:9092
  rectivol feed corrected.csv --revision 1 --brokers localhost:9092")]
pub(super) struct Args {
    /// How to encode the messages: protobuf, json or arrow
    #[arg(long, value_name = "ENCODING", default_value = "protobuf", value_parser = encoding)]
    send_as: Encoding,
    /// Send every quote with this revision, to restate days that were sent before
    #[arg(long, value_name = "N")]
    revision: Option<u32>,
    /// The most quotes in one message
    #[arg(long, value_name = "N", default_value_t = RECORDS_PER_MESSAGE as u64,
          value_parser = clap::value_parser!(u64).range(1..=RECORDS_PER_MESSAGE as u64))]
    batch: u64,
    /// Send no end-of-day markers, as when more of a day is to follow
    #[arg(long)]
    no_markers: bool,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    brokers: BrokerArgs,
    #[command(flatten)]
    settings: FileArgs,
}

fn encoding(name: &str) -> Result<Encoding, &'static str> {
    Encoding::from_name(&name.to_lowercase()).ok_or("it must be protobuf, json or arrow")
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let config = args.settings.load()?;
    let settings = args.brokers.settings(&config)?;
    let history = args.input.history(&|underlying| config.calendar(underlying))?;
    let mut feeder = coded(Feeder::connect(&settings, args.send_as))?.with_records_per_message(args.batch as usize);
    let mut send = |record| match record {
        Record::EndOfDay { .. } if args.no_markers => Ok(()),
        _ => coded(feeder.send(record)),
    };

    let (bar, mut markers) = (terminal::progress(history.chains() as u64, "sending"), Markers::default());
    for day in bar.wrap_iter(history.days()) {
        markers.before(day.underlying, day.date).into_iter().try_for_each(&mut send)?;
        for quote in day.quotes() {
            let mut quote = quote?;
            quote.revision = args.revision.unwrap_or(quote.revision);
            send(Record::Quote(quote))?;
        }
    }
    markers.finish().into_iter().try_for_each(send)?;
    coded(feeder.flush())?;
    bar.finish_and_clear();
    let (quotes, chains) = (count(history.quotes(), "quote"), count(history.chains(), "chain"));
    terminal::note(format_args!("sent {quotes} in {chains} to {}", settings.topics.quotes));
    Ok(())
}
