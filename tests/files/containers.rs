//! Formats, archives, folders and standard input. pyarrow and openpyxl wrote the binary fixtures.

use std::io::{Cursor, Write};

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;

const FORMATS: [&str; 5] = ["quotes.parquet", "quotes.arrow", "quotes.arrows", "quotes.jsonl", "quotes.xlsx"];

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        writer.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        writer.write_all(bytes).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

fn samples() -> impl Iterator<Item = (&'static str, Vec<u8>)> {
    let binary = FORMATS.map(|name| (name, fs::read(fixture("containers").join(name)).unwrap()));
    binary.into_iter().chain([("quotes.csv", CLEAN.into())])
}

#[test]
fn every_format_gives_the_same_quotes_plain_gzipped_or_zipped_whatever_its_name() {
    for (name, bytes) in samples() {
        let zipped = zip(&[("README.txt", b"Made-up quotes."), ("__MACOSX/._x.csv", b"\0\x05"), (name, &bytes)]);
        for packed in [gzip(&bytes), zipped, bytes] {
            assert_eq!(read_bytes(packed, &[]).map(|read| read.0), Ok(expected()), "{name}");
        }
    }
}

#[test]
fn a_json_document_is_read_like_its_lines() {
    let lines = fs::read_to_string(fixture("containers/quotes.jsonl")).unwrap();
    let list = format!("[\n{}\n]", lines.trim().replace('\n', ",\n"));
    for text in [format!("{{\n\"message\": \"ok\",\n\"data\": {list}\n}}"), list.replace('\n', ""), list] {
        assert_eq!(read_bytes(&text, &[]).map(|read| read.0), Ok(expected()), "{text}");
    }
}

#[test]
fn a_folder_is_read_in_depth_without_its_notes_or_earlier_output() {
    let desk = Desk::new();
    desk.put("in/a.CSV", CLEAN);
    desk.put("in/march/b.csv.gz", gzip(on_day("2014-03-04").as_bytes()));
    desk.put("in/notes.txt", "Nothing here.");
    desk.put("in/picture.png", [0x89, 0]);
    for _ in 0..2 {
        assert_says(&desk.run("fit in --out in/fit").out, &["wrote 2 surfaces"]);
    }
}

#[test]
fn standard_input_gives_the_same_surfaces_as_the_file() {
    let desk = Desk::fitted(CLEAN);
    let input = fs::File::open(fixture("containers/quotes.parquet")).unwrap();
    assert!(desk.command("fit - --out piped").stdin(input).output().unwrap().status.success());
    assert!(desk.get("piped/surfaces.arrow") == desk.get("fit/surfaces.arrow"));
}

#[test]
fn a_file_cut_short_is_an_error_and_not_a_shorter_chain() {
    let packed = [gzip(CLEAN.as_bytes()), zip(&[("a.csv", CLEAN.as_bytes())])];
    let binary = ["quotes.parquet", "quotes.arrow", "quotes.xlsx"]
        .map(|name| fs::read(fixture("containers").join(name)).unwrap());
    for bytes in packed.iter().chain(&binary) {
        assert_says(&read_bytes(&bytes[..bytes.len() * 3 / 4], &[]).unwrap_err(), &["quotes.csv"]);
    }
}

#[test]
fn damaged_files_are_read_or_refused_by_name() {
    let mut random = StdRng::seed_from_u64(7);
    for (_, bytes) in samples() {
        for _ in 0..60 {
            let mut damaged = bytes.clone();
            for _ in 0..3 {
                damaged[random.random_range(0..bytes.len())] = random.random();
            }
            let said = read_bytes(damaged, &[]).map_or_else(|error| error, |read| read.1);
            assert_says(&said, &["quotes.csv"]);
        }
    }
}
