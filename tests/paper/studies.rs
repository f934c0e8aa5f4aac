//! `backtest` and `reproduce`, as a user runs them.

use std::{
    fs,
    path::Path,
    process::{Command, Output},
};

use rectivol::{
    market::{ExerciseStyle, Price},
    study::simulate::Scenario,
};
use serde_json::Value;

fn rectivol(folder: &Path, arguments: &str) -> Output {
    Command::new(env!("CARGO_BIN_EXE_rectivol")).current_dir(folder).args(arguments.split(' ')).output().unwrap()
}

fn json(folder: &Path, arguments: &str) -> Value {
    let output = rectivol(folder, arguments);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

/// A folder with `days` of a simulated index in quotes.csv.
fn history(days: usize) -> tempfile::TempDir {
    let mut text = String::from(
        "quote_date,underlying,root,expiration,strike,option_type,bid,ask,underlying_price,exercise_style\n",
    );
    for day in Scenario::one_chain(2, ExerciseStyle::European, 500).with_days(days).chains() {
        for quote in day.chain.quotes() {
            let (Price::Market { bid, ask }, contract) = (quote.price, quote.contract) else { unreachable!() };
            let (date, name, side) = (day.chain.quote_date, quote.underlying, contract.option_type.as_str());
            let (bid, ask, spot) = (bid.unwrap_or(0.0), ask.unwrap_or(0.0), day.spot);
            text += &format!(
                "{date},{name},{},{},{},{side},{bid},{ask},{spot},european\n",
                contract.root, contract.expiration, contract.strike
            );
        }
    }
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("quotes.csv"), text).unwrap();
    folder
}

#[test]
fn a_backtest_scores_every_split_and_pair_of_days_alike_on_any_number_of_threads() {
    let folder = history(3);
    let run = |threads| {
        json(
            folder.path(),
            &format!("backtest quotes.csv --model kernel,ks --splits 2 --corrupt 0,0.3 --json --threads {threads}"),
        )
    };
    let report = run(1);
    assert_eq!(report, run(3));
    let rows = report["rows"].as_array().unwrap();
    assert_eq!(rows.iter().map(|row| row["fits"].as_u64().unwrap()).collect::<Vec<_>>(), [6, 6, 6, 6, 2, 2, 2, 2]);
    let mape = |row: usize| rows[row]["mape"]["mean"].as_f64().unwrap();
    assert!(mape(3) > mape(1) && mape(3) > mape(2), "corruption should hurt KS, and the kernel less: {report:#}");
}

#[test]
fn a_next_day_backtest_of_one_day_says_what_to_do() {
    let output = rectivol(history(1).path(), "backtest quotes.csv --model ks --protocol next-day");
    assert_eq!(output.status.code(), Some(3));
    assert!(String::from_utf8_lossy(&output.stderr).contains("--protocol split"));
}

#[test]
fn the_mean_table_is_within_the_papers_error_bars_and_is_drawn() {
    let folder = tempfile::tempdir().unwrap();
    let report = json(folder.path(), "reproduce --only mean --trials 8 --json");
    let row = |label: &str| {
        let row = report["tables"][0]["rows"].as_array().unwrap().iter().find(|row| row["label"] == label).unwrap();
        row["values"].as_array().unwrap().iter().map(|value| value.as_f64().unwrap()).collect::<Vec<_>>()
    };
    let paper = [(1.620, 0.106), (1.700, 0.106), (1.957, 0.160), (2.251, 0.150), (2.899, 0.240)];
    assert!(row("rectified").iter().zip(paper).all(|(ours, (theirs, bar))| *ours <= theirs + bar), "{report:#}");
    assert!(row("% rectified").iter().all(|share| (9.5..11.0).contains(share)));
    assert!(fs::read_to_string(folder.path().join("reproduction/mean.svg")).unwrap().contains("trimmed mean"));
}

#[test]
fn the_network_experiment_without_its_files_names_them() {
    let output = rectivol(tempfile::tempdir().unwrap().path(), "reproduce --only network");
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("--reference"));
}
