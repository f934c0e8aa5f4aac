//! What a pricer asks of a surface.

use jiff::ToSpan;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rectivol::{
    fit::{Memory, Settings, fit},
    market::{
        Contract, Dividend,
        ExerciseStyle::{American, European},
        Market,
        OptionType::{Call, Put},
        Price,
    },
    study::simulate::{Fault, Scenario},
    surface::Surface,
};

use crate::rig::*;

/// Fitted to unrounded prices.
fn exact(world: &World) -> Surface {
    let quotes = changed(world.quotes(), |quote| quote.price = Price::Settlement(world.price(&quote.contract)));
    fit_quotes(quotes, &Memory::default()).surface
}

#[test]
fn price_delta_and_vega_are_black_scholes_on_a_flat_surface() {
    let (world, strike, years) = (World::flat(), 104.0, 0.25_f64);
    let (surface, width) = (exact(&world), world.vol * years.sqrt());
    let d1 = (world.forward(years) / strike).ln() / width + width / 2.0;
    let carry = (-world.dividend_yield * years).exp();
    let near =
        |found: Option<f64>, wanted: f64| assert!((found.unwrap() / wanted - 1.0).abs() < 1e-3, "{found:?} {wanted}");
    near(
        surface.price(Put, European, strike, years),
        (-world.rate * years).exp() * black(Put, world.forward(years), strike, width * width),
    );
    near(surface.delta(Call, European, strike, years), carry * cdf(d1));
    near(surface.delta(Put, European, strike, years), -carry * cdf(-d1));
    near(
        surface.vega(Call, European, strike, years),
        100.0 * carry * (-d1 * d1 / 2.0).exp() * (years / std::f64::consts::TAU).sqrt(),
    );
    near(surface.local_vol(strike, years), world.vol);
}

#[test]
fn american_puts_match_the_published_benchmark() {
    // Longstaff and Schwartz (2001), table 1: strike 40, rate 6%, one year, finite differences.
    // Those are exercisable 50 times a year, which is worth up to a cent less.
    for (spot, vol, published) in [(36.0, 0.2, 4.478), (40.0, 0.4, 5.312), (44.0, 0.2, 1.110)] {
        let surface =
            exact(&World { spot, vol, rate: 0.06, dividend_yield: 0.0, expiries: vec![91, 179, 365], ..World::flat() });
        let price = surface.price(Put, American, 40.0, 1.0).unwrap();
        assert!((-0.002..0.012).contains(&(price - published)), "{price} against {published}");
        assert!((surface.delta(Put, American, 80.0, 1.0).unwrap() + 1.0).abs() < 1e-3);
    }
}

#[test]
fn an_american_call_on_a_share_without_yield_is_worth_the_european() {
    let surface = exact(&World { dividend_yield: 0.0, ..World::flat() });
    for measure in [Surface::price, Surface::delta, Surface::vega] {
        let [american, european] = [American, European].map(|style| measure(&surface, Call, style, 97.0, 0.3).unwrap());
        assert!((american / european - 1.0).abs() < 1e-3);
    }
}

#[test]
fn local_vol_is_dupires_formula_on_the_surfaces_own_prices() {
    let surface = exact(&World::default());
    let call = |x: f64, years: f64| {
        black(Call, 1.0, x, surface.total_variance(x * surface.forward(years).unwrap(), years).unwrap())
    };
    for (x, years) in [(0.9, 0.02), (0.85, 0.16), (1.0, 0.25), (1.1, 0.4), (1.2, 0.9)] {
        let by_time = (call(x, years + 1e-5) - call(x, years - 1e-5)) / 2e-5;
        let by_strike = (call(x + 1e-4, years) - 2.0 * call(x, years) + call(x - 1e-4, years)) / 1e-8;
        let local = surface.local_vol(x * surface.forward(years).unwrap(), years).unwrap();
        assert!((local / (2.0 * by_time / (x * x * by_strike)).sqrt() - 1.0).abs() < 1e-3, "{x} {years}");
    }
}

#[test]
fn the_standard_grid_has_each_delta_at_each_maturity() {
    let surface = exact(&World::default());
    let grid = surface.standard_grid();
    assert_eq!(grid.len(), 11 * 34);
    for point in grid {
        let (side, years) = (if point.delta > 0.0 { Call } else { Put }, f64::from(point.days) / 365.0);
        assert!((surface.delta(side, European, point.strike, years).unwrap() - point.delta).abs() < 1e-9);
        assert_eq!(surface.implied_vol(point.strike, years), Some(point.implied_vol));
    }
}

