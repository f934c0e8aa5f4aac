//! Which quotes are flagged, and why.

use jiff::ToSpan;
use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng, seq::IndexedRandom};
use rectivol::{
    fit::{self, Budget, Memory, Reason, Settings, Verdict},
    market::{
        Chain, Contract, ExerciseStyle, Market,
        OptionType::{Call, Put},
        Price, Quote, QuoteTime,
    },
    surface::Status,
};

use crate::rig::*;

fn cold(quotes: Vec<Quote>) -> fit::Outcome {
    fit_quotes(quotes, &Memory::default())
}

#[test]
fn a_sound_chain_has_no_flags_and_gives_back_its_volatilities() {
    let world = World::default();
    let outcome = cold(world.quotes());
    assert_eq!((outcome.surface.status, reasons(&outcome)), (Status::Fresh, vec![]));
    assert!(world.worst_error(&outcome) < 0.01);
    assert!(outcome.surface.quality.inside_spread.unwrap() > 0.9);
}

#[test]
fn each_kind_of_bad_quote_gets_its_reason() {
    let world = World::default();
    let around = |price: f64| market(price - 0.01, price + 0.01);
    let (call, put) = (contract(74, 90.0, Call), contract(74, 90.0, Put));
    let cases = [
        (call, market(12.0, 11.0), Reason::Crossed),
        (call, market(0.0, 0.0), Reason::NoBid),
        (call, market(f64::NAN, 12.0), Reason::InvalidNumber),
        (call, market(-1.0, 12.0), Reason::InvalidNumber),
        (Contract { strike: 0.0, ..call }, market(11.0, 12.0), Reason::InvalidNumber),
        (contract(0, 90.0, Call), market(10.0, 10.1), Reason::Expired),
        (contract(20_000, 90.0, Call), market(10.0, 10.1), Reason::TooDistant),
        (Contract { root: symbol("ACME1"), ..call }, market(11.0, 12.0), Reason::AdjustedContract),
        (call, around(5.0), Reason::BelowIntrinsic),
        (call, around(150.0), Reason::AboveMaximum),
        (put, around(world.price(&put) + 1.0), Reason::AboveSurface),
        (put, around(world.price(&put) - 0.5), Reason::BelowSurface),
        (put, market(0.0, 0.3), Reason::BelowSurface),
        (put, around(world.price(&call)), Reason::Swapped),
        (call, around(10.0 * world.price(&call)), Reason::Misscaled),
    ];
    for (contract, price, reason) in cases {
        let mut quotes = world.quotes();
        let mut bad = quotes[0];
        (bad.contract, bad.price) = (contract, price);
        quotes.retain(|quote| quote.contract != contract);
        quotes.push(bad);
        let outcome = cold(quotes);
        assert_eq!(reasons(&outcome), [(contract, reason)]);
        let quality = outcome.surface.quality;
        let expected = if reason.verdict() == Verdict::Rectified { (0, 1) } else { (1, 0) };
        assert_eq!((quality.rejected, quality.rectified), expected, "{reason}");
        assert_eq!(quality.rejected + quality.fitted, quality.quotes);
    }
}

#[test]
fn the_rectified_fraction_counts_every_quote_that_the_estimator_moved() {
    let deep = |quote: &Quote| quote.contract.option_type == Call && quote.contract.strike < 76.0;
    let spoil = |quote: &mut Quote| {
        quote.price = if deep(quote) { market(3.0 + quote.contract.strike % 7.0, 10.5) } else { quote.price }
    };
    let quotes = changed(World::default().quotes(), spoil);
    let (spoiled, quality) = (quotes.iter().filter(|quote| deep(quote)).count(), cold(quotes).surface.quality);
    assert_eq!((quality.rejected, quality.rectified), (0, spoiled as u32));
}

