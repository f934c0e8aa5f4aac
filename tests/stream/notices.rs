//! Dividends, events, rates and retirements that come as messages.

use std::sync::Arc;

use jiff::ToSpan;
use rectivol::{
    market::{Dividend, Event, RatePoint, When},
    pipeline::{Ledger, Rules},
    wire::Record,
};

use crate::{
    desk::Desk,
    quotes::{march, marker, quotes, symbol, utc},
};

fn dividend(day: i8, amount: f64) -> Record {
    Record::Dividend { underlying: symbol("A"), dividend: Dividend { ex_date: march(day), amount } }
}

fn rate(day: i8, rate: f64) -> Record {
    Record::Rate(RatePoint { quote_date: march(day), days: 30.0, rate, currency: None })
}

fn rates(desk: &Desk) -> Vec<Vec<f64>> {
    desk.done.iter().map(|done| done.market.rates.iter().map(|point| point.rate).collect()).collect()
}

#[test]
fn a_dividend_replaces_the_settings_one_of_its_day_and_zero_withdraws_it() {
    let set = [10, 11, 12].map(|day| Dividend { ex_date: march(day), amount: 1.0 });
    let mut desk = Desk::with(|rules| Arc::make_mut(&mut rules.default_profile).market.dividends = set.into());
    desk.send([dividend(10, 0.5), dividend(11, 0.0), dividend(10, 0.25)]).day("A", 3, 0);
    assert_eq!(desk.done[0].market.dividends, [set[2], Dividend { amount: 0.25, ..set[0] }]);
}

#[test]
fn events_outlive_a_restart_until_they_are_cancelled() {
    let (underlying, event) = (symbol("A"), Event { date: march(20), when: Some(When::AfterClose) });
    let mut heir = Desk::new().send([Record::Event { underlying, event, cancelled: false }]).heir();
    assert_eq!(heir.offset, 1, "the message is not read again");
    heir.day("A", 3, 0).send([Record::Event { underlying, event, cancelled: true }]).day("A", 4, 0);
    assert_eq!([&heir.done[0].market.events[..], &heir.done[1].market.events], [&[event][..], &[]]);
}

#[test]
fn a_fit_has_the_latest_curve_up_to_its_day_also_after_a_restart() {
    let mut heir = Desk::new().send([rate(3, 0.03), rate(5, 0.05), rate(4, 0.04), rate(4, 0.041)]).heir();
    heir.day("A", 3, 0).day("A", 4, 0).day("A", 6, 0);
    assert_eq!(rates(&heir), [vec![0.03], vec![0.04, 0.041], vec![0.05], vec![0.05]]);
}

#[test]
fn a_rate_in_another_partition_counts_only_if_it_was_sent_before_the_close() {
    let (mut desk, mut other) = (Desk::new(), Desk::restored(Rules::default(), 1, Ledger::default()));
    other.send([rate(3, 0.03)]).sent += 1.minute();
    desk.hear(other.send([rate(3, 0.09)])).day("A", 3, 0).sent += 2.minutes();
    desk.send([Record::Refit { underlying: symbol("A"), date: march(3) }]);
    assert_eq!(rates(&desk), [vec![0.03], vec![0.03, 0.09]]);
}

#[test]
fn a_retired_name_is_not_carried_and_comes_back_warm_if_it_quotes() {
    let mut desk = Desk::new();
    desk.day("A", 3, 0).send([Record::Retire { underlying: symbol("A") }]);
    desk.tick("2025-03-04T22:00Z", true).tick("2025-03-04T23:00Z", true).send([marker("A", march(4))]);
    assert_eq!((desk.days(), &desk.retired[..]), (vec![(3, 30)], &[symbol("A")][..]));
    assert_eq!(desk.ledger.progress(symbol("A")).unwrap().latest, None, "no metric is left to page");
    let mut heir = desk.heir();
    assert_eq!(heir.pipeline.underlyings(), 0);
    assert_eq!(heir.day("A", 4, 0).done[0].started_from, desk.done[0].left);
}

#[test]
fn junk_is_retired_after_four_days_and_a_sound_name_after_thirty() {
    let mut desk = Desk::new();
    desk.day("A", 3, 0).send([marker("JUNK", march(3))]);
    assert_eq!(desk.tick("2026-01-04T23:00Z", true).retired, []);
    assert_eq!(desk.tick("2026-03-01T00:00Z", true).retired, [symbol("JUNK")], "its partition has not moved on");
    desk.sent = utc("2026-01-31T00:00Z");
    desk.send(quotes("B", march(3), 1, 0)).tick("2026-03-01T00:00:01Z", true).wait();
    assert_eq!((desk.retired.len(), desk.pipeline.underlyings()), (2, 1));

    let now = desk.sent.as_millisecond();
    assert_eq!(desk.ledger.expired(&Rules::default().closing, now).count(), 2);
    assert_eq!(
        (desk.ledger.forget(symbol("A")), desk.ledger.bytes()),
        (vec!["theta/0/A".into(), "progress/A".into()], 0)
    );
}
