//! `rectivol tail`.

use std::io::{self, Write};

use anyhow::Context;
use rdkafka::Message;

use super::{
    config::{BrokerArgs, FileArgs, coded},
    exit::{Exit, OrExit},
    terminal::{self, printable},
};
use crate::{
    service::{Extra, Tail},
    wire::{self, DeadLetter},
};

/// Print published surfaces, flags or dead letters as JSON Lines
///
/// Reads the topic from its beginning to its present end, one line a message, and commits nothing.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol tail surfaces --brokers localhost:9092 | jq '{underlying, quote_date, status}'
  rectivol tail flags --underlying SPX --follow --brokers localhost:9092")]
pub(super) struct Args {
    /// What to print
    what: Output,
    /// Keep waiting for new messages
    #[arg(long, short)]
    follow: bool,
    /// Only these underlyings
    #[arg(long = "underlying", value_name = "NAME", value_delimiter = ',')]
    underlyings: Vec<String>,
    #[command(flatten)]
    brokers: BrokerArgs,
    #[command(flatten)]
    settings: FileArgs,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Output {
    Surfaces,
    /// The newest surface of each underlying, and any that compaction has not removed yet
    Latest,
    /// Intraday surfaces
    Live,
    Flags,
    DeadLetters,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let settings = args.brokers.settings(&args.settings.load()?)?;
    let topics = &settings.topics;
    let topic = match args.what {
        Output::Surfaces => Some(topics.surfaces_protobuf.clone()),
        Output::Latest => topics.extra(Extra::Latest),
        Output::Live => topics.extra(Extra::Live),
        Output::Flags => Some(topics.flags_protobuf.clone()),
        Output::DeadLetters => Some(topics.dead_letters.clone()),
    };
    let topic = topic.context("that topic is switched off in the settings").or_exit(Exit::Usage)?;
    let mut out = io::stdout().lock();
    for message in coded(Tail::open(&settings, &topic, args.follow))? {
        let message = coded(message)?;
        let is_named =
            |name: &String| message.key().is_some_and(|key| key.eq_ignore_ascii_case(name.trim().as_bytes()));
        if !args.underlyings.is_empty() && !args.underlyings.iter().any(is_named) {
            continue;
        }
        // A retired name is deleted by a message with no value.
        let Some(payload) = message.payload() else { continue };
        let line = match args.what {
            Output::Surfaces | Output::Latest | Output::Live => wire::surface_json(payload),
            Output::Flags => wire::flags_json(payload),
            Output::DeadLetters => DeadLetter::decode(payload).map(|letter| letter.to_json()),
        };
        match line {
            Ok(line) => writeln!(out, "{line}")?,
            Err(error) => {
                let (offset, partition) = (message.offset(), message.partition());
                terminal::note(printable(&format!(
                    "warning: skipped offset {offset} of partition {partition}: {error}"
                )));
            }
        }
    }
    Ok(())
}
