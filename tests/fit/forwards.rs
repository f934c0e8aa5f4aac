//! Forwards, discount factors and the spot.

use jiff::ToSpan;
use rectivol::{
    fit::{self, Memory, Settings},
    market::{Dividend, Market, OptionType, Price},
    study::simulate::Scenario,
    surface::{Cause, Status},
};

use crate::rig::*;

#[test]
fn parity_gives_forward_and_rate_with_or_without_a_spot_or_a_rate() {
    for rate in [0.04, -0.0075] {
        let world = World { rate, ..World::default() };
        for (has_spot, has_rate) in [(true, true), (true, false), (false, true), (false, false)] {
            let quotes = changed(world.quotes(), |quote| {
                quote.underlying_price = quote.underlying_price.filter(|_| has_spot);
                quote.rate = quote.rate.filter(|_| has_rate);
            });
            let surface = fit_quotes(quotes, &Memory::default()).surface;
            for expiry in surface.expiries() {
                assert!((expiry.forward / world.forward(expiry.years) - 1.0).abs() < 1e-4, "{expiry:?}");
                assert!((expiry.discount - (-rate * expiry.years).exp()).abs() < 5e-4, "{expiry:?}");
            }
            assert!((surface.spot().unwrap() - 100.0).abs() < 0.05);
        }
    }
}

#[test]
fn a_wrong_spot_moves_neither_the_forwards_nor_the_published_spot() {
    for style in [rectivol::market::ExerciseStyle::European, rectivol::market::ExerciseStyle::American] {
        let simulated = Scenario::one_chain(3, style, 800).chain(0, 0);
        let quotes =
            changed(simulated.chain.quotes().to_vec(), |quote| quote.underlying_price = Some(1.05 * simulated.spot));
        let surface = fit_quotes(quotes, &Memory::default()).surface;
        assert!((surface.spot().unwrap() / simulated.spot - 1.0).abs() < 1e-3);
        assert_eq!(surface.quality.rectified, 0);
        for truth in simulated.truth.iter().filter(|truth| truth.years > 0.0) {
            assert!((surface.forward(truth.years).unwrap() / truth.forward - 1.0).abs() < 2e-3);
        }
    }
}

#[test]
fn calls_alone_need_a_spot() {
    let world = World { dividend_yield: 0.0, ..World::default() };
    let mut calls = world.quotes();
    calls.retain(|quote| quote.contract.option_type == OptionType::Call);
    // With no puts, forward and skew can stand in for each other, so the prices are what is known.
    let surface = fit_quotes(calls.clone(), &Memory::default()).surface;
    for quote in &calls {
        let (found, price) = (surface.value(&quote.contract).unwrap(), world.price(&quote.contract));
        assert!((found.price - price).abs() < 0.005 * price + 0.01, "{found:?} {price}");
        assert!((found.forward / world.forward(found.years) - 1.0).abs() < 0.002, "{found:?}");
    }
    let surface = fit_quotes(changed(calls, |quote| quote.underlying_price = None), &Memory::default()).surface;
    assert_eq!((surface.status, surface.cause), (Status::Failed, Some(Cause::NoForward)));
}

#[test]
fn the_forward_drops_by_a_cash_dividend_on_its_date() {
    let (world, ex_days, amount) = (World { rate: 0.0, dividend_yield: 0.0, ..World::flat() }, 60, 3.0);
    let quotes = changed(world.quotes(), |quote| {
        let paid = if quote.contract.expiration >= MONDAY + ex_days.days() { amount } else { 0.0 };
        quote.price = Price::Settlement(World { spot: 100.0 - paid, ..world.clone() }.price(&quote.contract));
    });
    let mut market = Market::default();
    market.dividends.push(Dividend { ex_date: MONDAY + ex_days.days(), amount });
    let outcome = fit::fit(&chain(quotes), &market, &Memory::default(), &Settings::default());
    let forward = |days: i32| outcome.surface.forward(f64::from(days) / 365.0).unwrap();
    assert_eq!(reasons(&outcome), []);
    assert!((forward(ex_days - 1) - 100.0).abs() < 0.01 && (forward(ex_days) - 97.0).abs() < 0.01);
}
