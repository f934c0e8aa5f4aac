//! A surface on the days after its own: the clock, events, the band and the refresh.

use jiff::{Timestamp, ToSpan, civil::Date};
use rectivol::{
    fit::{self, Memory, Outcome, Settings},
    market::{
        Event, ExerciseStyle, Market,
        OptionType::{Call, Put},
        Price, Quote, UnderlyingKind, When,
    },
    surface::Surface,
    wire::{Encoding, decode_surface, encode_surface},
};

use crate::rig::*;

/// A report that moves the share by 6%.
const REPORT: f64 = 0.06 * 0.06;

fn day(days: i32) -> Date {
    MONDAY + days.days()
}

fn instant(days: i32, time: &str) -> Timestamp {
    format!("{}T{time}-04:00", day(days)).parse().unwrap()
}

fn weeklies(event: Option<i32>) -> World {
    let event = event.map(|days| (day(days), REPORT));
    World { event, expiries: vec![11, 18, 25, 32, 39, 46, 74], ..World::default() }
}

fn fit_with(world: &World, events: &[(i32, Option<When>)], memory: &Memory) -> Outcome {
    let mut market = Market::default();
    market.events = events.iter().map(|&(days, when)| Event { date: day(days), when }).collect();
    fit::fit(&chain(world.quotes()), &market, memory, &Settings::default())
}

fn cold(world: &World) -> Surface {
    world.fit(&Memory::default()).surface
}

/// The at-the-money variance of the contracts that expire `days` after Monday.
fn variance(surface: &Surface, days: i32) -> f64 {
    let years = surface.years_to(symbol("ACME"), day(days)).unwrap();
    surface.total_variance(surface.forward(years).unwrap(), years).unwrap()
}

/// The largest relative error in volatility near the money.
fn worst_error(surface: &Surface, world: &World) -> f64 {
    let near = world.quotes().into_iter().filter(|quote| (quote.contract.strike / world.spot - 1.0).abs() < 0.04);
    let errors = near.map(|Quote { contract, .. }| {
        surface.value(&contract).unwrap().implied_vol / world.vol_at(contract.strike, contract.expiration) - 1.0
    });
    errors.map(f64::abs).fold(0.0, f64::max)
}

/// One quote of each expiry at the money, calls and puts in turn.
fn few_quotes(world: &World) -> Vec<Quote> {
    let mut quotes = world.quotes();
    quotes.retain(|quote| quote.contract.strike == world.spot);
    quotes.chunks(2).enumerate().map(|(place, pair)| pair[place % 2]).collect()
}

#[test]
fn a_weekend_between_expiries_carries_little_more_than_a_night() {
    let surface = cold(&weeklies(None));
    let [friday, monday, tuesday] = [11, 14, 15].map(|days| variance(&surface, days));
    assert!(((monday - friday) / (tuesday - monday) - 1.2).abs() < 1e-6);
}

#[test]
fn at_ten_an_option_on_its_last_day_has_most_of_its_variance_left() {
    let surface = cold(&weeklies(None));
    let left = |time| variance(&surface.roll_to(instant(1, time), None).unwrap(), 1) / variance(&surface, 1);
    // SPXW options kept 44 to 64% in January 2021. By calendar time they would keep 25%.
    assert!((0.44..0.64).contains(&left("10:00")));
    assert!(left("09:00") > left("10:00") && left("15:59") < 0.002);
}

#[test]
fn a_given_event_gets_its_implied_move_and_its_variance_goes_with_its_night() {
    // This world's variance comes by calendar time, which whole weeks cannot tell from trading time.
    let world = World { expiries: vec![7, 14, 28, 35, 42], ..weeklies(Some(1)) };
    for event in [(1, Some(When::BeforeOpen)), (0, Some(When::AfterClose))] {
        let surface = fit_with(&world, &[event, (-90, None)], &Memory::default()).surface;
        let [found] = surface.events() else { panic!("{:?}", surface.events()) };
        assert!(!found.inferred && (found.implied_move / 0.06 - 1.0).abs() < 0.03, "{found:?}");
        assert_eq!((found.starts_at, found.ends_at), (instant(0, "16:00"), instant(1, "09:30")));
        let rolled = surface.roll(day(1), None).unwrap();
        assert!(rolled.events().is_empty() && worst_error(&rolled, &world.on(day(1))) < 0.05);
    }
    assert!(worst_error(&cold(&world).roll(day(1), None).unwrap(), &world.on(day(1))) > 0.5);
}

