use std::sync::Arc;

use arrow::{
    array::{
        ArrayRef, DictionaryArray, Float64Array, Int8Array, NullArray, RecordBatch, StringArray, TimestampSecondArray,
    },
    ipc::{
        CompressionType,
        writer::{FileWriter, IpcWriteOptions, StreamWriter},
    },
};
use jiff::civil::date;
use rectivol::{
    market::{
        Contract, Dividend, Event, ExerciseStyle, OptionType, Price, Quote, QuoteTime, RatePoint, Symbol,
        UnderlyingKind, When,
    },
    wire::{Encoding, Fault, Limits, RECORDS_PER_MESSAGE, Record, decode_records, encode_records},
};

use crate::{ENCODINGS, allocation::allocated, decode, decode_within, golden};

const QUOTE: &str = r#"{"underlying":"ACME","expiration":"2025-04-17","strike":95,"option_type":"P","quote_date":"2025-03-03","price":1.7,"exercise_style":"american"}"#;

/// What the golden quotes say. The second is also `QUOTE`.
fn records() -> [Record; 4] {
    let (acme, today) = (Symbol::new("ACME").unwrap(), date(2025, 3, 3));
    let put = |strike| Contract { root: acme, expiration: date(2025, 4, 17), strike, option_type: OptionType::Put };
    let call = Contract {
        root: Symbol::new("ACMEX").unwrap(),
        expiration: date(2025, 9, 19),
        strike: 102.5,
        option_type: OptionType::Call,
    };
    let time = QuoteTime::At("2025-03-03T20:59:30.25Z".parse().unwrap());
    let mut full = Quote::new(acme, time, call, Price::Market { bid: Some(6.9), ask: Some(7.1) });
    (full.underlying_price, full.rate, full.revision) = (Some(100.0), Some(-0.005), 2);
    full.exercise_style = Some(ExerciseStyle::European);
    let mut settled = Quote::new(acme, QuoteTime::Close(today), put(95.0), Price::Settlement(1.7));
    settled.exercise_style = Some(ExerciseStyle::American);
    let vol = Quote::new(acme, QuoteTime::Close(today), put(100.0), Price::ImpliedVol(0.25));
    let marker = Record::EndOfDay { underlying: acme, date: today, revision: 2 };
    [Record::Quote(full), Record::Quote(settled), Record::Quote(vol), marker]
}

fn with_price(price: Price) -> Record {
    let Record::Quote(mut quote) = records()[1] else { unreachable!() };
    quote.price = price;
    Record::Quote(quote)
}

