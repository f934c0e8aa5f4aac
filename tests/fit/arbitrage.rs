//! No static arbitrage, judged from prices alone on a grid that the fit does not know.

use jiff::ToSpan;
use rectivol::{
    fit::Memory,
    market::{Contract, OptionType, Price, Quote, QuoteTime},
    study::simulate::{Fault, Scenario},
    surface::Surface,
};

use crate::rig::*;

/// At, between, before and beyond the expiries, out to strikes 400 times the forward.
fn assert_free_of_arbitrage(surface: &Surface) {
    let listed: Vec<f64> = surface.expiries().iter().map(|expiry| expiry.years).collect();
    let starts = [0.0].into_iter().chain(listed.iter().copied());
    let between = starts
        .zip(&listed)
        .flat_map(|(start, &end)| [0.1, 0.45, 0.8].map(|share| start + share * (end - start)).into_iter().chain([end]));
    let beyond = [1.01, 1.5, 4.0].map(|factor| factor * listed[listed.len() - 1]);
    let moneyness: Vec<f64> = (-200..=200).map(|step| (0.011 * (f64::from(step) * 0.035).sinh()).exp()).collect();
    let mut earlier = vec![0.0; moneyness.len()];
    for years in between.chain(beyond) {
        let forward = surface.forward(years).unwrap();
        let variances: Vec<f64> =
            moneyness.iter().map(|x| surface.total_variance(forward * x, years).unwrap()).collect();
        assert!(
            variances.iter().zip(&earlier).all(|(now, before)| *now >= before * (1.0 - 1e-12)),
            "calendar at {years}"
        );
        let calls: Vec<f64> =
            moneyness.iter().zip(&variances).map(|(&x, &w)| black(OptionType::Call, 1.0, x, w)).collect();
        let slopes: Vec<f64> =
            (1..calls.len()).map(|at| (calls[at] - calls[at - 1]) / (moneyness[at] - moneyness[at - 1])).collect();
        assert!(slopes.iter().all(|slope| (-1.0 - 1e-10..=1e-10).contains(slope)), "spread at {years}");
        assert!(slopes.is_sorted_by(|low, high| *high >= low - 1e-10), "butterfly at {years}");
        earlier = variances;
    }
}

#[test]
fn surfaces_fitted_to_faulty_chains_are_free_of_arbitrage_today_rolled_and_refreshed() {
    let scenario = Scenario::whole_market(5, 6, 3_000).with_faults(&[Fault::ScaledVol, Fault::StaleBlock], 0.3);
    for simulated in scenario.chains() {
        let surface = fit_chain(&simulated.chain, &Memory::default()).surface;
        assert_free_of_arbitrage(&surface);
        for (days, factor) in [(1, 0.8), (1, 0.97), (1, 1.02), (7, 1.15), (1, 0.25)] {
            let rolled = surface.roll(surface.quote_date + days.days(), Some(factor * simulated.spot)).unwrap();
            assert_free_of_arbitrage(&rolled);
            assert!(rolled.violations().is_none());
        }
        // Each expiry is told to go its own way, as far as quotes can be believed.
        let rolled = surface.roll(surface.valid_for, None).unwrap();
        for (level, swing) in [(0.4, 0.2), (1.0, 0.15), (2.5, 0.3)] {
            let quotes = rolled.expiries().iter().zip([1.0, -1.0].into_iter().cycle()).map(|(expiry, side)| {
                let (root, expiration, strike) = (expiry.root, expiry.expiration, expiry.forward);
                let vol = level * (1.0 + side * swing) * rolled.implied_vol(strike, expiry.years).unwrap();
                let contract = Contract { root, expiration, strike, option_type: OptionType::Call };
                Quote::new(rolled.underlying, QuoteTime::Close(rolled.valid_for), contract, Price::ImpliedVol(vol))
            });
            let refreshed = rolled.refresh(&quotes.collect::<Vec<_>>()).unwrap().surface;
            assert_free_of_arbitrage(&refreshed);
            assert!(refreshed.violations().is_none());
        }
    }
}

#[test]
fn tight_quotes_that_hold_an_arbitrage_still_give_a_surface_without_one() {
    let world = World::default();
    let wavy = |k: f64, years: f64| 0.25 * (1.0 + 0.15 * (5.0 * k / (0.25 * years.sqrt())).sin());
    let frown = |k: f64, years: f64| 0.15 + 0.3 * (-k * k / (0.02 * years)).exp();
    let too_steep = |k: f64, _: f64| 0.2 + 4.0 * k.abs();
    let crossing = |k: f64, years: f64| 0.25 + 0.02 * k.abs() / years;
    for vol in [wavy, frown, too_steep, crossing] {
        let quotes = changed(world.quotes(), |quote| {
            let (contract, years) = (quote.contract, world.years(quote.contract.expiration));
            let variance = years * vol((contract.strike / world.forward(years)).ln(), years).powi(2);
            let price = black(contract.option_type, world.forward(years), contract.strike, variance);
            quote.price = Price::Settlement(price * (-world.rate * years).exp());
        });
        let surface = fit_quotes(quotes, &Memory::default()).surface;
        assert_free_of_arbitrage(&surface);
        assert_free_of_arbitrage(&surface.roll(MONDAY + 1.day(), Some(95.0)).unwrap());
    }
}
