//! A name whose quotes are spread over partitions.

use rectivol::{
    fit,
    pipeline::{Decision, Ledger, Rules},
    surface::{Cause, Status},
    wire,
};

use crate::{
    batch::{chains, records, small_market},
    desk::Desk,
    quotes::{march, marker, quotes},
};

fn keyed(partition: i32, key: &str) -> Desk {
    let mut desk = Desk::restored(Rules::default(), partition, Ledger::default());
    desk.pipeline.set_key(key.as_bytes());
    desk
}

/// Sends each desk its half of 3 March.
fn halves(desks: [&mut Desk; 2]) {
    for (desk, half) in desks.into_iter().zip(quotes("A", march(3), 40, 0).chunks(20)) {
        desk.send(half.to_vec()).tick("2025-01-01T00:00Z", false);
    }
}

#[test]
fn a_day_keyed_by_contract_is_split_in_every_partition() {
    let (mut one, mut two) = (keyed(0, "A 100 C"), keyed(1, ""));
    halves([&mut one, &mut two]);
    assert_eq!(one.send([marker("A", march(3))]).days(), [], "it waits for word from the others");
    two.send([marker("A", march(3))]);
    assert!(one.hear(&two).wait().done[0].is_split && two.hear(&one).wait().done[0].is_split);
}

#[test]
fn a_partition_with_the_right_key_answers_a_claim() {
    let (mut home, mut guest) = (keyed(0, "A"), keyed(1, ""));
    halves([&mut home, &mut guest]);
    guest.hear(home.hear(&guest).wait());
    assert!(guest.send([marker("A", march(3))]).wait().done[0].is_split);
    assert!(home.send([marker("A", march(3))]).done[0].is_split);
}

#[test]
fn a_fragment_that_went_out_fresh_is_outranked() {
    let (mut home, mut guest) = (keyed(0, "A"), keyed(1, ""));
    halves([&mut home, &mut guest]);
    guest.send([marker("A", march(3))]).hear(home.send([marker("A", march(3))])).wait();
    assert_eq!((guest.done[0].is_split, guest.revisions()), (true, vec![(1, 20)]));
}

#[test]
fn a_correction_in_another_partition_amends_the_whole_day() {
    let (mut home, mut guest) = (keyed(0, "A"), keyed(1, ""));
    guest.hear(home.day("A", 3, 0)).send(quotes("A", march(3), 1, 1)).send([marker("A", march(3))]).wait();
    assert_eq!((guest.done[0].is_split, guest.revisions()), (false, vec![(1, 30)]));
}

#[test]
fn whole_days_with_no_key_are_not_split_by_moving() {
    let (mut one, mut two) = (keyed(0, ""), keyed(1, ""));
    two.hear(one.day("A", 3, 0).wait()).day("A", 4, 0).wait();
    assert!(!one.done[0].is_split && !two.done[0].is_split);
}

#[test]
fn a_split_day_is_degraded_and_leaves_no_theta() {
    let chain = &chains(&small_market(1))[..1];
    let (mut one, mut two) = (keyed(0, ""), keyed(1, ""));
    one.hear(two.send(records(chain).take(1)).wait()).send(records(chain)).wait();
    one.send([marker(chain[0].underlying.as_str(), chain[0].quote_date)]);
    for now in [jiff::Timestamp::UNIX_EPOCH, jiff::Timestamp::MAX] {
        one.pipeline.tick(now, false);
    }
    let Some(Decision::Fit(job)) = one.pipeline.next_decision() else { panic!("the wait is over") };
    let fitted = job.run(fit::fit);
    let (surface, (summary, memory)) = (&fitted.outcome.surface, fitted.to_remember());
    assert_eq!((surface.status, surface.cause, summary.is_split), (Status::Degraded, Some(Cause::SplitFeed), true));
    assert_eq!(*memory, wire::encode_memory(&fit::Memory::default()));
}

#[test]
fn in_a_regrouped_feed_a_marker_waits_for_the_quotes_behind_it() {
    let (mut desk, day) = (Desk::with(|rules| rules.regroup = true), quotes("A", march(3), 30, 0));
    desk.send(day[..12].to_vec()).send([marker("A", march(3))]).tick("2025-03-03T21:00:00Z", true);
    assert_eq!(desk.send(day[12..].to_vec()).tick("2025-03-03T21:00:02Z", true).days(), []);
    assert_eq!(desk.tick("2025-03-03T21:00:04Z", true).revisions(), [(0, 30)]);
}