fn stream(columns: Vec<(&str, ArrayRef)>, compression: Option<CompressionType>) -> Vec<u8> {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let options = IpcWriteOptions::default().try_with_compression(compression).unwrap();
    let mut writer = StreamWriter::try_new_with_options(Vec::new(), &batch.schema(), options).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

fn text(value: &str) -> ArrayRef {
    Arc::new(StringArray::from(vec![value]))
}

#[test]
fn reads_the_version_1_quotes_that_python_wrote() {
    for name in ["quotes.pb", "quotes.json", "quotes.arrows", "quotes-zstd.arrows"] {
        assert_eq!(decode(&golden(name)), (records().to_vec(), None), "{name}");
    }
}

#[test]
fn reads_back_one_record_or_many_in_every_encoding() {
    let unsound = [Price::Market { bid: None, ask: None }, Price::Market { bid: Some(-1.0), ask: Some(f64::INFINITY) }];
    let all = [&records()[..], &unsound.map(with_price)].concat();
    for encoding in ENCODINGS {
        for some in all.chunks(1).chain([&all[..]]) {
            assert_eq!(decode(&encode_records(some, encoding)), (some.to_vec(), None), "{encoding}");
        }
    }
}

#[test]
fn a_header_names_the_encoding_under_any_usual_name() {
    let read = |name, header: &str| decode_records(&golden(name), Some(header.as_bytes()), &Limits::default(), drop);
    for encoding in ENCODINGS {
        let message = encode_records(&records(), encoding);
        decode_records(&message, Some(encoding.content_type().as_bytes()), &Limits::default(), drop).unwrap();
    }
    read("quotes.pb", "application/vnd.google.protobuf; messageType=json.Quote").unwrap();
    read("quotes.json", "Application/JSON; charset=utf-8").unwrap();
    read("quotes.arrows", "application/octet-stream").unwrap();
    assert_eq!(read("quotes.json", "application/x-protobuf").unwrap_err().fault, Fault::Malformed);
}

#[test]
fn skips_the_schema_registry_prefix() {
    let prefixed = |path: &[u8], message: &[u8]| decode(&[&[0, 0, 0, 1, 44], path, message].concat());
    let first = encode_records(&records()[..1], Encoding::Protobuf);
    assert_eq!(prefixed(&[0], &first), (records()[..1].to_vec(), None));
    // A path of one index, to the file's second message.
    assert_eq!(prefixed(&[2, 2], &golden("quotes.pb")), (records().to_vec(), None));
    assert_eq!(prefixed(&[], &golden("quotes.json")), (records().to_vec(), None));
}

#[test]
fn protobuf_fields_of_a_later_release_are_skipped() {
    let quote = encode_records(&records()[..1], Encoding::Protobuf);
    // Field 20 as text, 21 as a whole number and 22 as a float.
    let later = [&quote[..], b"\xA2\x01\x02hi\xA8\x01\x05\xB5\x01\0\0\0\0"].concat();
    assert_eq!(decode(&later), (records()[..1].to_vec(), None));
}

#[test]
fn protobuf_is_read_without_allocating() {
    for message in [encode_records(&records()[..1], Encoding::Protobuf), golden("quotes.pb")] {
        assert_eq!(allocated(|| decode_records(&message, None, &Limits::default(), drop)), (Ok(()), 0));
    }
}

#[test]
fn json_may_be_an_array_lines_or_a_batch() {
    let camel = QUOTE.replace("option_type", "optionType").replace(":95", r#":"95","extra":{"a":["}"]}"#);
    for message in [
        format!("\u{feff} [{QUOTE},\n{QUOTE}]"),
        format!("{QUOTE}\r\n{QUOTE}\r\n"),
        format!(r#"{{ "quotes": [{camel}, {QUOTE}] }}"#),
    ] {
        assert_eq!(decode(message.as_bytes()), (vec![records()[1]; 2], None), "{message}");
    }
}

#[test]
fn a_nan_from_a_data_frame_gives_way_to_another_price_or_goes_on_to_be_flagged() {
    let settled = QUOTE.replace(r#""price""#, r#""bid": NaN, "ask": NaN, "price""#);
    assert_eq!(decode(settled.as_bytes()), (vec![records()[1]], None));
    let infinite = QUOTE.replace("1.7", "-Infinity");
    assert_eq!(decode(infinite.as_bytes()), (vec![with_price(Price::Settlement(f64::NEG_INFINITY))], None));
}

#[test]
fn a_bad_json_quote_costs_only_itself_and_says_what_is_wrong() {
    for (from, to, fault, said) in [
        (r#""P""#, r#""X""#, Fault::InvalidRecord, r#"option_type is "X"; it must be C or P"#),
        ("2025-04-17", "2025-02-30", Fault::InvalidRecord, "expiration is"),
        ("2025-03-03", "9999-03-03", Fault::InvalidRecord, "quote_date is not in the years 1900 to 2199"),
        (r#"date":"2025-03-03"#, r#"time":"2025-03-03T16:00:00"#, Fault::InvalidRecord, "with an offset"),
        (r#""strike":95,"#, "", Fault::InvalidRecord, "strike is missing"),
        ("95", "true", Fault::InvalidRecord, "strike must be text or a number"),
        ("95", r#"95,"revision":-1"#, Fault::InvalidRecord, "revision must be a whole number"),
        ("ACME", &"A".repeat(32), Fault::InvalidRecord, "the limit is 31"),
        ("95", "9 5", Fault::Malformed, "invalid JSON"),
        (r#"can"}"#, "", Fault::Malformed, "invalid JSON"),
    ] {
        let (kept, lost) = decode(format!("{QUOTE}\n{}\n{QUOTE}", QUOTE.replace(from, to)).as_bytes());
        let lost = lost.unwrap();
        assert_eq!((kept, lost.fault), (vec![records()[1]; 2], fault), "{to}");
        assert!(lost.detail.starts_with("record 2: ") && lost.detail.contains(said), "{lost}");
    }
}

#[test]
fn a_bad_protobuf_or_arrow_quote_costs_only_itself() {
    for encoding in [Encoding::Protobuf, Encoding::Arrow] {
        let mut message = encode_records(&records(), encoding);
        let style = message.windows(8).position(|word| word == b"american").unwrap();
        message[style..style + 8].copy_from_slice(b"bermudan");
        let (kept, lost) = decode(&message);
        assert_eq!(kept, [0, 2, 3].map(|place| records()[place]));
        assert!(lost.unwrap().detail.contains("1 of 4 records"));
    }
}

#[test]
fn an_arrow_time_without_a_zone_is_refused_rather_than_guessed() {
    let columns = [("underlying", "ACME"), ("expiration", "2025-04-17"), ("strike", "95"), ("option_type", "P")];
    let mut columns = columns.map(|(name, value)| (name, text(value))).to_vec();
    columns.push(("quote_time", Arc::new(TimestampSecondArray::from(vec![1_741_035_600]))));
    assert!(decode(&stream(columns, None)).1.unwrap().detail.contains("no time zone"));
}

#[test]
fn an_arrow_file_is_read_like_a_stream() {
    let batch = RecordBatch::try_from_iter([
        ("underlying", text("ACME")),
        ("end_of_day", text("2025-03-03")),
        ("revision", text("2")),
    ])
    .unwrap();
    let mut writer = FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(&batch).unwrap();
    assert_eq!(decode(&writer.into_inner().unwrap()), (vec![records()[3]], None));
}

#[test]
fn a_message_past_a_limit_is_refused_in_every_encoding() {
    for encoding in ENCODINGS {
        let message = encode_records(&records(), encoding);
        let fault = |message_bytes, records| decode_within(&message, &Limits { message_bytes, records }).1;
        assert_eq!(fault(1 << 20, 4), None);
        assert_eq!(fault(1 << 20, 3).unwrap().fault, Fault::TooLarge);
        assert_eq!(fault(message.len() - 1, 4).unwrap().fault, Fault::TooLarge);
    }
}

#[test]
fn a_small_arrow_message_cannot_ask_for_much_memory() {
    let limits = Limits { message_bytes: 1 << 20, ..Limits::default() };
    let zeros = Arc::new(Float64Array::from(vec![0.0; 200_000]));
    let long_name = DictionaryArray::new(Int8Array::from(vec![0; 1_000]), text(&"A".repeat(100_000)));
    for (message, fault) in [
        (stream(vec![("strike", zeros.clone())], Some(CompressionType::ZSTD)), Fault::TooLarge),
        (stream(vec![("strike", zeros)], Some(CompressionType::LZ4_FRAME)), Fault::TooLarge),
        (stream(vec![("strike", Arc::new(NullArray::new(1 << 40)))], None), Fault::TooLarge),
        (stream(vec![("underlying", Arc::new(long_name))], None), Fault::InvalidRecord),
    ] {
        let ((_, lost), bytes) = allocated(|| decode_within(&message, &limits));
        assert_eq!(lost.unwrap().fault, fault);
        assert!(bytes < 1 << 20, "{bytes} bytes for {}", message.len());
    }
}

#[test]
fn a_full_batch_of_the_longest_quotes_fits_a_kafka_message() {
    let Record::Quote(mut quote) = records()[0] else { unreachable!() };
    (quote.underlying, quote.contract.root) = ("\"".repeat(31).parse().unwrap(), "\\".repeat(31).parse().unwrap());
    let long = -1.234_567_890_123_456_7e-300;
    (quote.contract.strike, quote.rate, quote.underlying_price) = (long, Some(long), Some(long));
    (quote.price, quote.revision) = (Price::Market { bid: Some(long), ask: Some(long) }, u32::MAX);
    for encoding in ENCODINGS {
        assert!(encode_records(&vec![Record::Quote(quote); RECORDS_PER_MESSAGE], encoding).len() < 990_000);
    }
}

const NOTICES: &str = r#"
{"underlying": "ACME", "event": {"date": "2026-07-30", "when": "after_close"}}
{"underlying": "ACME", "event": {"date": "2026-07-29", "cancelled": true}}
{"underlying": "ACME", "dividend": {"ex_date": "2026-08-10", "amount": 0.26}}
{"quote_date": "2026-07-01", "days": 30, "rate": 0.043, "currency": "usd"}
{"underlying": "ACME", "retire": true}
{"underlying": "ACME", "refit": "2026-07-01"}"#;

#[test]
fn events_dividends_rates_and_orders_are_read_in_every_encoding() {
    let (underlying, currency) = (Symbol::new("ACME").unwrap(), Symbol::new("USD").ok());
    let event = |day, when| Event { date: date(2026, 7, day), when };
    let expected = vec![
        Record::Event { underlying, event: event(30, Some(When::AfterClose)), cancelled: false },
        Record::Event { underlying, event: event(29, None), cancelled: true },
        Record::Dividend { underlying, dividend: Dividend { ex_date: date(2026, 8, 10), amount: 0.26 } },
        Record::Rate(RatePoint { quote_date: date(2026, 7, 1), days: 30.0, rate: 0.043, currency }),
        Record::Retire { underlying },
        Record::Refit { underlying, date: date(2026, 7, 1) },
    ];
    assert_eq!(decode(NOTICES.as_bytes()), (expected.clone(), None));
    let Record::Quote(mut on_a_future) = records()[0] else { unreachable!() };
    (on_a_future.underlying_kind, on_a_future.forward) = (Some(UnderlyingKind::Future), Some(101.5));
    let all = [expected, vec![Record::Quote(on_a_future)]].concat();
    for encoding in ENCODINGS {
        for some in all.chunks(1).chain([&all[..]]) {
            assert_eq!(decode(&encode_records(some, encoding)), (some.to_vec(), None), "{encoding}");
        }
    }
}

#[test]
fn unsound_reference_data_is_refused_by_its_field() {
    for (sound, unsound, named) in [
        ("after_close", "at noon", "event.when"),
        ("0.26", "-1", "dividend.amount"),
        ("0.043", "4.3", "0.04 is 4%"),
        ("30,", "NaN,", "days must"),
        (r#""ex_date": "2026-08-10","#, "", "dividend.ex_date is missing"),
    ] {
        let (records, fault) = decode(NOTICES.replace(sound, unsound).as_bytes());
        assert!(records.len() == 5 && fault.unwrap().detail.contains(named), "{named}");
    }
}

#[test]
fn a_quote_may_have_columns_of_its_own_under_the_names_of_other_records() {
    let more = r#"{"dividend":0.5,"event":"none","days":45,"currency":["USD"],"forward":"n/a","#;
    assert_eq!(decode(QUOTE.replacen('{', more, 1).as_bytes()), (records()[1..2].to_vec(), None));
}

#[test]
fn a_json_array_that_is_cut_short_keeps_its_records_and_is_reported() {
    for cut in [format!("[{QUOTE},{QUOTE}"), format!("[{QUOTE},{QUOTE}, "), format!(r#"{{"quotes":[{QUOTE},{QUOTE}"#)] {
        let (records, fault) = decode(cut.as_bytes());
        assert_eq!((records.len(), fault.map(|fault| fault.fault)), (2, Some(Fault::Malformed)), "{cut}");
    }
}

/// Written by Polars 2.2's `write_ipc`, with a categorical column and a struct.
#[test]
fn reads_a_file_that_polars_wrote() {
    let dividend = decode(NOTICES.as_bytes()).0[2];
    assert_eq!(decode(include_bytes!("polars.arrow")), (vec![records()[1], dividend], None));
}
