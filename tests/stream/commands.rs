//! `run`, `feed`, `tail` and `demo`, as a user calls them.

use std::{
    fmt::Write,
    fs,
    net::TcpListener,
    path::Path,
    process::{Command, Output},
};

use rectivol::{
    market::{Chain, ExerciseStyle, Price, Quote},
    study::simulate::Scenario,
    wire::{self, Encoding},
};

use crate::{
    batch::{chains, small_market},
    rig::{Rig, metric, wait},
};

fn rectivol(folder: &Path, arguments: &str) -> Output {
    Command::new(env!("CARGO_BIN_EXE_rectivol")).args(arguments.split(' ')).current_dir(folder).output().unwrap()
}

#[track_caller]
fn printed(folder: &Path, arguments: &str) -> String {
    let output = rectivol(folder, arguments);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn failure(arguments: &str, code: i32) -> String {
    let output = rectivol(Path::new("."), arguments);
    let error = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(code), "{error}");
    error
}

/// Writes `quotes.csv`, with the last day first.
fn folder_with(chains: &[Chain]) -> tempfile::TempDir {
    let mut text = "quote_date,underlying,root,expiration,strike,option_type,bid,ask,underlying_price\n".to_owned();
    for chain in chains.iter().rev() {
        for quote in chain.quotes() {
            let (Price::Market { bid, ask }, contract) = (quote.price, quote.contract) else { unreachable!() };
            let [bid, ask, spot] = [bid, ask, quote.underlying_price].map(|value| value.unwrap_or(0.0));
            let (date, name, side) = (chain.quote_date, chain.underlying, contract.option_type.as_str());
            writeln!(
                text,
                "{date},{name},{},{},{},{side},{bid},{ask},{spot}",
                contract.root, contract.expiration, contract.strike
            )
            .unwrap();
        }
    }
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("quotes.csv"), text).unwrap();
    folder
}

#[test]
fn demo_writes_the_tables_that_fit_writes_also_when_names_miss_days() {
    let mut chains = chains(&small_market(3));
    chains.remove(8);
    chains.remove(3);
    let folder = folder_with(&chains);
    let table = printed(folder.path(), "demo quotes.csv --out demo");
    assert!(table.contains("wrote 9 surfaces"), "{table}");
    printed(folder.path(), "fit quotes.csv --out fit");
    let read = |name: String| fs::read(folder.path().join(name)).unwrap();
    for name in ["surfaces.arrow", "flags.arrow"] {
        assert!(read(format!("demo/{name}")) == read(format!("fit/{name}")), "{name} differs");
    }
    assert!(folder.path().join("demo/report.html").exists());
}

