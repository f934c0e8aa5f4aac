//! Which quotes make a chain, and what closes it.

use jiff::civil::date;
use rectivol::{
    market::{Price, QuoteTime},
    pipeline::{Ledger, Rules},
    wire::Record,
};

use crate::{
    desk::Desk,
    quotes::{bid, march, marker, quote, quotes, symbol, utc},
};

fn tick_at(time: &str, bid: f64) -> Record {
    let mut quote = quote("A", march(3), 100, bid);
    quote.time = QuoteTime::At(utc(time));
    Record::Quote(quote)
}

fn only_bid(records: &[Record]) -> f64 {
    let mut desk = Desk::new();
    desk.send(records.iter().copied()).send([marker("A", march(3))]);
    let [quote] = desk.done[0].chain.as_ref().unwrap().quotes() else { panic!("{:?}", desk.done) };
    bid(quote)
}

#[test]
fn a_chain_holds_each_contracts_last_quote_up_to_the_close_in_any_order() {
    let mut ticks =
        [tick_at("2025-03-03T15:00Z", 1.0), tick_at("2025-03-03T21:00Z", 2.0), tick_at("2025-03-03T21:00:01Z", 3.0)];
    for _ in 0..3 {
        ticks.rotate_left(1);
        assert_eq!(only_bid(&ticks), 2.0);
    }
}

#[test]
fn a_quote_comes_out_of_the_chain_as_it_went_in() {
    let Record::Quote(mut sent) = tick_at("2025-03-03T15:00:00.123456789Z", 0.0) else { unreachable!() };
    (sent.price, sent.rate, sent.contract.root) =
        (Price::Market { bid: Some(0.0), ask: None }, Some(-0.01), symbol("AW"));
    let mut desk = Desk::new();
    desk.send([Record::Quote(sent), marker("A", march(3))]);
    assert_eq!(desk.done[0].chain.as_ref().unwrap().quotes(), [sent]);
}

#[test]
fn quotes_of_one_instant_give_one_result_in_either_order_and_a_sound_one_wins() {
    let at = |bid| tick_at("2025-03-03T20:00Z", bid);
    assert_eq!(only_bid(&[at(1.0), at(2.0)]), only_bid(&[at(2.0), at(1.0)]));
    for unsound in [f64::NAN, f64::INFINITY, -1.0] {
        assert_eq!([only_bid(&[at(1.0), at(unsound)]), only_bid(&[at(unsound), at(1.0)])], [1.0, 1.0]);
    }
}

#[test]
fn a_half_day_closes_at_one() {
    let mut desk = Desk::new();
    desk.send([tick_at("2024-11-29T17:59Z", 1.0), tick_at("2024-11-29T18:01Z", 2.0), marker("A", date(2024, 11, 29))]);
    assert_eq!(bid(&desk.last().quotes()[0]), 1.0);
}

#[test]
fn mondays_first_quote_closes_friday() {
    let mut desk = Desk::new();
    assert_eq!(desk.send(quotes("A", march(7), 5, 0)).send(quotes("B", march(10), 30, 0)).days(), []);
    assert_eq!(desk.send(quotes("A", march(10), 1, 0)).days(), [(7, 5)]);
}

#[test]
fn a_far_future_quote_or_marker_closes_nothing() {
    let mut desk = Desk::new();
    desk.send(quotes("A", march(3), 30, 0));
    for far in [date(2099, 1, 5), date(2025, 9, 2), date(2025, 9, 3)] {
        desk.send(quotes("A", far, 1, 0));
    }
    desk.send([marker("A", date(2099, 1, 5)), marker("A", date(2025, 12, 1))]);
    assert_eq!((desk.days(), desk.reasons()), (vec![], vec!["future", "future"]));

    for second in ["00", "30", "31", "32"] {
        desk.tick(&format!("2026-01-01T00:00:{second}Z"), true);
    }
    assert_eq!((desk.days(), desk.discarded.len()), (vec![(3, 30)], 2));
    assert_eq!(desk.day("A", 4, 0).days(), [(3, 30), (4, 30)]);
    assert_eq!(desk.pipeline.safe_offset(), Some(desk.offset));
}

