//! Checkpoints, and copies of open chains for live surfaces.

use rectivol::{
    fit,
    market::{ExerciseStyle, Price, QuoteTime, UnderlyingKind},
    surface::Status,
    wire::{
        Record,
        state::{Checkpoint, StoredChain},
    },
};

use crate::{
    batch::{chains, small_market},
    desk::Desk,
    quotes::{Done, bids, march, marker, quote, quotes, symbol, ticks, utc},
};

#[test]
fn a_stored_chain_gives_back_every_field_to_the_bit() {
    let mut sent = [1, 2, 3].map(|strike| quote("A", march(3), strike, 0.1 + 0.2));
    (sent[0].time, sent[0].contract.root) = (QuoteTime::At(utc("2025-03-02T23:00:00.123456789Z")), symbol("AW"));
    (sent[0].underlying_price, sent[0].rate, sent[0].forward) = (Some(1e300), Some(-0.01), Some(5012.4));
    (sent[1].exercise_style, sent[1].underlying_kind) = (Some(ExerciseStyle::American), Some(UnderlyingKind::Coin));
    (sent[1].price, sent[2].price, sent[2].revision) =
        (Price::ImpliedVol(0.25), Price::Market { bid: None, ask: Some(-0.0) }, 7);
    let bytes = StoredChain::encode(march(3), true, sent.into_iter());
    let found = StoredChain::decode(&bytes, symbol("A")).unwrap();
    assert_eq!(
        format!("{found:?}"),
        format!("{:?}", StoredChain { date: march(3), has_ticked: true, quotes: sent.into() })
    );
    assert!(StoredChain::decode(&bytes[..bytes.len() - 1], symbol("A")).is_err());
}

#[test]
fn ticks_are_worth_a_checkpoint_and_snapshots_are_not() {
    let mut desk = Desk::new();
    assert!(
        !desk.send(quotes("B", march(3), 12_000, 0)).send([marker("B", march(3))]).pipeline.is_worth_a_checkpoint()
    );
    desk.send((0..10).flat_map(|_| quotes("A", march(3), 30, 0)));
    assert!(desk.pipeline.is_worth_a_checkpoint() && desk.pipeline.checkpoint().is_some());
    assert!(!desk.pipeline.is_worth_a_checkpoint());
}

#[test]
fn an_heir_goes_on_from_a_checkpoint_and_still_commits_behind_it() {
    let mut first = Desk::new();
    first.day("A", 3, 0).send(ticks("2025-03-04T15:00Z", 1..=3, 1.0)).send(ticks("2025-03-04T16:00Z", 2..=2, 2.0));
    let checkpoint = Checkpoint::decode(&first.pipeline.checkpoint().unwrap().encode()).unwrap();
    let (mut heir, sent) = (first.heir(), first.sent.as_millisecond());
    assert!(!heir.pipeline.resume(&checkpoint, 31, Some(sent + 1), &heir.ledger), "the topic was made anew");
    assert!(heir.pipeline.resume(&checkpoint, 31, Some(sent), &heir.ledger));
    assert_eq!((heir.pipeline.safe_offset(), heir.pipeline.next_offset()), (Some(31), Some(35)));
    heir.offset = 35;
    heir.send(ticks("2025-03-04T17:00Z", 3..=3, 3.0)).send([marker("A", march(4))]);
    assert_eq!(bids(heir.last()), [1.0, 2.0, 3.0]);
}

fn live_round(desk: &mut Desk) -> Vec<Done> {
    desk.pipeline.begin_live_round();
    std::iter::from_fn(|| desk.pipeline.next_live_job()).map(Done::of).collect()
}

#[test]
fn a_live_round_takes_the_chains_that_changed_and_leaves_the_close_as_it_was() {
    let [mut live, mut plain] = [Desk::new(), Desk::new()];
    for desk in [&mut live, &mut plain] {
        desk.day("A", 3, 0).send(quotes("A", march(4), 25, 0)).send(quotes("B", march(4), 25, 0));
    }
    assert_eq!((live_round(&mut live).len(), live_round(&mut live).len()), (2, 0));
    let round = live_round(live.send(quotes("A", march(4), 30, 0)));
    assert_eq!((round.len(), round[0].contracts(), &round[0].started_from), (1, 30, &live.done[0].left));
    live.send([marker("A", march(4))]);
    assert_eq!(live.done, plain.day("A", 4, 0).done);
}

#[test]
fn a_live_surface_is_marked_and_is_fresh_before_the_close() {
    let (mut desk, chain) = (Desk::new(), chains(&small_market(1)).remove(0));
    let time = QuoteTime::At(utc(&format!("{}T17:00Z", chain.quote_date)));
    desk.send(chain.quotes().iter().map(|&(mut quote)| {
        quote.time = time;
        Record::Quote(quote)
    }));
    desk.pipeline.begin_live_round();
    let surface = desk.pipeline.next_live_job().unwrap().run(fit::fit).outcome.surface;
    assert_eq!((surface.intraday, surface.status, QuoteTime::At(surface.as_of())), (true, Status::Fresh, time));
}
