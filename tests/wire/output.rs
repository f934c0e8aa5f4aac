use arrow::{
    array::{Array, AsArray},
    compute::concat_batches,
    datatypes::{DataType, Date32Type, Float64Type},
    ipc::writer::FileWriter,
};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rectivol::{
    fit::{Memory, Reason, Settings, fit},
    market::{ExerciseStyle, Market},
    study::simulate::{Fault, Scenario},
    surface::{Cause, Model, Status, Surface},
    wire::*,
};
use serde_json::{Value, json};

use crate::{ENCODINGS, golden};

const KAFKA_LIMIT: usize = 1_000_000;

fn surface() -> Surface {
    decode_surface(&golden("surface.pb")).unwrap()
}

fn changed(name: &str, change: impl FnOnce(&mut Value)) -> Vec<u8> {
    let mut message = serde_json::from_slice(&golden(name)).unwrap();
    change(&mut message);
    message.to_string().into_bytes()
}

fn failed() -> Surface {
    let fail = |surface: &mut Value| {
        (surface["status"], surface["spot"]) = (json!("failed"), Value::Null);
        ["expiries", "roots", "dividends"].into_iter().for_each(|list| surface[list] = json!([]));
    };
    decode_surface(&changed("surface.json", fail)).unwrap()
}

/// A surface whose numbers are random enough not to compress.
fn large(expiries: usize, nodes: usize) -> Surface {
    let mut random = StdRng::seed_from_u64(1);
    let mut noisy = |count, at: &dyn Fn(f64) -> f64| -> Value {
        (0..count).map(|place| at(place as f64 + random.random_range(0.0..0.5))).collect()
    };
    let grow = |surface: &mut Value| {
        let first = surface["expiries"][0].clone();
        let expiry = |place| {
            let mut expiry = first.clone();
            expiry["years"] = json!(0.1 + place as f64 / 97.0);
            expiry["log_moneyness"] = noisy(nodes, &|node| node / nodes as f64 - 0.5);
            expiry["implied_vol"] = noisy(nodes, &|node| 0.2 + 0.01 * node.fract());
            expiry["band"] = noisy(nodes, &f64::fract);
            expiry
        };
        surface["expiries"] = (0..expiries).map(expiry).collect();
    };
    decode_surface(&changed("surface.json", grow)).unwrap()
}

/// Asserts that `json` is `earlier`, but for fields that were added since.
fn assert_holds(json: &Value, earlier: &Value) {
    match earlier {
        Value::Object(fields) => fields.iter().for_each(|(name, field)| assert_holds(&json[name], field)),
        Value::Array(items) => {
            assert_eq!(json.as_array().map(Vec::len), Some(items.len()));
            items.iter().enumerate().for_each(|(place, item)| assert_holds(&json[place], item));
        }
        _ => assert_eq!(json, earlier),
    }
}

#[test]
fn reads_the_version_1_surface_in_every_encoding() {
    let surface = surface();
    assert_eq!((surface.underlying.as_str(), surface.revision), ("ACME", 2));
    assert_eq!((surface.status, surface.cause), (Status::Degraded, Some(Cause::ThinMarket)));
    assert_eq!((surface.quality.delta, surface.quality.lambda), (0.375, 2.25));
    // The first expiry has a node at its forward.
    assert!((surface.implied_vol(100.5, surface.expiries()[0].years).unwrap() - 0.25).abs() < 1e-15);
    assert_eq!(decode_surface(&golden("surface.json")), Ok(surface.clone()));
    assert_eq!(decode_surface(&golden("surface.arrows")), Ok(surface));
}

#[test]
fn reads_the_version_1_flags_in_every_encoding() {
    let flags = decode_flags(&golden("flags.pb")).unwrap();
    let told: Vec<_> = flags.flags.iter().map(|flag| (flag.contract.strike, flag.reason, flag.miss)).collect();
    assert_eq!(told, [(95.0, Reason::Crossed, None), (110.0, Reason::BelowSurface, Some(-59.0))]);
    assert_eq!(decode_flags(&golden("flags.json")), Ok(flags.clone()));
    assert_eq!(decode_flags(&golden("flags.arrows")), Ok(flags));
}

