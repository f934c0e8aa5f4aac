//! Files as people, Windows and spreadsheets save them.

use super::*;

fn each_line(change: impl Fn(&str) -> String) -> String {
    CLEAN.lines().map(|line| change(line) + "\n").collect()
}

#[test]
fn however_it_was_saved_a_file_gives_the_same_quotes() {
    let utf16 = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let dates = |day, first, second| {
        CLEAN.replace("2014-03-03", day).replace("2014-04-17", first).replace("2014-06-20", second)
    };
    let texts = [
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim().into(),
        CLEAN.to_uppercase(),
        CLEAN.to_lowercase(),
        CLEAN.replace(',', " ,  "),
        CLEAN.replace('\n', ",\n\n,,,\n"),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(",100.0", ",$100.00").replace("underlying_price", "Underlying Price (USD)"),
        CLEAN.replace(",C,", ",Ｃａｌｌ,").replacen("XYZ", "XYZ.", 1),
        CLEAN.replacen('\n', "\n,,,,USD,,USD,USD,USD\n", 1) + "Total,,,,3970,,,,\n",
        format!("sep=,\nClosing quotes, as exported, by the desk\n\n{CLEAN}"),
        format!("```csv\n{CLEAN}{}```\n", CLEAN.split_inclusive('\n').next().unwrap()),
        each_line(|line| format!("\"{}\"", line.replace(',', "\",\""))),
        each_line(|line| line.split(',').rev().collect::<Vec<_>>().join("|")),
        dates("3/3/14", "17/4/14", "20/6/14"),
        dates("03/03/2014", "04/17/2014", "06/20/2014"),
        dates("3 Mar 2014", "17-APR-14", "\"June 20, 2014\""),
        dates("41701", "41746", "41810"),
        dates("2014-03-03 00:00:00", "20140417", "20.06.2014"),
    ];
    let windows = [&b"Soci\xe9t\xe9 export\n"[..], CLEAN.as_bytes()].concat();
    let binary = [utf16(format!("\u{feff}{}", CLEAN.replace(',', "\t"))), windows];
    for bytes in texts.map(String::into_bytes).into_iter().chain(binary) {
        let shown = String::from_utf8_lossy(&bytes[..200]);
        let (quotes, said) = read_bytes(&bytes, &[]).unwrap_or_else(|error| panic!("{error}\n{shown}"));
        assert!(quotes == expected() && !said.contains("warning"), "{said}\n{shown}");
    }
}

#[test]
fn thousands_separators_are_read_in_either_convention() {
    for row in ["1,250;1,034.5", "1.250;1.034,5", "1\u{a0}250;1\u{a0}034,5"] {
        let text = format!("ticker;date;expiry;type;strike;price\nXYZ;2014-03-03;2014-06-20;P;{row}\n");
        let quote = read_bytes(text, &[]).unwrap().0[0];
        assert_eq!((quote.contract.strike, quote.price), (1250.0, Price::Settlement(1034.5)), "{row}");
    }
}

#[test]
fn what_could_be_read_two_ways_is_refused_until_a_flag_settles_it() {
    let read = |row: &str, flags: &[&str]| {
        read_bytes(format!("ticker;date;expiry;type;strike;iv\nXYZ;{row}\n"), flags).map(|read| read.0[0])
    };
    let dates = "03/04/2014;06/05/2014;P;100;0.2";
    assert_says(&read(dates, &[]).unwrap_err(), &["line 2", "06/05/2014", "--date-order"]);
    assert_eq!(read(dates, &["--date-order", "day-first"]).unwrap().contract.expiration.to_string(), "2014-05-06");
    let marks = "20140303;20140620;P;1.250;20";
    assert_says(&read(marks, &[]).unwrap_err(), &["line 2", "1.250", "--decimal"]);
    assert_eq!(read(marks, &["--decimal", "comma"]).unwrap().contract.strike, 1250.0);
    let vols = "20140303;20140620;P;100;4.5";
    assert_says(&read(vols, &[]).unwrap_err(), &["4.5% or 450%", "--vol-unit"]);
    assert_eq!(read(vols, &["--vol-unit", "percent"]).unwrap().price, Price::ImpliedVol(0.045));
}

