//! The crate passes the conformance vectors.

mod vectors;

use std::collections::BTreeMap;

use rectivol::wire::decode_surface;
use vectors::{Answer, Question};

#[test]
fn each_message_is_read_with_its_status_or_refused() {
    let statuses = vectors::statuses();
    assert_eq!(statuses.len(), vectors::path("messages").read_dir().unwrap().count());
    for (name, status, _) in statuses {
        let read = decode_surface(&vectors::message(&name));
        assert_eq!(read.map_or("refused", |surface| surface.status.as_str()), status, "{name}");
    }
}

#[test]
fn each_value_agrees_to_nine_digits() {
    let (mut surfaces, mut rows) = (BTreeMap::new(), 0);
    for row in csv::Reader::from_path(vectors::path("values.csv")).unwrap().records() {
        let (question, expected): (Question, Answer) = row.unwrap().deserialize(None).unwrap();
        let read = || decode_surface(&vectors::message(&question.message)).unwrap();
        let found = question.answer(surfaces.entry(question.message.clone()).or_insert_with(read));
        let agrees = |pair: (&Option<f64>, Option<f64>)| match pair {
            (Some(found), Some(expected)) => (found - expected).abs() <= 1e-9 * expected.abs() + 1e-11,
            (found, expected) => *found == expected,
        };
        assert!(found.iter().zip(expected).all(agrees), "{question:?}: {found:?} is not {expected:?}");
        rows += 1;
    }
    assert!(rows > 1000);
}
