//! Measured figures, each beside the paper's.

use std::fmt::{Display, Formatter, Result};

use serde::Serialize;

use crate::study::backtest::mean;

/// One experiment's figures.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Table {
    /// A fixed name.
    pub name: &'static str,
    /// What was measured.
    pub title: String,
    /// The heads of the columns.
    pub columns: Vec<String>,
    /// The rows.
    pub rows: Vec<Row>,
}

/// One method's figures.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Row {
    /// The method.
    pub label: String,
    /// The mean over trials, by column.
    pub values: Vec<f64>,
    /// Twice the standard deviation over trials, as in the paper; empty where not shown.
    pub spreads: Vec<f64>,
    /// The paper's figures; empty where it has none.
    pub paper: Vec<f64>,
}

impl Row {
    pub(super) fn new(label: impl Into<String>, values: Vec<f64>, paper: &[f64]) -> Self {
        Self { label: label.into(), values, spreads: Vec::new(), paper: paper.to_vec() }
    }

    /// From each column's trials, of which this row takes entry `at`.
    pub(super) fn of_trials<const N: usize>(label: &str, columns: &[Vec<[f64; N]>], at: usize, paper: &[f64]) -> Self {
        let (values, spreads) = (columns.iter())
            .map(|trials| {
                let centre = mean(trials.iter().map(|trial| trial[at])).unwrap_or(0.0);
                let variance = mean(trials.iter().map(|trial| (trial[at] - centre).powi(2))).unwrap_or(0.0);
                (centre, 2.0 * variance.sqrt())
            })
            .unzip();
        Self { spreads, ..Self::new(label, values, paper) }
    }

    pub(super) fn without_spreads(self) -> Self {
        Self { spreads: Vec::new(), ..self }
    }
}

impl Display for Table {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        let labels = self.rows.iter().map(|row| row.label.chars().count()).fold(7, usize::max);
        let width = if self.rows.iter().any(|row| !row.spreads.is_empty()) { 17 } else { 9 };
        let mut line = |label: &str, cells: Vec<String>| {
            let cells: String = cells.iter().map(|cell| format!("{cell:width$}")).collect();
            writeln!(out, "{}", format!("  {label:labels$}  {cells}").trim_end())
        };
        line("", self.columns.clone())?;
        for row in &self.rows {
            let cell = |(at, value): (usize, &f64)| match row.spreads.get(at) {
                Some(spread) => format!("{value:.3} ± {spread:.3}"),
                None => format!("{value:.3}"),
            };
            line(&row.label, row.values.iter().enumerate().map(cell).collect())?;
            if !row.paper.is_empty() {
                line("  paper", row.paper.iter().map(|value| format!("{value:.3}")).collect())?;
            }
        }
        Ok(())
    }
}
