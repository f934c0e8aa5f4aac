//! `rectivol fit` and the folder that it writes.

use arrow::{datatypes::SchemaRef, ipc::reader::FileReader};
use rand::{SeedableRng, rngs::StdRng, seq::SliceRandom};
use rectivol::{files::FolderWriter, surface::Surface, wire};

use super::*;

const TABLES: [&str; 4] = ["chains.arrow", "surfaces.arrow", "flags.arrow", "quotes.arrow"];

fn tables(desk: &Desk, folder: &str) -> [Vec<u8>; 4] {
    TABLES.map(|table| desk.get(&format!("{folder}/{table}")))
}

fn surfaces(desk: &Desk, folder: &str) -> Vec<Surface> {
    wire::decode_surfaces(&desk.get(&format!("{folder}/surfaces.arrow"))).unwrap()
}

fn listing(desk: &Desk) -> Vec<String> {
    let entries = fs::read_dir(desk.path("fit")).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// Rows with each ask a tenth of a cent higher, so that they are no repeat of another day's.
pub(super) fn requoted(rows: &str) -> String {
    rows.replace(",100.0\n", "1,100.0\n")
}

#[test]
fn neither_the_order_of_rows_nor_the_threads_change_a_byte() {
    // One contract is quoted twice with no time to tell the two apart.
    let rival = "2014-03-04,XYZ,XYZ,2014-06-20,100,C,5.40,5.50,100.0\n";
    let text =
        [on_day("2014-03-03"), on_day("2014-03-04"), rival.into(), on_day("2014-03-04").replace("XYZ", "ABC")].concat();
    let desk = Desk::fitted(&text);
    let mut lines: Vec<_> = text.lines().collect();
    for seed in 0..3 {
        lines[1..].shuffle(&mut StdRng::seed_from_u64(seed));
        desk.put("shuffled.csv", lines.join("\n"));
        desk.run(&format!("fit shuffled.csv --out again --threads {}", seed + 1));
        assert!(tables(&desk, "again") == tables(&desk, "fit"), "seed {seed}");
    }
}

#[test]
fn daily_runs_with_a_state_file_equal_one_long_run_and_can_be_repeated() {
    let tuesday = requoted(&on_day("2014-03-04"));
    let desk = Desk::fitted(&(on_day("2014-03-03") + &tuesday));
    desk.put("monday.csv", on_day("2014-03-03"));
    desk.put("tuesday.csv", tuesday);
    assert_says(&desk.run("fit monday.csv --out daily --state theta").err, &["starts cold"]);
    for _ in 0..2 {
        desk.run("fit tuesday.csv --out daily --state theta");
        assert_eq!(surfaces(&desk, "daily"), surfaces(&desk, "fit")[1..]);
        assert!(surfaces(&desk, "daily")[0].quality.warm_start);
    }
    desk.put("theta", "not a state");
    let run = desk.try_run("fit tuesday.csv --out daily --state theta");
    assert_eq!((run.code, desk.get("theta")), (Some(3), b"not a state".into()));
}

#[test]
fn csv_and_parquet_hold_the_same_rows_as_arrow() {
    let desk = Desk::fitted(CLEAN);
    desk.run("fit quotes.csv --out fit --format csv,parquet");
    let file = fs::File::open(desk.path("fit/surfaces.parquet")).unwrap();
    let mut batches = parquet::arrow::arrow_reader::ParquetRecordBatchReader::try_new(file, 100_000).unwrap();
    let surfaces = surfaces(&desk, "fit");
    assert_eq!(wire::surfaces_from_batch(&batches.next().unwrap().unwrap()).unwrap(), surfaces);
    let csv = String::from_utf8(desk.get("fit/surfaces.csv")).unwrap();
    let vols: Vec<_> =
        surfaces[0].expiries().iter().flat_map(|expiry| expiry.nodes()).map(|node| node.implied_vol).collect();
    assert_eq!(numbers(&csv, "implied_vol"), vols);
    assert_eq!([&column(&csv, "quote_date")[0], &column(&csv, "as_of")[0]], ["2014-03-03", "2014-03-03T21:00:00Z"]);
}

#[test]
fn a_name_that_a_spreadsheet_would_run_stays_text() {
    let desk = Desk::fitted(&CLEAN.replace("XYZ", "=1+2"));
    desk.run("fit quotes.csv --out fit --format csv");
    assert_eq!(column(&String::from_utf8(desk.get("fit/chains.csv")).unwrap(), "underlying"), ["'=1+2"]);
    let answers = desk.run("query fit --points quotes.csv").out;
    assert_eq!(column(&answers, "root")[0], "'=1+2");
    desk.put("answers.csv", &answers);
    assert_eq!(desk.run("query fit --points answers.csv").out, answers);
}

#[test]
fn a_new_run_removes_the_old_ones_files_and_no_others() {
    let desk = Desk::fitted(CLEAN);
    let plain = listing(&desk);
    desk.run("fit quotes.csv --out fit --format csv");
    desk.run("report fit");
    desk.put("fit/z-notes.txt", "mine");
    desk.run("fit quotes.csv --out fit");
    assert_eq!(listing(&desk), [plain, vec!["z-notes.txt".into()]].concat());
}

#[test]
fn a_users_file_with_the_name_of_a_table_is_not_overwritten() {
    let desk = Desk::new();
    desk.put("chains.csv", CLEAN);
    assert_says(&desk.try_run("fit chains.csv --out . --format csv").err, &["chains.csv that rectivol did not write"]);
    assert_eq!(desk.get("chains.csv"), CLEAN.as_bytes());
    for _ in 0..2 {
        assert_says(&desk.run("fit . --out .").out, &["wrote 1 surface "]);
    }
}

#[test]
fn a_failed_or_abandoned_run_leaves_earlier_output_whole() {
    let desk = Desk::fitted(CLEAN);
    let before = (tables(&desk, "fit"), listing(&desk));
    desk.put("later.csv", on_day("2014-03-04"));
    assert_eq!(desk.try_run("fit later.csv missing.csv --out fit").code, Some(3));

    let mut writer = FolderWriter::create(&desk.path("fit"), &[]).unwrap();
    writer.add(&surfaces(&desk, "fit")[0], &[], &[]).unwrap();
    if cfg!(unix) {
        assert_says(&desk.try_run("fit later.csv --out fit").err, &["another run"]);
    }
    drop(writer);
    assert!((tables(&desk, "fit"), listing(&desk)) == before);
}

#[test]
fn a_run_killed_while_it_moves_its_files_is_read_whole_and_tidied_by_the_next() {
    let desk = Desk::fitted(CLEAN);
    let plain = listing(&desk);
    desk.put("later.csv", on_day("2014-03-04"));
    desk.run("fit later.csv --out new");
    let wanted = desk.run("query new --points later.csv").out;
    fs::rename(desk.path("new/chains.arrow"), desk.path("fit/chains.arrow")).unwrap();
    fs::rename(desk.path("new"), desk.path("fit/.ready")).unwrap();
    desk.put("fit/.partial/surfaces.csv", "half a");
    assert_eq!(desk.run("query fit --points later.csv").out, wanted);
    desk.run("fit later.csv --out fit");
    assert_eq!(listing(&desk), plain);
}

/// `golden/` was written by the first release and is never written again.
#[test]
fn a_folder_of_format_one_gives_the_answers_that_it_always_gave() {
    let desk = Desk::new();
    for entry in fs::read_dir(fixture("golden/format-1")).unwrap().map(Result::unwrap) {
        desk.put(&format!("old/{}", entry.file_name().display()), fs::read(entry.path()).unwrap());
    }
    let recorded = fs::read_to_string(fixture("golden/format-1-answers.csv")).unwrap();
    desk.put("points.csv", &recorded);
    let answers = desk.run("query old --points points.csv").out;
    for name in ["forward", "discount", "years", "implied_vol", "price"] {
        let pairs = numbers(&answers, name).into_iter().zip(numbers(&recorded, name));
        assert!(pairs.len() > 0 && pairs.into_iter().all(|(now, then)| (now - then).abs() < 1e-6 * then), "{name}");
    }
    desk.run("report old");
}

#[test]
fn every_column_of_format_one_is_still_written() {
    let desk = Desk::fitted(CLEAN);
    let schema =
        |path: PathBuf| -> SchemaRef { FileReader::try_new(fs::File::open(path).unwrap(), None).unwrap().schema() };
    for table in TABLES {
        let written = schema(desk.path("fit").join(table));
        for field in schema(fixture("golden/format-1").join(table)).fields() {
            assert_eq!(written.field_with_name(field.name()).ok(), Some(&**field), "{table}");
        }
    }
}

#[test]
fn a_later_format_or_a_damaged_table_is_refused_with_the_remedy() {
    let desk = Desk::fitted(CLEAN);
    desk.put("fit/surfaces.arrow", &desk.get("fit/surfaces.arrow")[..500]);
    assert_says(&desk.try_run("report fit").err, &["surfaces.arrow is damaged", "rectivol fit"]);
    desk.put("fit/rectivol.json", r#"{"format": 2}"#);
    assert_says(&desk.try_run("report fit").err, &["format 2", "upgrade"]);
}