#[test]
fn what_feed_sends_and_restates_comes_out_of_tail() {
    let (rig, folder) = (Rig::new(), folder_with(&chains(&small_market(1))[..1]));
    let (service, brokers) = (rig.start(), &rig.settings.connection.brokers);
    for more in ["--send-as json", "--batch 2000", "--revision 1"] {
        printed(folder.path(), &format!("feed quotes.csv --brokers {brokers} {more}"));
    }
    wait(&service, |status| metric(&service, "rectivol_fit_duration_seconds_count") == Some(2.0) && status.is_idle());
    let field = |what: &str, name: &str| -> Vec<String> {
        let lines = printed(folder.path(), &format!("tail {what} --brokers {brokers}"));
        lines.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()[name].to_string()).collect()
    };
    assert_eq!([field("surfaces", "revision"), field("flags", "revision")], [["0", "1"]; 2]);
    assert_eq!(field("dead-letters", "reason"), [r#""late""#]);
}

#[test]
fn refit_backfill_and_retire_work_beside_the_service() {
    let (rig, chains) = (Rig::new(), chains(&small_market(2)));
    let (service, folder, name) = (rig.start(), folder_with(&chains[..1]), chains[0].underlying);
    let run =
        |command: &str| printed(folder.path(), &format!("{command} --brokers {}", rig.settings.connection.brokers));
    wait(&service, rig.feed(&chains[3..4], Encoding::Protobuf));
    run("backfill quotes.csv --revision 7");
    run("refit --all");
    wait(&service, |status| metric(&service, "rectivol_amendments_total") == Some(1.0) && status.is_idle());
    let found: Vec<_> = rig.surfaces().iter().map(|surface| (surface.quote_date, surface.revision)).collect();
    assert_eq!(found, [(chains[0].quote_date, 7), (chains[3].quote_date, 0), (chains[3].quote_date, 1)]);
    assert_eq!(run("tail latest").lines().count(), 2);

    assert!(
        failure(&format!("retire {name} NOBODY --brokers {}", rig.settings.connection.brokers), 2).contains("NOBODY")
    );
    run(&format!("retire {name}"));
    wait(&service, |_| metric(&service, &format!(r#"rectivol_chain_quotes{{underlying="{name}"}}"#)).is_none());
}

/// A late snapshot of SPX with no root, as JSON from a producer and as a file.
#[test]
fn the_same_quotes_give_the_same_surface_from_a_file_and_from_kafka() {
    let simulated = Scenario::one_chain(3, ExerciseStyle::European, 300).chain(0, 0).chain;
    let line =
        |quote: &Quote| {
            let (Price::Market { bid, ask }, contract) = (quote.price, quote.contract) else { unreachable!() };
            serde_json::json!({
            "underlying": "SPX", "quote_time": format!("{}T21:10:00Z", simulated.quote_date), "bid": bid, "ask": ask,
            "expiration": contract.expiration, "strike": contract.strike, "option_type": contract.option_type,
        }).to_string() + "\n"
        };
    let (text, folder): (String, _) = (simulated.quotes().iter().map(line).collect(), tempfile::tempdir().unwrap());
    fs::write(folder.path().join("quotes.jsonl"), &text).unwrap();
    printed(folder.path(), "fit quotes.jsonl --out fit");

    let rig = Rig::new();
    let end = format!(r#"{{"underlying": "SPX", "end_of_day": "{}"}}"#, simulated.quote_date);
    rig.send_raw(&rig.settings.topics.quotes, 0, &[(text + &end).into()]);
    wait(&rig.start(), |status| status.has_read(&[(0, 1)].into()) && status.is_idle());
    let from_file = wire::decode_surfaces(&fs::read(folder.path().join("fit/surfaces.arrow")).unwrap()).unwrap();
    assert!(from_file[0].expiries().len() > 1);
    assert_eq!(from_file, rig.surfaces());
}

#[test]
fn help_does_not_show_the_settings_in_the_environment() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rectivol"));
    let help = command
        .args(["run", "--help"])
        .env("RECTIVOL_SET", "kafka.sasl.password=made-up-secret")
        .output()
        .unwrap()
        .stdout;
    let help = String::from_utf8(help).unwrap();
    assert!(help.contains("RECTIVOL_SET") && !help.contains("made-up-secret"), "{help}");
}

#[test]
fn a_wrong_broker_topic_or_setting_is_named() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let (nobody, rig) = (silent.local_addr().unwrap(), Rig::new());
    let (run, brokers) = ("run --metrics 127.0.0.1:0 --brokers", &rig.settings.connection.brokers);
    for (arguments, code, named) in [
        (format!("{run} {nobody} --set timeouts.connect=300ms"), 4, nobody.to_string()),
        (format!("{run} {brokers} --set topics.quotes=qoutes"), 4, "qoutes".into()),
        (format!("{run} {brokers} --set topics.state=gone --set topics.create=false"), 4, "gone".into()),
        (format!("{run} {brokers} --set closing.grase=1m"), 2, "grase".into()),
        (format!("{run} {brokers} -X enable.auto.commit=true"), 2, "enable.auto.commit".into()),
        (format!("run --brokers {brokers} --metrics {nobody}"), 2, nobody.to_string()),
    ] {
        let error = failure(&arguments, code);
        assert!(error.lines().last().unwrap().contains(&named), "{arguments}: {error}");
    }
}

#[test]
fn a_password_under_a_misspelt_key_is_not_shown() {
    let error = failure("run --check --brokers 127.0.0.1:1 -X sasl.pasword=made-up-secret", 2);
    assert!(error.contains("sasl.pasword") && !error.contains("made-up-secret"), "{error}");
}

#[test]
fn tls_and_sasl_are_compiled_in_and_the_json_log_keeps_the_password_out() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let sasl = "-X security.protocol=sasl_ssl -X sasl.mechanism=SCRAM-SHA-512 -X sasl.username=me -X sasl.password=made-up-secret";
    let run = "run --metrics 127.0.0.1:0 --log-format json --set timeouts.connect=300ms";
    let log = failure(&format!("{run} --brokers {} {sasl}", silent.local_addr().unwrap()), 4);
    assert!(!log.contains("made-up-secret"), "{log}");
    let first: serde_json::Value = serde_json::from_str(log.lines().next().unwrap()).unwrap();
    assert!(first["level"].is_string() && first["message"].is_string(), "{log}");
}
