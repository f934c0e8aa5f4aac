//! The order of outputs, state and offsets, and what a new owner makes of them.

use jiff::{Timestamp, ToSpan};
use rectivol::pipeline::{Decision, Rules};

use crate::{
    desk::Desk,
    quotes::{Done, march, marker, quotes},
};

#[test]
fn commits_no_further_than_the_oldest_open_chain() {
    let mut desk = Desk::new();
    desk.day("A", 3, 0).send(quotes("B", march(3), 2, 0)).day("C", 3, 0);
    assert_eq!(desk.pipeline.safe_offset(), Some(31));
    assert_eq!(desk.send([marker("B", march(3))]).pipeline.safe_offset(), Some(65));
}

#[test]
fn state_follows_outputs_and_dead_letters_and_the_offset_follows_state() {
    let mut desk = Desk::new();
    desk.send(quotes("A", march(3), 2, 0));
    let Desk { mut pipeline, ledger, .. } = desk;
    pipeline.letter_sent(1);
    pipeline.begin_message(2, None, Timestamp::MAX);
    pipeline.accept(&marker("A", march(3)), &ledger).unwrap();

    let Some(Decision::Fit(job)) = pipeline.next_decision() else { panic!("the marker closes the chain") };
    assert!(pipeline.next_decision().is_none());
    let done = Done::of(job);
    pipeline.published(done.underlying, done.summary(), done.left);
    assert!(pipeline.next_decision().is_none());
    pipeline.letter_acknowledged(1);
    let Some(Decision::Save(record)) = pipeline.next_decision() else { panic!("nothing holds the state back now") };
    assert_eq!(pipeline.safe_offset(), Some(0));
    pipeline.saved(&record);
    assert_eq!(pipeline.safe_offset(), Some(3));
}

#[test]
fn a_replay_skips_what_was_saved_without_calling_it_late() {
    let mut first = Desk::new();
    first.day("A", 3, 0);
    let mut second = Desk::restored(Rules::default(), 0, first.ledger);
    second.day("A", 3, 0).day("A", 4, 0);
    assert_eq!((second.days(), second.reasons()), (vec![(4, 30)], vec![]));
    assert_eq!(second.done[0].started_from, first.done[0].left);
}

#[test]
fn an_input_topic_made_anew_is_not_taken_for_a_replay() {
    let mut first = Desk::new();
    first.day("A", 3, 0).day("A", 4, 0);
    let mut second = Desk::restored(Rules::default(), 0, first.ledger);
    second.sent += 1.hour();
    assert_eq!(second.day("A", 5, 0).days(), [(5, 30)]);
    assert_eq!(second.done[0].started_from, first.done[1].left);
}

#[test]
fn a_name_that_moves_to_another_partition_keeps_its_theta_and_the_old_one_lets_go() {
    let mut old = Desk::new();
    old.day("A", 3, 0);
    let mut new = Desk::restored(Rules::default(), 1, old.ledger.clone());
    assert_eq!(new.day("A", 4, 0).wait().done[0].started_from, old.done[0].left);

    assert_eq!(old.hear(&new).tick("2025-03-05T22:00Z", true).tick("2025-03-05T23:00Z", true).days(), [(3, 30)]);
    assert_eq!(old.day("A", 5, 0).wait().done[1].started_from, new.done[0].left);
    assert!(!old.done[1].is_split && !new.done[0].is_split);
}
