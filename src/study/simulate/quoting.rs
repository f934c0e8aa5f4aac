//! A day's true prices, and the markets that are made around them.

use jiff::civil::Date;
use rand::{Rng, RngExt};

use super::{
    Simulated, Truth, listing,
    name::{Name, State},
};
use crate::market::{
    Chain, Contract, ExerciseStyle, Market, OptionType, Price, Quote, QuoteTime, Symbol,
    american::{Horizon, Precision},
    black, years_between,
};

const RATE: f64 = 0.04;

/// One name at one close.
pub(super) struct Session<'a> {
    name: &'a Name,
    state: State,
    market: &'a Market,
    today: Date,
    precision: Precision,
}

/// How the market behind a price differs from the true one, as factors.
#[derive(Debug, Clone, Copy)]
pub(super) struct Skewed {
    pub spot: f64,
    pub vol: f64,
}

impl Skewed {
    pub const NOT: Self = Self { spot: 1.0, vol: 1.0 };
}

impl<'a> Session<'a> {
    pub fn new(name: &'a Name, state: State, market: &'a Market, today: Date, precision: Precision) -> Self {
        Self { name, state, market, today, precision }
    }

    /// The standard deviation of a day's return.
    pub fn daily_move(&self) -> f64 {
        self.state.short_vol / 252_f64.sqrt()
    }

    pub fn sound_chain(&self, random: &mut impl Rng) -> Simulated {
        let Self { name, today, state, .. } = *self;
        let (mut quotes, mut truth) = (Vec::with_capacity(name.contracts), Vec::with_capacity(name.contracts));
        for (expiration, root, count) in listing::series(name, &self.market.calendar, today) {
            let width = name.money_variance(state, today, expiration, self.years(root, expiration)).sqrt();
            let strikes: Vec<_> = listing::strikes(state.spot, width, count).collect();
            let sides = [OptionType::Call, OptionType::Put]
                .map(|option_type| (option_type, self.values(root, expiration, option_type, &strikes, Skewed::NOT)));
            for (place, &strike) in strikes.iter().enumerate() {
                for &(option_type, ref values) in &sides {
                    let contract = Contract { root, expiration, strike, option_type };
                    let price = self.market_around(&values[place], strike, random);
                    quotes.push(Quote {
                        underlying_price: Some(state.spot),
                        rate: Some(RATE),
                        exercise_style: Some(name.style),
                        ..Quote::new(name.symbol, QuoteTime::Close(today), contract, price)
                    });
                    truth.push(values[place]);
                }
            }
        }
        // The quotes are already in contract order, so they stay beside their truth.
        Simulated { chain: Chain::new(name.symbol, today, quotes), truth, spot: state.spot }
    }

    /// The market that would be made in `contract` if the spot and volatility were not the true ones.
    pub fn market_if(&self, contract: &Contract, skewed: Skewed, random: &mut impl Rng) -> Price {
        let Contract { root, expiration, strike, option_type } = *contract;
        self.market_around(&self.values(root, expiration, option_type, &[strike], skewed)[0], strike, random)
    }

    fn years(&self, root: Symbol, expiration: Date) -> f64 {
        let expires_at = self.market.expires_at(self.name.symbol, root, expiration);
        years_between(self.market.calendar.close_on(self.today), expires_at)
    }

    fn values(&self, root: Symbol, expiration: Date, side: OptionType, strikes: &[f64], skewed: Skewed) -> Vec<Truth> {
        let (years, spot) = (self.years(root, expiration), self.state.spot * skewed.spot);
        let (forward, discount) = (spot * ((RATE - self.name.dividend_yield) * years).exp(), (-RATE * years).exp());
        let money_variance = self.name.money_variance(self.state, self.today, expiration, years);
        let width = |strike: f64| skewed.vol * self.name.variance(money_variance, (strike / forward).ln()).sqrt();
        let options: Vec<_> = strikes.iter().map(|&strike| (strike, width(strike))).collect();
        let american = self.name.style == ExerciseStyle::American;
        let mut premiums = vec![0.0; options.len()];
        if american {
            let horizon = Horizon { spot, forward, discount, years, dividends: &[] };
            horizon.premiums(side, &options, self.precision, &mut premiums);
        }
        (options.into_iter().zip(premiums))
            .map(|((strike, width), premium)| {
                let held = discount * black::price(side, forward, strike, width) + premium;
                let price = if american { held.max(black::intrinsic(side, spot, strike)) } else { held };
                Truth { years, forward, vol: width / years.sqrt(), price, fault: None, material: false }
            })
            .collect()
    }

    /// Spreads grow with vega and with the price, lean to one side, and widen to whole ticks.
    fn market_around(&self, value: &Truth, strike: f64, random: &mut impl Rng) -> Price {
        let vega = black::vega(value.forward, strike, value.vol * value.years.sqrt()) * value.years.sqrt();
        let half_spread = self.name.half_spread * (vega + 2.0 * value.price) * random.random_range(0.8..1.25) + 0.002;
        let mid = value.price + half_spread * random.random_range(-0.5..0.5);
        let cents = self.name.ticks[usize::from(value.price >= 3.0)];
        let on_tick = |price: f64, round: fn(f64) -> f64| round(100.0 * price.max(0.0) / cents) * cents / 100.0;
        Price::Market {
            bid: Some(on_tick(mid - half_spread, f64::floor)),
            ask: Some(on_tick(mid + half_spread, f64::ceil)),
        }
    }
}
