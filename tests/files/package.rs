//! The program's manners.

use std::process::Stdio;

use super::*;

const COMMANDS: [&str; 10] =
    ["demo", "run", "feed", "tail", "fit", "query", "backtest", "reproduce", "report", "completions"];

#[test]
fn every_command_has_help_with_an_example_and_is_completed() {
    let desk = Desk::new();
    let (help, script) = (desk.run("--help").out, desk.run("completions bash").out);
    for command in COMMANDS {
        assert_says(&help, &[&format!("\n  {command} ")]);
        assert_says(&script, &[&format!("rectivol,{command})")]);
        let help = desk.run(&format!("{command} --help")).out;
        assert_says(help.split_once("Example").map_or("", |parts| parts.1), &[&format!("rectivol {command}")]);
    }
}

#[test]
fn exit_codes_tell_usage_from_input_from_a_poor_surface() {
    let desk = Desk::fitted(CLEAN);
    desk.put("one.csv", CLEAN.lines().take(2).collect::<Vec<_>>().join("\n").replace("2014-04-17", "2014-01-17"));
    let lines = [
        ("fit quotes.csv --out fit --require fresh", 0),
        ("fit quotes.csv --out quotes.csv/fit", 1),
        ("fit --out fit", 2),
        ("fit quotes.csv --out fit --model magic", 2),
        ("fit missing.csv --out fit", 3),
        ("query missing --points quotes.csv", 3),
        ("fit one.csv --out fit --require carried", 5),
    ];
    for (line, code) in lines {
        assert_eq!(desk.try_run(line).code, Some(code), "{line}");
    }
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let desk = Desk::fitted(CLEAN);
    for line in ["query fit --points quotes.csv", "fit quotes.csv --out fit", "report fit", "completions zsh"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = desk.command(line).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.success() && said.lines().all(|line| line.starts_with("quotes.csv: 40 ")),
            "{line}: {said}"
        );
    }
}

#[test]
fn off_a_terminal_there_is_no_progress_bar_and_no_escape_from_a_file_gets_through() {
    let desk = Desk::new();
    desk.put(
        "quotes.csv",
        CLEAN.replacen("XYZ", "\u{1b}[2JXYZ", 1).replacen("bid", "bid (\u{1b}[31m)", 1).replacen("ask", "offer", 1),
    );
    let run = desk.run("fit quotes.csv --out fit");
    assert_says(&run.err, &["line 2", "control character"]);
    assert!(!(run.err + &run.out).contains(['\u{1b}', '\r']));
}
