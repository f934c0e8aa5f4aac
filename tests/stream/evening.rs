//! Quotes stamped after the close, or on a closed day. 3 March closes at 21:00 UTC.

use rectivol::{market::QuoteTime, wire::Record};

use crate::{
    desk::Desk,
    quotes::{bids, march, marker, ticks},
};

/// The bids of the close, which must not depend on the order of the batches, nor on repeats.
fn close(batches: &[(&str, std::ops::RangeInclusive<u32>, f64)]) -> Vec<f64> {
    let sent =
        batches.iter().flat_map(|(time, strikes, bid)| ticks(&format!("2025-03-03T{time}Z"), strikes.clone(), *bid));
    let closed = |records: Vec<Record>| {
        let mut desk = Desk::new();
        assert_eq!(desk.send(records).send([marker("A", march(3))]).refused, []);
        bids(desk.last())
    };
    let forwards = closed(sent.clone().collect());
    assert_eq!(closed(sent.clone().rev().chain(sent).collect()), forwards);
    forwards
}

#[test]
fn a_snapshot_stamped_after_the_close_is_the_close() {
    for time in ["21:00:05", "21:15", "23:30"] {
        assert_eq!(close(&[(time, 1..=3, 1.0)]), [1.0; 3]);
        assert_eq!(close(&[("20:59:59", 1..=1, 1.0), (time, 2..=3, 2.0)]), [1.0, 2.0, 2.0]);
    }
    let mut desk = Desk::new();
    desk.send(ticks("2025-03-03T21:15Z", 1..=1, 1.0)).send([marker("A", march(3))]);
    assert_eq!((desk.last().quotes()[0].time, desk.pipeline.take_evening_ticks()), (QuoteTime::Close(march(3)), 1));
}

#[test]
fn ticks_after_the_close_stay_out_of_it() {
    assert_eq!(close(&[("20:59:50", 1..=3, 1.0), ("23:30", 1..=4, 2.0)]), [1.0; 3]);
    assert_eq!(close(&[("20:55", 1..=3, 1.0), ("21:00:01", 1..=3, 2.0)]), [1.0; 3]);
    assert_eq!(close(&[("15:00", 1..=3, 3.0), ("20:59", 1..=3, 1.0), ("21:01", 4..=4, 2.0)]), [1.0; 3]);
    assert_eq!(close(&[("21:00:05", 1..=3, 1.0), ("23:30", 1..=3, 2.0)]), [1.0; 3]);
}

#[test]
fn of_hourly_snapshots_the_one_just_after_the_close_is_taken() {
    assert_eq!(close(&[("19:00:05", 1..=3, 1.0), ("20:00:05", 1..=3, 2.0), ("21:00:05", 1..=3, 3.0)]), [3.0; 3]);
}

#[test]
fn ticks_after_the_marker_make_no_surface_and_no_dead_letter() {
    let mut desk = Desk::new();
    desk.send(ticks("2025-03-03T20:59Z", 1..=30, 1.0)).send([marker("A", march(3))]);
    desk.send(ticks("2025-03-03T21:05Z", 1..=30, 2.0)).send(ticks("2025-03-03T23:00Z", 1..=1, 2.0));
    desk.send([marker("A", march(3))]);
    assert_eq!((desk.days(), desk.discarded.len()), (vec![(3, 30)], 0));
    assert!(desk.refused[0].is_ordinary() && desk.pipeline.safe_offset() == Some(desk.offset));
}

#[test]
fn the_rest_of_a_late_snapshot_amends_its_first_part() {
    let mut desk = Desk::new();
    for strikes in [1..=10, 11..=30] {
        desk.send(ticks("2025-03-03T23:00Z", strikes, 1.0)).send([marker("A", march(3))]);
    }
    assert_eq!(desk.revisions(), [(0, 10), (1, 30)]);
}

#[test]
fn ticks_on_a_closed_day_are_counted_and_start_no_chain() {
    let mut desk = Desk::new();
    desk.send(ticks("2025-03-08T15:00Z", 1..=1, 1.0)).send([marker("A", march(8))]);
    assert_eq!((desk.days(), desk.reasons()), (vec![], vec!["closed_day"]));
    assert!(desk.refused[0].is_ordinary());
}

#[test]
fn a_file_saved_on_a_saturday_is_believed_unless_friday_is_there_too() {
    let mut desk = Desk::with(|rules| rules.is_history = true);
    desk.send(ticks("2025-03-01T15:00Z", 1..=30, 1.0)).send([marker("A", march(1))]);
    desk.day("A", 3, 0).day("A", 14, 0).send(ticks("2025-03-15T15:00Z", 1..=1, 1.0));
    assert_eq!((desk.days()[0], desk.reasons()), ((1, 30), vec!["closed_day"]));
}