#[test]
fn an_unlisted_expiry_holds_an_event_only_if_it_ends_after_it() {
    let surface = fit_with(&weeklies(Some(16)), &[(16, Some(When::BeforeOpen))], &Memory::default()).surface;
    let [before, eve, after] = [14, 15, 16].map(|days| variance(&surface, days));
    assert!(((after - eve - (eve - before)) / REPORT - 1.0).abs() < 0.05);
}

#[test]
fn an_event_with_no_time_is_placed_by_the_expiries_around_it() {
    // The report comes after Friday's expiry, so the whole of it falls in the weekend.
    let surface = fit_with(&weeklies(Some(14)), &[(11, None)], &Memory::default()).surface;
    assert!((surface.events()[0].implied_move / 0.06 - 1.0).abs() < 0.05);
    assert!(variance(&surface, 14) - variance(&surface, 11) > REPORT);
}

#[test]
fn a_report_is_found_in_the_term_structure_and_kept_until_it_must_have_passed() {
    assert_eq!(cold(&weeklies(None)).events(), []);
    let (world, mut memory) = (World { expiries: vec![4, 11, 18, 25, 32, 46], ..weeklies(Some(4)) }, Memory::default());
    for days in 0..4 {
        let outcome = world.on(day(days)).fit(&memory);
        let [found] = outcome.surface.events() else { panic!("day {days}: {:?}", outcome.surface.events()) };
        assert!(found.inferred && (found.implied_move / 0.06 - 1.0).abs() < 0.04, "{found:?}");
        assert_eq!(found.ends_at, instant(4, "16:00"));
        let tomorrow = World { expiries: vec![11, 18, 25], ..world.on(day(days + 1)) };
        let error = worst_error(&outcome.surface.roll(tomorrow.today, None).unwrap(), &tomorrow);
        assert!(days == 0 || error < 0.05, "day {days}: {error}");
        memory = outcome.memory;
    }
}

#[test]
fn the_band_widens_with_the_time_asked_for() {
    let surface = cold(&weeklies(None));
    let band = |at| surface.roll_to(at, None).unwrap().value(&contract(25, 100.0, Call)).unwrap().band;
    let bands = [instant(0, "16:00"), instant(1, "10:00"), instant(1, "16:00"), instant(3, "16:00")].map(band);
    assert!(bands.is_sorted_by(|a, b| 1.2 * a < *b), "{bands:?}");
}

#[test]
fn each_day_scores_the_roll_and_teaches_the_band() {
    let history = |swing: f64| {
        let days = [0, 1, 2, 3, 4, 7, 8].into_iter().enumerate();
        let worlds =
            days.map(|(place, days)| World { vol: 0.25 + swing * (place % 2) as f64, ..weeklies(None).on(day(days)) });
        let outcomes = worlds.scan(Memory::default(), |memory, world| {
            let outcome = world.fit(memory);
            *memory = outcome.memory;
            Some(outcome.surface)
        });
        outcomes.collect::<Vec<_>>()
    };
    let (calm, wild) = (history(0.0), history(0.04));
    assert_eq!(calm[0].roll_score, None);
    let [hit, miss] = [&calm, &wild].map(|surfaces| surfaces[1].roll_score.unwrap());
    assert!(hit.error < 0.005 && hit.band_held == 1.0, "{hit:?}");
    assert!((miss.error - 0.04).abs() < 0.005 && miss.band_held == 0.0, "{miss:?}");
    let band = |surface: &Surface| surface.roll(surface.valid_for, None).unwrap().band(100.0, 0.1).unwrap();
    assert!(band(&calm[6]) < 0.9 * band(&calm[0]));
    assert!((0.03..0.07).contains(&band(&wild[6])), "{}", band(&wild[6]));
}

