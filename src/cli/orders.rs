//! `rectivol retire` and `rectivol refit`, which send orders to the running service.

use anyhow::anyhow;

use super::{
    config::{BrokerArgs, FileArgs, coded},
    exit::{Exit, OrExit},
    terminal::{self, count, printable},
};
use crate::{
    market::Symbol,
    service::Courier,
    wire::{Record, state::Progress},
};

/// Tell the service to stop carrying names and reporting on them, as after a delisting
///
/// Each is deleted from the latest topic and from the metrics. A name that quotes again comes back.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol retire TWTR ATVI --brokers localhost:9092")]
pub(super) struct RetireArgs {
    /// The underlyings, spelt as in their quotes
    #[arg(value_name = "NAME", required = true)]
    names: Vec<Symbol>,
    #[command(flatten)]
    service: ServiceArgs,
}

/// Tell the service to fit names' latest day again, with its present settings and reference data
///
/// The new surfaces have a higher revision, so readers take them. For an earlier day, use
/// `feed --revision` or `backfill --revision`.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol refit SPX --brokers localhost:9092
  rectivol refit --all --brokers localhost:9092")]
pub(super) struct RefitArgs {
    /// The underlyings, spelt as in their quotes
    #[arg(value_name = "NAME", required_unless_present = "all")]
    names: Vec<Symbol>,
    /// Every underlying that is not retired
    #[arg(long, conflicts_with = "names")]
    all: bool,
    #[command(flatten)]
    service: ServiceArgs,
}

#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
struct ServiceArgs {
    #[command(flatten)]
    brokers: BrokerArgs,
    #[command(flatten)]
    settings: FileArgs,
}

pub(super) fn retire(args: RetireArgs) -> anyhow::Result<()> {
    args.service.order("retire", Some(&args.names), |progress| Some(Record::Retire { underlying: progress.underlying }))
}

pub(super) fn refit(args: RefitArgs) -> anyhow::Result<()> {
    args.service.order("refit", (!args.all).then_some(&args.names), |progress| {
        let day = progress.days.last().filter(|_| !progress.is_retired)?;
        Some(Record::Refit { underlying: progress.underlying, date: day.date })
    })
}

impl ServiceArgs {
    /// Sends each of `names`, or every name, its order. If one of those named has none, nothing is sent.
    fn order(
        &self,
        verb: &str,
        names: Option<&[Symbol]>,
        order: impl Fn(&Progress) -> Option<Record>,
    ) -> anyhow::Result<()> {
        let config = self.settings.load()?;
        let settings = self.brokers.settings(&config)?;
        let mut courier = coded(Courier::connect(&settings, &[]))?;
        let ledger = coded(courier.ledger())?;
        // A regrouped name's partition is not one of the input's, and any of those will do.
        let addressed =
            |progress: &Progress| Some((order(progress)?, (!config.rules.regroup).then_some(progress.partition)));
        let named = |&name: &Symbol| {
            let unknown = || anyhow!("{} has nothing to {verb} under the name {name}", settings.topics.state);
            ledger.progress(name).and_then(addressed).ok_or_else(unknown).or_exit(Exit::Usage)
        };
        let orders: Vec<_> = match names {
            Some(names) => names.iter().map(named).collect::<anyhow::Result<_>>()?,
            None => ledger.underlyings().filter_map(addressed).collect(),
        };
        coded(orders.iter().try_for_each(|&(order, partition)| courier.order(order, partition)))?;
        coded(courier.flush())?;
        terminal::note(printable(&format!("asked the service to {verb} {}", count(orders.len(), "underlying"))));
        Ok(())
    }
}
