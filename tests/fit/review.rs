//! Faults of a whole feed, which no residual shows.

use jiff::{Timestamp, ToSpan};
use rectivol::{
    fit::{Memory, Outcome, Reason},
    market::{Chain, OptionType, Price, Quote, QuoteTime},
    surface::{Cause, Status},
};

use crate::rig::*;

/// Expiries at uneven gaps, as exchanges list them.
fn monday() -> World {
    World { expiries: vec![11, 18, 25, 46, 53, 74, 165], ..World::default() }
}

/// The next day, a little higher. Its strikes are Monday's.
fn tuesday() -> (World, Vec<Quote>) {
    let world = World { spot: 102.0, ..monday().on(MONDAY + 1.day()) };
    let requote = |quote: &mut Quote| {
        let price = world.price(&quote.contract);
        quote.price = market((99.5 * price).floor() / 100.0, ((100.5 * price).floor() + 1.0) / 100.0);
        (quote.time, quote.underlying_price) = (QuoteTime::Close(world.today), Some(world.spot));
    };
    let quotes = changed(monday().quotes(), requote);
    (world, quotes)
}

fn after_monday(quotes: Vec<Quote>) -> Outcome {
    fit_quotes(quotes, &monday().fit(&Memory::default()).memory)
}

fn verdict(outcome: &Outcome) -> (Status, Option<Cause>) {
    (outcome.surface.status, outcome.surface.cause)
}

/// Tuesday's quotes, with Monday's prices where `is_frozen`.
fn frozen(is_frozen: impl Fn(&Quote) -> bool) -> Vec<Quote> {
    let mut quotes = tuesday().1;
    for (quote, old) in quotes.iter_mut().zip(monday().quotes()).filter(|(quote, _)| is_frozen(quote)) {
        quote.price = old.price;
    }
    quotes
}

#[test]
fn a_sound_day_is_fresh() {
    let outcome = after_monday(tuesday().1);
    assert_eq!((verdict(&outcome), reasons(&outcome)), ((Status::Fresh, None), vec![]));
}

#[test]
fn a_frozen_feed_is_carried_to_the_new_spot_day_after_day() {
    let outcome = after_monday(frozen(|_| true));
    assert_eq!(verdict(&outcome), (Status::Carried, Some(Cause::RepeatedQuotes)));
    assert_eq!(outcome.surface.spot(), Some(102.0));
    let again = changed(frozen(|_| true), |quote| quote.time = QuoteTime::Close(MONDAY + 2.days()));
    assert_eq!(verdict(&fit_quotes(again, &outcome.memory)), (Status::Carried, Some(Cause::RepeatedQuotes)));
}

#[test]
fn a_few_frozen_strikes_are_flagged_and_the_rest_is_fitted() {
    let is_frozen = |quote: &Quote| (97.0..101.0).contains(&quote.contract.strike);
    let outcome = after_monday(frozen(is_frozen));
    assert_eq!(verdict(&outcome), (Status::Fresh, None));
    assert!(tuesday().0.worst_error(&outcome) < 0.015);
    assert_eq!(outcome.flags.len(), 4 * monday().expiries.len());
    assert!(outcome.flags.iter().all(|flag| flag.reason == Reason::Repeated));
}

#[test]
fn a_frozen_side_or_expiry_is_left_out_and_told() {
    let puts = frozen(|quote| quote.contract.option_type == OptionType::Put);
    let front = frozen(|quote| quote.contract.expiration < MONDAY + 12.days());
    for outcome in [puts, front].map(after_monday) {
        assert_eq!(verdict(&outcome), (Status::Degraded, Some(Cause::RepeatedQuotes)));
        assert!(tuesday().0.worst_error(&outcome) < 0.05);
    }
}

#[test]
fn frozen_expiries_keep_yesterdays_term_structure_and_not_their_own_level() {
    let event = Some((MONDAY + 50.days(), 0.004));
    let (before, after) = (World { event, ..monday() }, World { event, vol: 0.27, ..monday().on(MONDAY + 1.day()) });
    let mut quotes = after.quotes();
    for (quote, old) in quotes.iter_mut().zip(before.quotes()) {
        quote.price = if quote.contract.expiration > MONDAY + 50.days() { old.price } else { quote.price };
    }
    let outcome = fit_quotes(quotes, &before.fit(&Memory::default()).memory);
    assert_eq!(verdict(&outcome), (Status::Degraded, Some(Cause::RepeatedQuotes)));
    for expiry in outcome.surface.expiries() {
        let found = outcome.surface.implied_vol(100.0, expiry.years).unwrap();
        assert!((found / after.vol_at(100.0, expiry.expiration) - 1.0).abs() < 0.03, "{}", expiry.expiration);
    }
}

