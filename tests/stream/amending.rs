//! A day that is published again: amended, restated or refitted.

use rectivol::wire::Record;

use crate::{
    desk::Desk,
    quotes::{bids, march, marker, quote, quotes, symbol},
};

fn correction(strike: u32, bid: f64, revision: u32) -> [Record; 2] {
    let mut quote = quote("A", march(4), strike, bid);
    quote.revision = revision;
    [Record::Quote(quote), marker("A", march(4))]
}

fn two_days() -> Desk {
    let mut desk = Desk::new();
    desk.day("A", 3, 0).day("A", 4, 0);
    desk
}

#[test]
fn quotes_that_the_marker_overtook_amend_the_day_once_they_stop() {
    let (mut desk, day) = (Desk::new(), quotes("A", march(3), 30, 0));
    desk.send(day[..12].to_vec()).send([marker("A", march(3))]).send(day[12..].to_vec());
    assert_eq!(desk.tick("2025-03-03T21:00:10Z", true).tick("2025-03-03T21:00:39Z", true).revisions(), [(0, 12)]);
    assert_eq!(desk.tick("2025-03-03T21:00:40Z", true).revisions(), [(0, 12), (1, 30)]);
}

#[test]
fn a_correction_refits_the_whole_day_from_its_original_theta_also_after_a_restart() {
    let first = two_days();
    let mut heir = first.heir();
    heir.send(correction(2, 7.0, 1)).send(correction(3, 0.5, 0));
    assert_eq!(heir.revisions(), [(1, 30), (2, 30)]);
    assert_eq!(bids(heir.last())[..4], [1.0, 7.0, 0.5, 1.0]);
    assert_eq!(heir.done[1].started_from, first.done[0].left);
    heir.day("A", 5, 0);
    assert_eq!(heir.done[2].started_from, heir.done[1].left);
}

#[test]
fn a_whole_day_replaces_an_amended_one_and_outranks_it() {
    let mut desk = two_days();
    desk.send(correction(99, 7.0, 1)).send(quotes("A", march(4), 25, 1)).send([marker("A", march(4))]);
    assert_eq!((&desk.revisions()[2..], bids(desk.last())), (&[(1, 31), (2, 25)][..], vec![2.0; 25]));
}

#[test]
fn a_fragment_of_an_earlier_day_is_dead_lettered() {
    let mut desk = two_days();
    desk.send(quotes("A", march(3), 20, 1)).send([marker("A", march(3))]);
    assert_eq!((desk.done.len(), desk.discarded[0].quotes().len()), (2, 20));
}

#[test]
fn a_fragment_does_not_replace_a_day_whose_chain_was_not_kept() {
    let mut desk = Desk::with(|rules| rules.is_history = true);
    let mut heir = desk.day("A", 4, 0).heir();
    assert_eq!((heir.send(correction(2, 7.0, 1)).done.len(), heir.discarded.len()), (0, 1));
    assert_eq!(heir.day("A", 4, 1).revisions(), [(1, 30)]);
}

#[test]
fn amendments_are_bounded_and_a_whole_day_is_not() {
    let mut desk = Desk::with(|rules| rules.closing.amendments = 2);
    desk.day("A", 4, 0).send((31..=33).flat_map(|strike| correction(strike, 1.0, 0))).send(correction(1, 5.0, 1));
    assert_eq!((desk.reasons(), desk.discarded.len()), (vec!["late"], 1));
    assert_eq!(desk.day("A", 4, 1).revisions(), [(0, 30), (1, 31), (2, 32), (3, 30)]);
}

#[test]
fn late_quotes_amend_their_day_before_the_next_one_starts_from_it() {
    let mut desk = two_days();
    desk.send([correction(31, 1.0, 0)[0]]).day("A", 5, 0);
    assert_eq!((&desk.days()[2..], &desk.done[3].started_from), (&[(4, 31), (5, 30)][..], &desk.done[2].left));
}

#[test]
fn a_refit_gives_the_same_quotes_a_higher_revision() {
    let first = two_days();
    let mut heir = first.heir();
    heir.send([4, 3].map(|day| Record::Refit { underlying: symbol("A"), date: march(day) }));
    assert_eq!((heir.revisions(), heir.reasons()), (vec![(1, 30)], vec!["late"]));
    assert_eq!((heir.last().quotes(), &heir.done[0].started_from), (first.last().quotes(), &first.done[0].left));
}