#[test]
fn the_dual_price_is_that_of_the_largest_residual_left_in_place() {
    let (world, target) = (World::default(), contract(74, 100.0, Call));
    // Its half-spread of 0.05 makes the unit about 0.055, so it misses by about three.
    let dear = market(world.price(&target) + 0.115, world.price(&target) + 0.215);
    let quotes =
        changed(world.quotes(), |quote| quote.price = if quote.contract == target { dear } else { quote.price });
    for exponent in [0.25, 0.5, 0.75] {
        let mut settings = Settings::default();
        settings.cost_exponent = exponent;
        let quality =
            fit::fit(&chain(quotes.clone()), &Market::default(), &Memory::default(), &settings).surface.quality;
        assert_eq!(quality.rectified, 0);
        assert!((quality.lambda.powf(1.0 / (1.0 - exponent)) - 3.0).abs() < 0.25, "{quality:?}");
    }
}

#[test]
fn a_flag_gives_the_observed_and_the_rectified_values() {
    let (world, target) = (World::default(), contract(74, 100.0, Call));
    let dear = World { vol: 0.4, ..world.clone() };
    let price = dear.price(&target);
    let spoil = |quote: &mut Quote| {
        quote.price = if quote.contract == target { market(price - 0.05, price + 0.05) } else { quote.price }
    };
    let flag = cold(changed(world.quotes(), spoil)).flags[0];
    let near = |found: Option<f64>, wanted: f64, share: f64| {
        assert!((found.unwrap() / wanted - 1.0).abs() < share, "{flag:?}")
    };
    near(flag.observed_price, price, 1e-12);
    near(flag.observed_vol, dear.vol_at(100.0, target.expiration), 0.005);
    near(flag.rectified_price, world.price(&target), 0.005);
    near(flag.rectified_vol, world.vol_at(100.0, target.expiration), 0.005);
    near(flag.miss, (price - world.price(&target)) / 0.05, 0.2);
}

#[test]
fn zero_bids_hold_a_wing_down() {
    // Near the money the quotes point up a steep wing; beyond 85 only asks say that it flattens.
    let (world, far) = (World { curvature: 1.2, expiries: vec![46], ..World::default() }, contract(46, 75.0, Put));
    let ceiling = 0.8 * world.price(&far);
    let mut quotes = world.quotes();
    quotes.retain(|quote| quote.contract.strike >= 90.0 || quote.contract == far);
    let free = cold(quotes.iter().copied().filter(|quote| quote.contract != far).collect());
    let ask = ceiling.min(0.8 * free.surface.value(&far).unwrap().price);
    let bounded =
        cold(changed(quotes, |quote| quote.price = if quote.contract == far { market(0.0, ask) } else { quote.price }));
    assert!(bounded.surface.value(&far).unwrap().price < 1.05 * ask);
    assert_eq!(reasons(&bounded), []);
}

#[test]
fn settlement_prices_on_a_coarse_tick_are_not_flagged() {
    let world = World::default();
    let settle = |quote: &mut Quote| {
        quote.price = Price::Settlement(((world.price(&quote.contract) * 10.0).round() / 10.0).max(0.1))
    };
    let outcome = cold(changed(world.quotes(), settle));
    assert_eq!((outcome.surface.status, reasons(&outcome)), (Status::Fresh, vec![]));
}

#[test]
fn quoted_volatilities_are_fitted_and_judged() {
    let (world, wrong) = (World::default(), contract(74, 95.0, Call));
    let as_vol = |quote: &mut Quote| {
        let factor = if quote.contract == wrong { 1.5 } else { 1.0 };
        quote.price = Price::ImpliedVol(factor * world.vol_at(quote.contract.strike, quote.contract.expiration));
    };
    let outcome = cold(changed(world.quotes(), as_vol));
    assert_eq!(reasons(&outcome), [(wrong, Reason::AboveSurface)]);
    assert!(world.worst_error(&outcome) < 0.005);
}

#[test]
fn an_earnings_bump_is_fitted_and_not_flagged() {
    for variance in [0.005, 0.05] {
        let world = World { event: Some((MONDAY + 20.days(), variance)), ..World::default() };
        let surprised = world.on(MONDAY + 1.day()).fit(&World::default().fit(&Memory::default()).memory);
        for (world, outcome) in [(world.clone(), cold(world.quotes())), (world.on(MONDAY + 1.day()), surprised)] {
            assert_eq!(reasons(&outcome), []);
            assert!(world.worst_error(&outcome) < 0.01);
        }
    }
}