#[test]
fn a_small_chain_after_a_break_is_a_stray_only_if_the_name_is_usually_larger() {
    let mut desk = Desk::new();
    desk.day("LARGE", 3, 0).send(quotes("SMALL", march(3), 8, 0)).send([marker("SMALL", march(3))]);
    desk.send(quotes("LARGE", march(28), 6, 0)).send(quotes("SMALL", march(28), 6, 0));
    desk.tick("2026-01-01T00:00Z", true).tick("2026-01-01T00:01Z", true);
    assert_eq!((desk.days(), desk.discarded[0].underlying), (vec![(3, 30), (3, 8), (28, 6)], symbol("LARGE")));
}

#[test]
fn a_quote_dated_tomorrow_does_not_end_a_live_session() {
    let mut desk = Desk::new();
    desk.sent = utc("2025-03-03T17:00Z");
    desk.send(quotes("A", march(3), 30, 0)).send(quotes("A", march(4), 1, 0));
    assert_eq!((desk.days(), desk.reasons()), (vec![], vec!["future"]));
}

#[test]
fn wrong_dates_cannot_keep_the_real_day_out() {
    let mut desk = Desk::new();
    desk.day("A", 3, 0);
    for month in 4..=12 {
        desk.send(quotes("A", date(2025, month, 15), 1, 0));
    }
    assert_eq!(desk.day("A", 4, 0).days(), [(3, 30), (4, 30)]);
}

#[test]
fn a_history_with_gaps_closes_without_markers_and_long_gaps_stay_empty() {
    let mut desk = Desk::new();
    for day in [3, 5, 28] {
        desk.send(quotes("A", march(day), 30, 0));
    }
    assert_eq!(desk.send([marker("A", march(28))]).days(), [(3, 30), (4, 0), (5, 30), (28, 30)]);
}

#[test]
fn the_clock_closes_only_after_the_grace_on_a_caught_up_and_quiet_partition() {
    let mut desk = Desk::new();
    desk.send(quotes("A", march(3), 30, 0));
    desk.tick("2025-03-03T21:10:00Z", true).tick("2025-03-03T21:14:59Z", true).tick("2025-03-03T21:15:00Z", false);
    desk.tick("2025-03-03T21:15:01Z", true).send(quotes("A", march(3), 31, 0)).tick("2025-03-03T21:15:31Z", true);
    assert_eq!(desk.tick("2025-03-03T21:16:00Z", true).days(), []);
    assert_eq!(desk.tick("2025-03-03T21:16:01Z", true).days(), [(3, 31)]);
}

#[test]
fn a_busy_neighbour_delays_a_close_by_one_more_grace_at_most() {
    let mut desk = Desk::new();
    desk.send(quotes("A", march(3), 30, 0));
    for minute in 0..=15 {
        desk.send(quotes("B", march(4), 1, 0)).tick(&format!("2025-03-03T21:{minute:02}Z"), true);
    }
    assert_eq!(desk.days(), [(3, 30)]);
}

#[test]
fn a_silent_trading_day_is_carried_and_its_quotes_are_still_fitted_if_they_come() {
    let mut desk = Desk::new();
    desk.day("A", 7, 0).tick("2025-03-08T22:00Z", true).tick("2025-03-10T20:14Z", true);
    assert_eq!(desk.days(), [(7, 30)]);
    assert_eq!(desk.tick("2025-03-10T20:15Z", true).tick("2025-03-10T20:16Z", true).days(), [(7, 30), (10, 0)]);
    assert_eq!(desk.day("A", 10, 0).days(), [(7, 30), (10, 0), (10, 30)]);
    assert_eq!(desk.done[2].started_from, desk.done[0].left);
}

#[test]
fn a_day_that_comes_after_it_was_carried_does_not_make_later_days_be_carried_again() {
    let mut desk = Desk::new();
    desk.day("A", 3, 0).send([4, 5].map(|day| marker("A", march(day)))).day("A", 4, 0).day("A", 6, 0);
    assert_eq!(desk.days(), [(3, 30), (4, 0), (5, 0), (4, 30), (6, 30)]);
}

#[test]
fn the_clock_does_not_carry_a_history_towards_today() {
    assert_eq!(
        Desk::new().day("A", 3, 0).tick("2026-01-05T22:00Z", true).tick("2026-01-05T23:00Z", true).days(),
        [(3, 30)]
    );
}

#[test]
fn a_name_with_nothing_to_carry_fails_once() {
    assert_eq!(Desk::new().send([3, 4, 5].map(|day| marker("A", march(day)))).days(), [(3, 0)]);
}