#[test]
fn a_roll_moves_the_money_along_the_skew_and_a_split_keeps_each_moneynesss_volatility() {
    let surface = exact(&World::default());
    let (years, vol) = (0.2, |surface: &Surface, strike: f64| surface.implied_vol(strike, 0.2).unwrap());
    let (moved, split) = (surface.roll(MONDAY, Some(102.0)).unwrap(), surface.roll(MONDAY, Some(50.0)).unwrap());
    assert!((moved.forward(years).unwrap() / surface.forward(years).unwrap() - 1.02).abs() < 1e-12);
    let skew = vol(&surface, 102.0) - vol(&surface, 100.0);
    assert!(((vol(&moved, 102.0) - vol(&surface, 100.0)) / skew - 1.0).abs() < 0.1);
    for strike in [85.0, 100.0, 110.0] {
        assert!((vol(&split, strike / 2.0) - vol(&surface, strike)).abs() < 1e-9);
    }
}

#[test]
fn a_batch_gives_what_single_look_ups_give() {
    let (mut market, faults) = (Market::default(), [Fault::ScaledVol, Fault::StaleBlock]);
    let scenario = Scenario::whole_market(3, 4, 2_000).with_faults(&faults, 0.3);
    let simulated = scenario.chains().map(|day| day.chain);
    let mut surfaces: Vec<_> = simulated.map(|chain| fit_chain(&chain, &Memory::default()).surface).collect();
    market.dividends = [30, 120].map(|days| Dividend { ex_date: MONDAY + days.days(), amount: 0.4 }).into();
    surfaces.push(fit(&chain(World::default().quotes()), &market, &Memory::default(), &Settings::default()).surface);
    let mut random = StdRng::seed_from_u64(1);
    for surface in surfaces {
        let listed = surface.expiries().iter().flat_map(|expiry| [expiry.years; 300]);
        let mut years: Vec<f64> = listed.chain((0..3_000).map(|_| random.random_range(-8.0..2.0_f64).exp())).collect();
        let mut strikes: Vec<f64> =
            years.iter().map(|_| surface.spot().unwrap() * random.random_range(-1.3..1.3_f64).powi(3).exp()).collect();
        for bad in [0.0, -1.0, f64::NAN, f64::INFINITY] {
            strikes.extend([bad, 100.0]);
            years.extend([0.5, bad]);
        }
        let mut vols = vec![0.0; years.len()];
        surface.implied_vols(&strikes, &years, &mut vols);
        for ((&strike, &years), vol) in strikes.iter().zip(&years).zip(vols) {
            let single = surface.implied_vol(strike, years);
            let agrees = single.map_or(vol.is_nan(), |single| (vol / single - 1.0).abs() < 1e-11);
            assert!(agrees, "{vol} against {single:?} at {strike}, {years}");
        }
    }
}

#[test]
fn the_band_is_wider_where_quotes_are_thin() {
    let mut quotes = World::default().quotes();
    quotes.retain(|quote| quote.contract.strike <= 105.0);
    let surface = fit_quotes(quotes, &Memory::default()).surface;
    assert!(surface.band(125.0, 0.2).unwrap() > 5.0 * surface.band(95.0, 0.2).unwrap());
}

#[test]
fn spx_expires_six_and_a_half_hours_before_spxw() {
    let rename = |root: &'static str| {
        changed(World::default().quotes(), move |quote| {
            (quote.underlying, quote.contract.root) = (symbol("SPX"), symbol(root))
        })
    };
    let surface = fit_quotes([rename("SPX"), rename("SPXW")].concat(), &Memory::default()).surface;
    for days in [74, 80] {
        let years =
            |root| surface.value(&Contract { root: symbol(root), ..contract(days, 100.0, Call) }).unwrap().years;
        assert!((years("SPXW") - f64::from(days) / 365.0).abs() < 1e-12);
        assert!((years("SPXW") - years("SPX") - 6.5 / (24.0 * 365.0)).abs() < 1e-12);
    }
}

#[test]
fn a_question_with_no_answer_gets_none() {
    let surface = exact(&World::default());
    for (strike, years) in
        [(0.0, 1.0), (-5.0, 1.0), (f64::NAN, 1.0), (f64::INFINITY, 1.0), (100.0, 0.0), (100.0, -1.0), (100.0, f64::NAN)]
    {
        let answers = [
            surface.implied_vol(strike, years),
            surface.local_vol(strike, years),
            surface.band(strike, years),
            surface.price(Put, American, strike, years),
        ];
        assert_eq!(answers, [None; 4], "{strike} {years}");
    }
    for (days, spot) in [(-1, 100.0), (400, 100.0), (1, 0.0), (1, f64::NAN)] {
        assert_eq!(surface.roll(MONDAY + days.days(), Some(spot)), None);
    }
}