#[test]
fn writes_the_bytes_that_python_wrote() {
    let flags = decode_flags(&golden("flags.pb")).unwrap().flags;
    assert_eq!(encode_flags(&surface(), &flags, Encoding::Protobuf), [golden("flags.pb")]);
    assert_eq!(encode_surface(&surface(), Encoding::Protobuf), golden("surface.pb"));
    assert_eq!(DeadLetter::decode(&golden("dead-letter.pb")).unwrap().encode(), golden("dead-letter.pb"));
    for name in ["memory-kernel.pb", "memory-network.pb"] {
        assert_eq!(encode_memory(&decode_memory(&golden(name)).unwrap()), golden(name));
    }
}

#[test]
fn every_encoding_prints_as_the_same_json() {
    let parsed = |json: &[u8]| serde_json::from_slice::<Value>(json).unwrap();
    for encoding in ["pb", "arrows"] {
        let surface = surface_json(&golden(&format!("surface.{encoding}"))).unwrap();
        let flags = flags_json(&golden(&format!("flags.{encoding}"))).unwrap();
        assert_holds(&parsed(surface.as_bytes()), &parsed(&golden("surface.json")));
        assert_eq!(parsed(flags.as_bytes()), parsed(&golden("flags.json")));
    }
}

#[test]
fn a_fitted_day_comes_back_exactly_and_writes_the_same_bytes_again() {
    let chain =
        Scenario::one_chain(1, ExerciseStyle::American, 300).with_faults(&[Fault::TimesTen], 0.1).chain(0, 0).chain;
    let outcome = fit(&chain, &Market::default(), &Memory::default(), &Settings::default());
    for encoding in ENCODINGS {
        for surface in [outcome.surface.clone(), failed()] {
            let message = encode_surface(&surface, encoding);
            let read = decode_surface(&message).unwrap();
            assert_eq!((encode_surface(&read, encoding), read), (message, surface));
        }
        let parts = encode_flags(&outcome.surface, &outcome.flags, encoding);
        assert_eq!(decode_flags(&parts[0]).unwrap().flags, outcome.flags);
    }
    assert_eq!(decode_memory(&encode_memory(&outcome.memory)), Ok(outcome.memory));
}

#[test]
fn the_table_has_a_row_per_node_and_one_for_a_failed_surface() {
    let (batch, none) = (surface_batch(&surface()), surface_batch(&failed()));
    assert_eq!((batch.num_rows(), none.num_rows()), (10, 1));
    assert_eq!((batch.schema(), none.schema()), (surface_schema(), surface_schema()));
    // 2025-03-03 is 20,150 days after 1970-01-01.
    assert_eq!(batch["quote_date"].as_primitive::<Date32Type>().value(9), 20_150);
    assert_eq!(batch["strike"].as_primitive::<Float64Type>().value(7), 101.5);
    assert_eq!(none["status"].as_string::<i32>().value(0), "failed");
    assert!(none["implied_vol"].is_null(0));
    assert_eq!(flag_schema().field_with_name("expiration").unwrap().data_type(), &DataType::Date32);
}

#[test]
fn a_file_holds_many_surfaces_however_its_batches_are_cut() {
    let surfaces = [surface(), failed(), surface()];
    let whole = concat_batches(&surface_schema(), &surfaces.each_ref().map(surface_batch)).unwrap();
    assert_eq!(surfaces_from_batch(&whole).unwrap(), surfaces);
    let mut writer = FileWriter::try_new(Vec::new(), &surface_schema()).unwrap();
    (0..3).for_each(|third| writer.write(&whole.slice(7 * third, 7)).unwrap());
    assert_eq!(decode_surfaces(&writer.into_inner().unwrap()).unwrap(), surfaces);
}

