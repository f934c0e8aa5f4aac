//! A backtest's report as text.

use std::fmt::{Display, Formatter, Result};

use super::{Entrant, Protocol, Report, Row, Spread};
use crate::{files::count, surface::Model};

const QUANTILES: &str = "     0.5%       5%   median     mean      95%    99.5%";

impl Display for Report {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        for rows in self.rows.chunk_by(|a, b| (a.protocol, a.corruption) == (b.protocol, b.corruption)) {
            let Row { protocol, corruption, fits, .. } = rows[0];
            let protocol = if protocol == Protocol::Split { "Random 80/20 splits" } else { "Next day" };
            writeln!(out, "{protocol}, {:.0}% corrupted, {} of each model", 100.0 * corruption, count(fits, "fit"))?;
            writeln!(out, "  MAPE     {QUANTILES}  in spread    in band  rectified  failed")?;
            for row in rows {
                let shares = [row.inside_spread, Some(row.inside_band), Some(row.rectified)];
                let [spread, band, rectified] =
                    shares.map(|share| share.map_or("-".into(), |share| format!("{:.1}%", 100.0 * share)));
                let (model, mape, failed) = (row.model.as_str(), columns(Some(row.mape)), row.failed);
                writeln!(out, "  {model:9}{mape}{spread:>11}{band:>11}{rectified:>11}{failed:8}")?;
            }
            writeln!(out, "  ∇Ŝ       {QUANTILES}")?;
            for row in rows {
                writeln!(out, "  {:9}{}", row.model.as_str(), columns(row.surface_gradient))?;
            }
            compare(out, rows)?;
            for row in rows {
                if let Some((error, held)) = row.roll_error.zip(row.band_held) {
                    let (model, points, held) = (row.model.as_str(), 100.0 * error, 100.0 * held);
                    writeln!(out, "  {model}, rolled: {points:.2} points from the next day's fit, in band {held:.1}%")?;
                }
            }
            writeln!(out)?;
        }
        write!(out, "{} scored", count(self.chains, "chain"))?;
        if self.skipped_chains > 0 {
            write!(out, "; {} left out, with too few sound quotes to score", self.skipped_chains)?;
        }
        writeln!(out)
    }
}

fn columns(spread: Option<Spread>) -> String {
    let Some(Spread { q005, q05, median, mean, q95, q995 }) = spread else {
        return format!("{:>9}", "-").repeat(6);
    };
    [q005, q05, median, mean, q95, q995].map(|value| format!("{value:9.4}")).concat()
}

/// The paper's headline: the kernel's means against those of each baseline.
fn compare(out: &mut Formatter<'_>, rows: &[Row]) -> Result {
    let means = |model| {
        let row = rows.iter().find(|row| row.model == Entrant::Model(model))?;
        Some([row.mape.mean, row.surface_gradient?.mean]).filter(|means| means.iter().all(|&mean| mean > 0.0))
    };
    for baseline in [Model::Ks, Model::TwoStepKs] {
        if let (Some(ours), Some(theirs)) = (means(Model::Kernel), means(baseline)) {
            let [mape, gradient] = [0, 1].map(|at| 100.0 * (ours[at] / theirs[at] - 1.0));
            writeln!(out, "  kernel against {baseline}: mean MAPE {mape:+.0}%, mean ∇Ŝ {gradient:+.0}%")?;
        }
    }
    Ok(())
}