#[test]
fn a_quote_date_is_believed_on_a_weekend_but_a_bare_marker_is_not() {
    assert_eq!(Desk::new().day("A", 8, 0).send([marker("A", march(9))]).days(), [(8, 30)]);
}

#[test]
fn a_repeated_quote_is_dead_lettered_and_a_repeated_marker_changes_nothing() {
    let mut desk = Desk::new();
    desk.day("A", 3, 0).send(quotes("A", march(3), 1, 0)).send([marker("A", march(3)); 2]);
    assert_eq!((desk.days(), desk.discarded.len()), (vec![(3, 30)], 1));
}

#[test]
fn a_restated_day_starts_from_its_original_theta() {
    let mut desk = Desk::new();
    desk.day("A", 3, 0).day("A", 4, 0).day("A", 4, 1).day("A", 5, 0).day("A", 4, 2).day("A", 5, 1).day("A", 3, 1);
    let from: Vec<_> =
        desk.done.iter().map(|done| desk.done.iter().position(|other| other.left == done.started_from)).collect();
    assert_eq!(from, [None, Some(0), Some(0), Some(2), Some(0), Some(2), None]);
}

#[test]
fn live_quotes_do_not_cut_a_restatement_short() {
    let (mut desk, again) = (Desk::new(), quotes("A", march(3), 30, 1));
    desk.day("A", 3, 0).send(again[..10].to_vec()).send(quotes("A", march(4), 30, 0)).send(again[10..].to_vec());
    assert_eq!(desk.send([marker("A", march(3))]).days(), [(3, 30), (3, 30)]);
}

#[test]
fn only_the_last_five_days_can_be_restated() {
    let mut desk = Desk::new();
    for day in [3, 4, 5, 6, 7, 10] {
        desk.day("A", day, 0);
    }
    assert_eq!(desk.send(quotes("A", march(3), 1, 1)).reasons(), ["late"]);
    desk.day("A", 4, 1);
    assert_eq!(desk.done[6].started_from, desk.done[0].left);
}

#[test]
fn past_a_limit_the_excess_is_refused_and_nothing_is_held() {
    let mut rules = Rules::default();
    (rules.limits.contracts, rules.limits.underlyings) = (25, 1);
    let mut desk = Desk::restored(rules, 0, Ledger::default());
    desk.send(quotes("A", march(3), 26, 0)).send(quotes("B", march(3), 1, 0));
    assert_eq!((desk.reasons(), desk.pipeline.open()), (vec!["too_many_contracts", "too_many_underlyings"], (1, 0)));
}

#[test]
fn a_chain_with_too_many_roots_is_given_up_at_once() {
    let rooted = |number: u32| {
        let mut quote = quote("A", march(3), 1, 1.0);
        quote.contract.root = symbol(&format!("R{number}"));
        Record::Quote(quote)
    };
    let mut desk = Desk::new();
    assert_eq!(desk.send((0..101).map(rooted)).reasons(), ["too_many_contracts"]);
    assert_eq!(desk.pipeline.open(), (1, 0));
}

#[test]
fn with_no_room_a_new_name_is_refused_and_a_known_one_is_not() {
    let mut elsewhere = Desk::restored(Rules::default(), 1, Ledger::default());
    let mut desk = Desk::restored(Rules::default(), 0, elsewhere.day("A", 3, 0).ledger.clone());
    desk.pipeline.set_room(0);
    desk.send(quotes("A", march(4), 2, 0)).send(quotes("JUNK", march(4), 1, 0));
    assert_eq!((desk.reasons(), desk.pipeline.open()), (vec!["too_many_underlyings"], (1, 2)));
}

#[test]
fn only_the_newest_day_is_marked_for_the_latest_topic() {
    let mut desk = Desk::new();
    desk.day("A", 3, 0).day("A", 4, 0).day("A", 3, 1).day("A", 4, 1);
    desk.send([5, 6].map(|day| marker("A", march(day)))).day("A", 5, 0).day("A", 6, 0);
    let newest: Vec<_> = desk.done.iter().map(|done| done.is_newest).collect();
    assert_eq!(newest, [true, true, false, true, true, true, false, true]);
}

#[test]
fn memory_follows_contracts_not_messages() {
    let mut desk = Desk::new();
    for _ in 0..100 {
        desk.send(quotes("A", march(3), 30, 0));
    }
    assert_eq!(desk.pipeline.open(), (1, 30));
}