#[test]
fn a_surface_said_to_fit_a_kafka_message_does() {
    for surface in [large(60, 264), large(256, 58), large(2_300, 2)] {
        assert!(fits_one_message(&surface));
        for encoding in [Encoding::Protobuf, Encoding::Arrow] {
            let message = encode_surface(&surface, encoding);
            assert!(message.len() < KAFKA_LIMIT, "{encoding}: {}", message.len());
            assert!(decode_surface(&message).unwrap() == surface);
        }
    }
    assert!(!fits_one_message(&large(60, 520)));
}

#[test]
fn flags_are_split_into_numbered_parts_that_fit_a_kafka_message() {
    let (mut surface, mut flag) = (surface(), decode_flags(&golden("flags.pb")).unwrap().flags[1]);
    surface.underlying = "U".repeat(31).parse().unwrap();
    (flag.contract.root, flag.reason) = (surface.underlying, Reason::AdjustedContract);
    for encoding in [Encoding::Protobuf, Encoding::Arrow] {
        let parts = encode_flags(&surface, &vec![flag; 9_000], encoding);
        assert!(parts.iter().all(|part| part.len() < KAFKA_LIMIT));
        let read = parts.iter().map(|part| decode_flags(part).unwrap());
        let sizes: Vec<_> = read.map(|read| (read.part, read.parts, read.flags.len())).collect();
        assert_eq!(sizes, [(1, 3, 4_000), (2, 3, 4_000), (3, 3, 1_000)]);
    }
}

#[test]
fn a_clean_chain_still_has_a_flags_message_that_names_it() {
    for encoding in ENCODINGS {
        let [part] = &encode_flags(&surface(), &[], encoding)[..] else { panic!("one part is due") };
        let flags = decode_flags(part).unwrap();
        assert_eq!((flags.underlying.as_str(), flags.revision, flags.flags.len()), ("ACME", 2, 0));
    }
}

#[test]
fn names_and_fields_of_a_later_release_are_survived_but_its_version_is_refused() {
    let with = |field: &str, value: Value| decode_surface(&changed("surface.json", |surface| surface[field] = value));
    assert_eq!(with("status", json!("provisional")).unwrap().status, Status::Degraded);
    assert_eq!(with("cause", json!("halted")).unwrap().cause, Some(Cause::Other));
    assert_eq!(with("model", json!("sabr")).unwrap().model, Model::Other);
    assert_eq!(with("venue", json!("X")), Ok(surface()));
    assert_eq!(with("schema_version", json!(2)), Err(DecodeError::NewerVersion(2)));
    for (place, known) in decode_flags(&golden("flags.pb")).unwrap().flags.iter().enumerate() {
        let later = decode_flags(&changed("flags.json", |flags| flags["flags"][place]["reason"] = json!("new")));
        assert_eq!(later.unwrap().flags[place].reason.verdict(), known.reason.verdict());
    }
}

#[test]
fn one_kind_of_message_is_not_taken_for_another() {
    for name in ["flags.pb", "flags.arrows", "flags.json", "quotes.pb", "dead-letter.pb"] {
        assert!(decode_surface(&golden(name)).is_err(), "{name}");
    }
    for name in ["surface.pb", "surface.arrows", "surface.json", "quotes.pb", "dead-letter.pb"] {
        assert!(decode_flags(&golden(name)).is_err(), "{name}");
    }
}

#[test]
fn a_dead_letter_gives_its_origin_and_is_cut_to_fit() {
    let letter = DeadLetter::decode(&golden("dead-letter.pb")).unwrap();
    let json: Value = serde_json::from_str(&letter.to_json()).unwrap();
    assert_eq!((&json["offset"], &json["key"], &json["payload_hex"]), (&json!(1234), &json!("ACME"), &json!("00ff7b")));
    let huge =
        DeadLetter { payload: vec![b'x'; 5_000_000], detail: "é".repeat(1 << 20), key: vec![0; 1 << 20], ..letter };
    assert!(huge.encode().len() < KAFKA_LIMIT);
    assert_eq!(DeadLetter::decode(&huge.encode()).unwrap().bytes_cut, 4_100_000);
}