#[test]
fn a_few_quotes_bring_a_surface_up_to_date_and_the_bad_one_is_rectified() {
    let today = World { vol: 0.3, spot: 98.0, ..weeklies(None).on(day(1)) };
    let rolled = cold(&weeklies(None)).roll(today.today, Some(today.spot)).unwrap();
    assert!(worst_error(&rolled, &today) > 0.1);
    let mut quotes = few_quotes(&today);
    quotes[2].price = Price::Settlement(2.0 * today.price(&quotes[2].contract));
    quotes[4].price = market(0.0, 5.0);
    let refreshed = rolled.refresh(&quotes).unwrap();
    assert_eq!((refreshed.used, &refreshed.rectified[..]), (5, &[2][..]));
    assert!(worst_error(&refreshed.surface, &today) < 0.025, "{}", worst_error(&refreshed.surface, &today));
    assert!(refreshed.surface.violations().is_none());
    assert!(refreshed.surface.band(98.0, 0.1) < rolled.band(98.0, 0.1));
    let message = encode_surface(&refreshed.surface, Encoding::Protobuf);
    assert_eq!(decode_surface(&message).unwrap(), refreshed.surface);
}

#[test]
fn a_refresh_takes_out_a_report_that_nobody_announced() {
    let (world, today) = (weeklies(Some(1)), weeklies(Some(1)).on(day(1)));
    let refreshed = cold(&world).roll(today.today, Some(100.0)).unwrap().refresh(&few_quotes(&today)).unwrap();
    assert!(refreshed.rectified.is_empty() && worst_error(&refreshed.surface, &today) < 0.03);
}

#[test]
fn quotes_that_say_nothing_sound_leave_a_surface_as_it_was() {
    let surface = cold(&weeklies(None));
    let good = few_quotes(&weeklies(None));
    let with = |price| changed(good.clone(), |quote| quote.price = price);
    let doubled = Quote::new(good[0].underlying, good[0].time, good[0].contract, Price::ImpliedVol(0.5));
    let useless = [
        vec![],
        vec![doubled],
        with(market(f64::NAN, f64::INFINITY)),
        with(market(2.0, 1.0)),
        with(Price::Settlement(1e9)),
        changed(good.clone(), |quote| quote.contract.strike = -1.0),
        changed(good.clone(), |quote| quote.underlying = symbol("OTHER")),
    ];
    for quotes in useless {
        let refreshed = surface.refresh(&quotes).unwrap();
        assert!(refreshed.used == 0 && refreshed.surface == surface, "{quotes:?}");
    }
}

/// Two futures, the nearer with more total variance, as in a panic.
fn futures() -> Surface {
    let quotes = [(25, 70.0, 0.9), (74, 50.0, 0.4)].map(|(days, spot, vol)| {
        let world = World { spot, vol, dividend_yield: 0.04, expiries: vec![days], ..World::flat() };
        changed(world.quotes(), |quote| quote.underlying_kind = Some(UnderlyingKind::Future))
    });
    fit_quotes(quotes.concat(), &Memory::default()).surface
}

#[test]
fn each_future_keeps_its_own_price_and_volatility_through_a_roll() {
    let surface = futures();
    assert!(surface.violations().is_none());
    for (spot, factor) in [(None, 1.0), (Some(1.4 * surface.spot().unwrap()), 1.4)] {
        let rolled = surface.roll(day(1), spot).unwrap();
        for (days, forward, vol) in [(11, 70.0, 0.9), (25, 70.0, 0.9), (74, 50.0, 0.4)] {
            let value = rolled.value(&contract(days, factor * forward, Call)).unwrap();
            assert!((value.forward / (factor * forward) - 1.0).abs() < 1e-3, "{value:?}");
            assert!((value.implied_vol / vol - 1.0).abs() < 0.12, "{value:?}");
        }
        assert!((rolled.forward(2.0).unwrap() / (factor * 50.0) - 1.0).abs() < 1e-3);
    }
}

#[test]
fn exercising_an_option_on_a_future_delivers_that_expirys_future() {
    let surface = futures();
    let (years, future) = (surface.expiries()[1].years, surface.expiries()[1].forward);
    let price = |side, strike| surface.price(side, ExerciseStyle::American, strike, years).unwrap();
    assert!((price(Call, 15.0) - (future - 15.0)).abs() < 1e-3 && (price(Put, 150.0) - (150.0 - future)).abs() < 1e-3);
}