#[test]
fn an_expiry_hours_away_is_fitted_from_a_midday_snapshot() {
    let (noon, years) = ("2025-05-05T12:00:00-04:00".parse().unwrap(), 4.0 / (24.0 * 365.0));
    let mut quotes = World::flat().quotes();
    for (step, side) in (-8..=8).flat_map(|step| [(step, Call), (step, Put)]) {
        let mut quote = quotes[0];
        quote.contract = contract(0, 100.0 + 0.25 * f64::from(step), side);
        let price = black(side, 100.0, quote.contract.strike, 0.09 * years);
        quote.price = market((price - 0.005).max(0.0), price + 0.005);
        quotes.push(quote);
    }
    let quotes = changed(quotes, |quote| quote.time = QuoteTime::At(noon));
    let outcome = fit_chain(&Chain::new(symbol("ACME"), MONDAY, quotes), &Memory::default());
    let valuation = outcome.surface.value(&contract(0, 100.0, Call)).unwrap();
    assert_eq!(reasons(&outcome), []);
    assert!((valuation.years - years).abs() < 1e-12 && (valuation.implied_vol - 0.3).abs() < 0.005, "{valuation:?}");
}

#[test]
fn a_fixed_budget_is_spent_even_on_a_sound_chain() {
    let fit = |budget| {
        let mut settings = Settings::default();
        settings.budget = budget;
        fit::fit(&chain(World::default().quotes()), &Market::default(), &Memory::default(), &settings).surface
    };
    let (none, some) = (fit(Budget::Fixed(0.0)).quality, fit(Budget::Fixed(0.05)).quality);
    assert_eq!((none.rectified, none.delta), (0, 0.0));
    assert!(some.rectified > 0 && (some.delta - 0.05).abs() < 1e-12 && some.lambda > 0.0);
    for budget in [Budget::Fixed(1e9), Budget::Adaptive, Budget::CrossValidated] {
        assert!(fit(budget).violations().is_none() && fit(budget).status != Status::Failed, "{budget:?}");
    }
}

#[test]
fn no_chain_however_wild_gives_a_panic_a_nan_or_an_arbitrage() {
    const ODD: [f64; 12] = [0.0, -1.0, f64::NAN, f64::INFINITY, 1e-300, 1e-11, 1e-4, 0.01, 3.0, 1e4, 9e11, 1e300];
    let yesterday = World::default().fit(&Memory::default()).memory;
    for seed in 0..300 {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut quotes = World::default().on(MONDAY + 1.day()).quotes();
        let (kept, spoiled) = (*[0.01, 0.05, 0.3, 1.0].choose(rng).unwrap(), *[0.02, 0.3, 1.0].choose(rng).unwrap());
        let (first, style) = (quotes[0], *[ExerciseStyle::European, ExerciseStyle::American].choose(rng).unwrap());
        quotes.retain(|quote| *quote == first || rng.random_bool(kept));
        let field = rng.random_range(0..9);
        for quote in &mut quotes {
            quote.exercise_style = Some(style);
            let (odd, noise) = (*ODD.choose(rng).unwrap(), rng.random_range(0.01..30.0));
            match if field == 8 { rng.random_range(0..8) } else { field } {
                _ if !rng.random_bool(spoiled) => {}
                0 => quote.price = market(odd, odd),
                1 => quote.price = market(noise, noise + 0.01),
                2 => quote.price = Price::Settlement(odd),
                3 => quote.price = Price::ImpliedVol(odd),
                4 => quote.contract.strike = odd * noise,
                5 => (quote.underlying_price, quote.rate) = (Some(odd), Some(odd - 0.1)),
                6 => quote.contract.expiration = MONDAY + rng.random_range(-5..19_000).days(),
                _ => quote.price = Price::Market { bid: Some(odd), ask: None },
            }
        }
        let count = quotes.len() as u32;
        let outcome = if seed % 2 == 0 { fit_quotes(quotes, &yesterday) } else { cold(quotes) };
        let text = format!("{outcome:?}").replace("inferred", "");
        assert!(!text.contains("NaN") && !text.contains("inf"), "seed {seed}");
        assert!(outcome.surface.violations().is_none(), "seed {seed}");
        assert_eq!(outcome.surface.quality.quotes, count);
    }
}
