//! From one day to the next: warm starts, bad days, splits and crashes.

use jiff::ToSpan;
use rectivol::{
    fit::{self, Memory, Reason, Settings},
    market::{Market, OptionType::Put},
    surface::{Cause, Status},
};

use crate::rig::*;

fn monday() -> fit::Outcome {
    World::default().fit(&Memory::default())
}

fn tuesday() -> World {
    World::default().on(MONDAY + 1.day())
}

/// Nine quotes in ten have neither bid nor ask.
fn outage(world: &World) -> Vec<rectivol::market::Quote> {
    let mut count = 0;
    changed(world.quotes(), |quote| {
        count += 1;
        quote.price = if count % 10 == 0 { quote.price } else { market(0.0, 0.0) };
    })
}

#[test]
fn the_second_day_starts_warm_and_takes_fewer_steps() {
    let (cold, warm) = (tuesday().fit(&Memory::default()), tuesday().fit(&monday().memory));
    assert!(warm.surface.quality.warm_start && !cold.surface.quality.warm_start);
    assert!(warm.surface.quality.steps < cold.surface.quality.steps);
    assert!(tuesday().worst_error(&warm) < 0.01);
    assert_eq!(warm.surface.valid_for, MONDAY + 2.days());
}

#[test]
fn the_order_of_quotes_does_not_matter() {
    let reversed = World::default().quotes().into_iter().rev().collect();
    assert_eq!(fit_quotes(reversed, &Memory::default()), monday());
}

#[test]
fn an_outage_is_carried_and_leaves_no_trace_on_the_next_day() {
    let bad = fit_quotes(outage(&tuesday()), &monday().memory);
    assert_eq!((bad.surface.status, bad.surface.cause, bad.surface.age), (Status::Carried, Some(Cause::ThinMarket), 1));
    assert!(tuesday().worst_error(&bad) < 0.02);
    assert_eq!(bad.flags.len(), tuesday().quotes().len());
    assert!(bad.flags.iter().all(|flag| matches!(flag.reason, Reason::NoBid | Reason::ChainNotFitted)));
    let wednesday = World::default().on(MONDAY + 2.days());
    assert_eq!(wednesday.fit(&bad.memory), wednesday.fit(&monday().memory));
}

#[test]
fn an_outage_with_nothing_to_carry_is_degraded_and_is_no_warm_start() {
    let bad = fit_quotes(outage(&World::default()), &Memory::default());
    assert_eq!((bad.surface.status, bad.surface.cause), (Status::Degraded, Some(Cause::ThinMarket)));
    assert_eq!(tuesday().fit(&bad.memory), tuesday().fit(&Memory::default()));
}

#[test]
fn a_silent_underlying_is_carried_up_to_the_limit_and_then_fails() {
    let (market, memory) = (Market::default(), monday().memory);
    let silent = |days: i32| {
        fit::carry(symbol("ACME"), MONDAY + days.days(), Cause::NoQuotes, &market, &memory, &Settings::default())
            .surface
    };
    for (days, age) in [(1, 1), (4, 4), (7, 5)] {
        let surface = silent(days);
        assert_eq!((surface.status, surface.age, surface.quote_date), (Status::Carried, age, MONDAY + days.days()));
        assert_eq!(surface.value(&contract(74, 100.0, Put)).unwrap().years, f64::from(74 - days) / 365.0);
    }
    let failed = silent(8);
    assert_eq!((failed.status, failed.cause), (Status::Failed, Some(Cause::NoQuotes)));
    assert_eq!((failed.implied_vol(100.0, 0.5), failed.forward(0.5), failed.standard_grid()), (None, None, vec![]));
}

#[test]
fn two_quotes_make_no_surface() {
    let surface = fit_quotes(World::default().quotes()[24..26].to_vec(), &Memory::default()).surface;
    assert_eq!((surface.status, surface.cause), (Status::Failed, Some(Cause::TooFewQuotes)));
}

#[test]
fn the_fit_follows_a_split_and_the_calm_after_earnings() {
    let before_earnings = World { event: Some((MONDAY + 1.day(), 0.02)), ..World::default() }.fit(&Memory::default());
    let split = World { spot: 25.0, ..tuesday() };
    for (world, yesterday) in [(split, monday()), (tuesday(), before_earnings)] {
        let outcome = world.fit(&yesterday.memory);
        assert_eq!((outcome.surface.status, reasons(&outcome)), (Status::Fresh, vec![]));
        assert!(world.worst_error(&outcome) < 0.02);
    }
}

#[test]
fn a_crash_is_fitted_and_doubted_for_one_day_only() {
    let crash = World { spot: 78.0, vol: 0.7, curvature: 1.2, ..tuesday() };
    let first = crash.fit(&monday().memory);
    assert_eq!((first.surface.status, first.surface.cause), (Status::Degraded, Some(Cause::UnexplainedJump)));
    assert_eq!(reasons(&first), []);
    assert!(crash.worst_error(&first) < 0.02);

    // Whether the jump stands or was the feed's mistake, the next day is fresh, and the one after starts from it.
    for world in [World { spot: 79.0, ..crash }, World { spot: 101.0, ..World::default() }] {
        let second = world.on(MONDAY + 2.days()).fit(&first.memory);
        let third = World { spot: world.spot + 0.5, ..world.on(MONDAY + 3.days()) }.fit(&second.memory);
        assert_eq!((second.surface.status, third.surface.status), (Status::Fresh, Status::Fresh));
        assert!(third.surface.quality.warm_start);
    }
}
