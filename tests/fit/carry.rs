//! Carry from American quotes alone, against a tree that shares no code with the fit.

use jiff::ToSpan;
use rectivol::{
    fit::{self, Memory, Settings},
    market::{Contract, Market, OptionType, Quote, QuoteTime, RatePoint, UnderlyingKind},
    surface::{Cause, Expiry, Status, Surface},
};

use crate::rig::*;

const STEPS: usize = 200;

/// A share at 100 with flat volatility.
#[derive(Clone, Copy)]
struct Share {
    rate: f64,
    dividend_yield: f64,
    vol: f64,
    /// Days to the ex-date, and the amount.
    dividend: (i32, f64),
}

const PLAIN: Share = Share { rate: 0.05, dividend_yield: 0.012, vol: 0.2, dividend: (0, 0.0) };

impl Share {
    /// Cox, Ross and Rubinstein's tree on the share less its dividend; the mean of two step counts.
    fn price(&self, contract: &Contract) -> f64 {
        let years = f64::from((contract.expiration - MONDAY).get_days()) / 365.0;
        let (ex, sign) =
            (f64::from(self.dividend.0) / 365.0, if contract.option_type == OptionType::Call { 1.0 } else { -1.0 });
        let escrow =
            |at: f64| if at < ex && ex <= years { self.dividend.1 * (-self.rate * (ex - at)).exp() } else { 0.0 };
        let tree = |steps: usize| {
            let dt = years / steps as f64;
            let (up, discount) = ((self.vol * dt.sqrt()).exp(), (-self.rate * dt).exp());
            let chance = (((self.rate - self.dividend_yield) * dt).exp() - 1.0 / up) / (up - 1.0 / up);
            let mut values = vec![0.0; steps + 2];
            for step in (0..=steps).rev() {
                let (mut share, cash) = ((100.0 - escrow(0.0)) * up.powi(-(step as i32)), escrow(step as f64 * dt));
                for node in 0..=step {
                    let held = discount * (chance * values[node + 1] + (1.0 - chance) * values[node]);
                    values[node] = held.max(sign * (share + cash - contract.strike));
                    share *= up * up;
                }
            }
            values[0]
        };
        0.5 * (tree(STEPS) + tree(STEPS + 1))
    }

    /// Quotes with no spot, rate or style, each with its true price.
    fn quotes(&self, expiries: &[i32]) -> Vec<(Quote, f64)> {
        let mut quotes = Vec::new();
        for (&days, step) in expiries.iter().flat_map(|days| (-9..=7).map(move |step| (days, step))) {
            let years = f64::from(days) / 365.0;
            let k = (self.rate - self.dividend_yield) * years + 0.28 * f64::from(step) * self.vol * years.sqrt();
            for side in [OptionType::Call, OptionType::Put] {
                let contract = contract(days, (1000.0 * k.exp()).round() / 10.0, side);
                let price = self.price(&contract);
                let half = 0.02 + 0.004 * price;
                quotes.push((
                    Quote::new(
                        contract.root,
                        QuoteTime::Close(MONDAY),
                        contract,
                        market((price - half).max(0.0), price + half),
                    ),
                    price,
                ));
            }
        }
        quotes
    }
}

/// Fits `quotes`, and requires every one of `truth` to be priced within a spread.
fn fitted(quotes: impl Iterator<Item = Quote>, truth: &[(Quote, f64)]) -> Surface {
    let surface = fit_quotes(quotes.collect(), &Memory::default()).surface;
    assert_eq!((surface.status, surface.cause), (Status::Fresh, None));
    for (quote, price) in truth {
        let found = surface.value(&quote.contract).unwrap().price;
        assert!((found - price).abs() < 0.04 + 0.008 * price, "{:?}: {found} against {price}", quote.contract);
    }
    surface
}

#[test]
fn the_rate_the_yield_and_the_premium_are_found_together() {
    for rate in [0.005, 0.07] {
        let truth = Share { rate, ..PLAIN }.quotes(&[25, 109, 354, 830]);
        let surface = fitted(truth.iter().map(|quote| quote.0), &truth);
        let last = surface.expiries().last().unwrap();
        assert!((-last.discount.ln() / last.years - rate).abs() < 0.005, "{rate} {}", last.discount);
        assert!((surface.spot().unwrap() - 100.0).abs() < 0.1);
    }
}

#[test]
fn a_share_that_costs_its_price_a_year_to_borrow_is_fitted() {
    let truth = Share { dividend_yield: 1.0, vol: 1.0, ..PLAIN }.quotes(&[18, 46, 109, 200]);
    let with_spot = changed(truth.iter().map(|quote| quote.0).collect(), |quote| quote.underlying_price = Some(100.0));
    let surface = fitted(with_spot.into_iter(), &truth);
    assert!((surface.implied_vol(70.0, 0.3).unwrap() - 1.0).abs() < 0.02);
}

