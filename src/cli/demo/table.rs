//! The demo's closing table.

use std::{
    cmp::Reverse,
    collections::BTreeMap,
    io::{self, Write},
    time::Duration,
};

use jiff::civil::Date;

use crate::{
    cli::terminal::printable, fit::Flag, market::Symbol, pipeline::Fitted, study::simulate::Simulated, surface::Status,
};

/// With more underlyings than this, only the largest have a row.
const MAX_ROWS: usize = 20;

#[derive(Default)]
pub(super) struct Table {
    rows: BTreeMap<Symbol, Row>,
    total: Row,
    /// Simulated chains that have been sent and not yet published.
    expected: BTreeMap<(Symbol, Date), Simulated>,
}

#[derive(Default)]
struct Row {
    chains: u64,
    fresh: u64,
    warm: u64,
    quotes: u64,
    rejected: u64,
    rectified: u64,
    fits: u32,
    fitting: Duration,
    score: Score,
}

/// The flags against the truth.
#[derive(Clone, Copy, Default)]
struct Score {
    planted: u64,
    caught: u64,
    /// Sound quotes that were rectified.
    mistaken: u64,
}

impl Table {
    pub fn expect(&mut self, simulated: Simulated) {
        self.expected.insert((simulated.chain.underlying, simulated.chain.quote_date), simulated);
    }

    pub fn add(&mut self, Fitted { chain, outcome, duration, .. }: &Fitted) {
        let (surface, quality) = (&outcome.surface, &outcome.surface.quality);
        let simulated = self.expected.remove(&(surface.underlying, surface.quote_date));
        let score = simulated.map(|simulated| Score::of(&simulated, &outcome.flags)).unwrap_or_default();
        for row in [self.rows.entry(surface.underlying).or_default(), &mut self.total] {
            row.chains += 1;
            row.fresh += u64::from(surface.status == Status::Fresh);
            row.warm += u64::from(quality.warm_start);
            row.quotes += u64::from(quality.quotes);
            row.rejected += u64::from(quality.rejected);
            row.rectified += u64::from(quality.rectified);
            row.fits += u32::from(chain.is_some());
            row.fitting += *duration;
            row.score.planted += score.planted;
            row.score.caught += score.caught;
            row.score.mistaken += score.mistaken;
        }
    }

    pub fn print(&self, out: &mut impl Write) -> io::Result<()> {
        let mut rows: Vec<_> = self.rows.iter().map(|(name, row)| (printable(name.as_str()), row)).collect();
        rows.sort_by_key(|(_, row)| Reverse(row.quotes));
        rows.truncate(MAX_ROWS);
        if self.rows.len() > 1 {
            rows.push((format!("all {}", self.rows.len()).into(), &self.total));
        }
        let width = rows.iter().map(|(name, _)| name.chars().count()).fold("underlying".len(), usize::max);
        let has_truth = self.total.score.planted > 0;

        write!(out, "{:width$}  days  fresh  warm    quotes  rejected  rectified", "underlying")?;
        writeln!(out, "{}  ms a fit", if has_truth { "  planted  caught  mistaken" } else { "" })?;
        for (name, Row { chains, fresh, warm, quotes, rejected, rectified, fits, fitting, score }) in rows {
            write!(out, "{name:width$}  {chains:4}  {fresh:5}  {warm:4}  {quotes:8}  {rejected:8}  {rectified:9}")?;
            if has_truth {
                let caught = 100.0 * score.caught as f64 / score.planted.max(1) as f64;
                write!(out, "  {:7}  {caught:5.1}%  {:8}", score.planted, score.mistaken)?;
            }
            writeln!(out, "  {:8.1}", 1e3 * fitting.as_secs_f64() / f64::from((*fits).max(1)))?;
        }
        if has_truth {
            writeln!(
                out,
                "\nplanted: faults of over four half-spreads; caught: those flagged; mistaken: sound quotes rectified"
            )?;
        }
        Ok(())
    }
}

impl Score {
    fn of(simulated: &Simulated, flags: &[Flag]) -> Self {
        let mut score = Self::default();
        for (quote, truth) in simulated.chain.quotes().iter().zip(&simulated.truth) {
            let flag =
                flags.binary_search_by(|flag| flag.contract.order(&quote.contract)).ok().map(|index| flags[index]);
            let is_rectified = flag.is_some_and(|flag| flag.reason.verdict() == crate::fit::Verdict::Rectified);
            score.planted += u64::from(truth.material);
            score.caught += u64::from(truth.material && flag.is_some());
            score.mistaken += u64::from(truth.fault.is_none() && is_rectified);
        }
        score
    }
}