#[test]
fn a_chain_that_lost_expiries_or_strikes_is_degraded() {
    let cuts: [fn(&Quote) -> bool; 2] =
        [|quote| quote.contract.expiration < MONDAY + 60.days(), |quote| quote.contract.strike < 98.0];
    for kept in cuts {
        let outcome = after_monday(tuesday().1.into_iter().filter(kept).collect());
        assert_eq!(verdict(&outcome), (Status::Degraded, Some(Cause::LostContracts)));
    }
}

#[test]
fn a_spot_that_parity_contradicts_is_told_and_not_used() {
    let outcome =
        fit_quotes(changed(monday().quotes(), |quote| quote.underlying_price = Some(97.0)), &Memory::default());
    assert_eq!(verdict(&outcome), (Status::Degraded, Some(Cause::SpotMismatch)));
    assert!((outcome.surface.spot().unwrap() - 100.0).abs() < 0.05);
}

#[test]
fn another_names_chain_is_degraded() {
    let today = monday().on(MONDAY + 1.day());
    for other in [World { spot: 115.0, ..today.clone() }, World { spot: 101.0, vol: 0.32, ..today }] {
        assert_eq!(verdict(&after_monday(other.quotes())), (Status::Degraded, Some(Cause::UnexplainedJump)));
    }
}

#[test]
fn a_move_that_the_market_had_priced_is_fresh() {
    let before = World { event: Some((MONDAY + 1.day(), 0.01)), ..monday() };
    let after = World { spot: 115.0, ..before.on(MONDAY + 1.day()) }.fit(&before.fit(&Memory::default()).memory);
    assert_eq!(verdict(&after), (Status::Fresh, None));
}

#[test]
fn expiries_labelled_one_late_are_not_fresh() {
    let dates: Vec<_> = monday().expiries.iter().map(|days| MONDAY + days.days()).collect();
    let relabel = |mut quote: Quote| {
        quote.contract.expiration = *dates.iter().find(|&&date| date > quote.contract.expiration)?;
        Some(quote)
    };
    let outcome = after_monday(tuesday().1.into_iter().filter_map(relabel).collect());
    assert_eq!(outcome.surface.status, Status::Degraded);
}

#[test]
fn premiums_in_other_units_than_the_strikes_are_refused() {
    for factor in [100.0, 0.01] {
        let rescale = |quote: &mut Quote| {
            let Price::Market { bid: Some(bid), ask: Some(ask) } = quote.price else { panic!("the rig quotes both") };
            quote.price = market(factor * bid, factor * ask);
        };
        let outcome = fit_quotes(changed(monday().quotes(), rescale), &Memory::default());
        assert_eq!(verdict(&outcome), (Status::Failed, Some(Cause::WrongUnits)));
    }
}

/// Monday's chain at the close, but for the quotes that stopped at eleven, when the market was lower and calmer.
fn stopped_at_eleven(has_stopped: impl Fn(&Quote) -> bool) -> Outcome {
    let morning = World { spot: 98.0, vol: 0.21, ..monday() };
    let stamp = |quote: &mut Quote| {
        let mut time = "2025-05-05T15:59:50-04:00";
        if has_stopped(quote) {
            let price = morning.price(&quote.contract);
            (time, quote.underlying_price) = ("2025-05-05T11:00:00-04:00", Some(morning.spot));
            quote.price = market((price - 0.02).max(0.0), price + 0.02);
        }
        quote.time = QuoteTime::At(time.parse::<Timestamp>().unwrap());
    };
    fit_chain(&Chain::new(symbol("ACME"), MONDAY, changed(monday().quotes(), stamp)), &Memory::default())
}

#[test]
fn a_feed_that_died_is_valued_at_its_last_quote_and_is_not_fresh() {
    let outcome = stopped_at_eleven(|_| true);
    assert_eq!(verdict(&outcome), (Status::Degraded, Some(Cause::BeforeClose)));
    assert_eq!(outcome.surface.as_of().to_string(), "2025-05-05T15:00:00Z");
}

#[test]
fn quotes_that_stopped_while_the_market_moved_do_not_shape_the_surface() {
    let outcome = stopped_at_eleven(|quote| quote.contract.expiration > MONDAY + 50.days());
    assert_eq!(verdict(&outcome), (Status::Degraded, Some(Cause::StoppedQuotes)));
    assert!(monday().worst_error(&outcome) < 0.03);
    assert!(outcome.flags.iter().all(|flag| flag.reason == Reason::Stale));
}