#[test]
fn stale_puts_from_before_a_fall_do_not_pass_for_growth() {
    let share = Share { dividend_yield: 0.0, vol: 0.5, ..PLAIN };
    // All but the first `sound` puts of an expiry are from when the share stood at `stale`.
    let fit = |strikes: [f64; 4], sound: usize, stale: [f64; 4]| {
        let mut quotes = Vec::new();
        for (days, stale) in [11, 46, 74, 165].into_iter().zip(stale) {
            for (place, side) in (0..4).flat_map(|place| [OptionType::Call, OptionType::Put].map(|side| (place, side)))
            {
                let scale = if side == OptionType::Put && place >= sound { stale / 100.0 } else { 1.0 };
                let price = scale * share.price(&contract(days, strikes[place] / scale, side));
                let (contract, half) = (contract(days, strikes[place], side), 0.3 + 0.05 * price);
                let price = market((price - half).max(0.0), price + half);
                let mut quote = Quote::new(contract.root, QuoteTime::Close(MONDAY), contract, price);
                (quote.underlying_price, quote.rate) = (Some(100.0), Some(share.rate));
                quotes.push(quote);
            }
        }
        let surface = fit_quotes(quotes, &Memory::default()).surface;
        let miss = |expiry: &Expiry| ((expiry.forward / 100.0).ln() - share.rate * expiry.years).abs();
        (surface.expiries().iter().map(miss).fold(0.0, f64::max), surface.status)
    };
    for last in [125.0, 150.0] {
        let (miss, _) = fit([125.0, 150.0, 175.0, 200.0], 2, [100.0, 110.0, 120.0, last]);
        assert!(miss < 0.02, "{last}: {miss}");
    }
    // Three stale pairs in four can win the last expiry, which must then be told.
    for (second, last) in [(100.0, 115.0), (100.0, 125.0), (110.0, 125.0), (110.0, 150.0)] {
        let (miss, status) = fit([110.0, 125.0, 140.0, 155.0], 1, [100.0, second, 100.0, last]);
        assert!(miss < 0.04 || status == Status::Degraded, "{second} {last}: {miss}");
    }
}

#[test]
fn forwards_that_grow_far_faster_than_money_are_not_fresh() {
    let truth = Share { dividend_yield: -0.12, vol: 0.4, ..PLAIN }.quotes(&[18, 46, 109, 200]);
    let stated = |quote: &mut Quote| (quote.underlying_price, quote.rate) = (Some(100.0), Some(PLAIN.rate));
    let surface = fit_quotes(changed(truth.iter().map(|quote| quote.0).collect(), stated), &Memory::default()).surface;
    assert_eq!((surface.status, surface.cause), (Status::Degraded, Some(Cause::SpotMismatch)));
}

#[test]
fn a_large_dividend_is_found_with_its_date_before_or_after_the_first_expiry() {
    for (day, amount) in [(8, 4.0), (30, 8.0), (70, 3.0)] {
        let truth = Share { dividend_yield: 0.0, dividend: (day, amount), ..PLAIN }.quotes(&[18, 46, 109]);
        let with_spot =
            changed(truth.iter().map(|quote| quote.0).collect(), |quote| quote.underlying_price = Some(100.0));
        let surface = fitted(with_spot.into_iter(), &truth);
        let at = |years: f64| surface.forward(years).unwrap() * surface.discount(years).unwrap();
        let present = |days: i32| at(f64::from(days) / 365.0);
        // The date shows only in the root of time, so it is found to about a fifth.
        let leeway = 3 + day / 5;
        assert!((present(day - leeway) - present(day + leeway) - amount).abs() < 0.1 * amount, "{day}");
    }
}

#[test]
fn an_expiry_with_calls_alone_takes_its_carry_from_the_others() {
    let truth = Share { dividend_yield: 0.06, ..PLAIN }.quotes(&[18, 46, 109, 200, 400]);
    let is_listed = |quote: &Quote| {
        quote.contract.option_type == OptionType::Call || quote.contract.expiration < MONDAY + 300.days()
    };
    let with_rate = changed(truth.iter().map(|quote| quote.0).collect(), |quote| quote.rate = Some(PLAIN.rate));
    fitted(with_rate.into_iter().filter(is_listed), &truth);
}

#[test]
fn a_curve_gives_each_expiry_its_rate_and_a_quotes_own_rate_wins() {
    let mut market = Market::default();
    let point = |(days, rate)| RatePoint { quote_date: MONDAY - 3.days(), days, rate, currency: None };
    market.rates = [(25.0, 0.049), (109.0, 0.051)].map(point).into();
    let quotes: Vec<Quote> = PLAIN.quotes(&[25, 109]).into_iter().map(|quote| quote.0).collect();
    for (own, wanted) in [(None, [0.049, 0.051]), (Some(0.05), [0.05, 0.05])] {
        let chain = chain(changed(quotes.clone(), |quote| quote.rate = own));
        let surface = fit::fit(&chain, &market, &Memory::default(), &Settings::default()).surface;
        for (expiry, wanted) in surface.expiries().iter().zip(wanted) {
            assert!((-expiry.discount.ln() / expiry.years - wanted).abs() < 1e-4);
        }
    }
}

#[test]
fn each_future_has_its_own_forward_and_total_variance_may_fall() {
    let futures = [(18, 68.0, 2.0), (46, 52.0, 1.1), (74, 41.0, 0.8)];
    let of_future =
        |(days, spot, vol)| World { spot, vol, dividend_yield: 0.04, expiries: vec![days], ..World::flat() }.quotes();
    let quotes = changed(futures.into_iter().flat_map(of_future).collect(), |quote| {
        quote.underlying_kind = Some(UnderlyingKind::Future)
    });
    let outcome = fit_quotes(quotes, &Memory::default());
    assert_eq!((outcome.surface.status, reasons(&outcome)), (Status::Fresh, vec![]));
    for (expiry, (_, forward, vol)) in outcome.surface.expiries().iter().zip(futures) {
        assert!((expiry.forward / forward - 1.0).abs() < 1e-3);
        assert!((outcome.surface.implied_vol(forward, expiry.years).unwrap() / vol - 1.0).abs() < 0.005);
    }
}