#[test]
fn a_date_far_down_the_file_settles_the_order_of_all() {
    let rows = "XYZ,03/04/2014,06/05/2014,P,100,2.5\n".repeat(5000);
    let text = format!("ticker,date,expiry,type,strike,price\n{rows}XYZ,03/04/2014,20/06/2014,P,100,2.5\n");
    assert_eq!(read_bytes(text, &[]).unwrap().0[0].time, QuoteTime::Close(jiff::civil::date(2014, 4, 3)));
}

#[test]
fn a_name_in_an_unknown_code_page_asks_for_the_encoding() {
    let saved =
        |name, encoding: &'static encoding_rs::Encoding| encoding.encode(&CLEAN.replace("XYZ", name)).0.into_owned();
    let name = |read: (Vec<Quote>, String)| read.0[0].underlying.to_string();
    assert_eq!(name(read_bytes(saved("NESTLÉ", encoding_rs::WINDOWS_1252), &[]).unwrap()), "NESTLÉ");
    assert_eq!(name(read_bytes(CLEAN.replace("XYZ", "Nestle\u{301}"), &[]).unwrap()), "NESTLÉ");
    assert_says(&read_bytes(saved("ゴザ表", encoding_rs::SHIFT_JIS), &[]).unwrap_err(), &["--encoding"]);
    let cyrillic = saved("СБЕР", encoding_rs::WINDOWS_1251);
    assert_says(&read_bytes(&cyrillic, &[]).unwrap_err(), &["line 2", "--encoding"]);
    assert_eq!(name(read_bytes(&cyrillic, &["--encoding", "cp1251"]).unwrap()), "СБЕР");
}

#[test]
fn bad_rows_are_counted_with_their_lines_and_the_rest_is_kept() {
    let mut lines: Vec<_> = CLEAN.lines().map(String::from).collect();
    lines.insert(3, "\n\n2014-03-03,XYZ,XYZ,2014-06-20,about 90,C,1,2,100".into());
    lines.insert(9, "2014-03-03,XYZ,XYZ,2014-06-20,1,090,C,1,2,100".into());
    lines.push("2014-03-03,XYZ,XYZ,2014-06-20,90,C,1".into());
    for line_end in ["\n", "\r\n", "\r"] {
        let text = lines.join("\n").replace('\n', line_end);
        let (quotes, said) = read_bytes(&text, &[]).unwrap();
        assert_eq!(quotes, expected());
        let faults =
            ["line 6: strike \"about 90\" is not a number", "line 12: it has 10 cells", "line 46: it has 7 cells"];
        assert_says(&said, &[&["3 bad rows"], &faults[..]].concat());
        assert_says(&read_bytes(&text, &["--strict"]).unwrap_err(), &faults[..1]);
    }
}

#[test]
fn a_quote_date_that_no_surface_could_carry_is_a_bad_row() {
    for date in ["2300-01-03", "1600-01-03"] {
        let (quotes, said) = read_bytes(CLEAN.replacen("2014-03-03", date, 1), &[]).unwrap();
        assert_eq!(quotes, expected()[1..]);
        assert_says(&said, &["line 2", date]);
    }
}

#[test]
fn a_stray_quotation_mark_does_not_swallow_the_rows_after_it() {
    assert_says(&read_bytes(CLEAN.replacen(",P,", ",\"P,", 1), &[]).unwrap_err(), &["line 3", "quotation mark"]);
}

#[test]
fn a_file_with_no_quotes_says_so() {
    assert_says(&read_bytes("", &[]).unwrap_err(), &["quotes.csv", "empty"]);
    assert_says(&read_bytes(CLEAN.lines().next().unwrap(), &[]).unwrap_err(), &["no quotes"]);
    assert_says(&read_bytes(CLEAN.replace(",C,", ",X,").replace(",P,", ",Y,"), &[]).unwrap_err(), &["40 of 40 rows"]);
}
