//! Chains priced by the textbook formula, and ways to spoil and read them.

use jiff::{
    ToSpan,
    civil::{Date, date},
};
use rectivol::{
    fit::{self, Memory, Outcome, Reason, Settings},
    market::{Chain, Contract, ExerciseStyle, Market, OptionType, Price, Quote, QuoteTime, Symbol},
};

/// A Monday. The year after it has no change of clocks in its first five months.
pub const MONDAY: Date = date(2025, 5, 5);

pub fn symbol(name: &str) -> Symbol {
    Symbol::new(name).unwrap()
}

pub fn cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / std::f64::consts::SQRT_2)
}

/// Undiscounted.
pub fn black(option_type: OptionType, forward: f64, strike: f64, variance: f64) -> f64 {
    let sign = if option_type == OptionType::Call { 1.0 } else { -1.0 };
    let d1 = (forward / strike).ln() / variance.sqrt() + 0.5 * variance.sqrt();
    sign * (forward * cdf(sign * d1) - strike * cdf(sign * (d1 - variance.sqrt())))
}

/// A European market with SSVI smiles, quoted to the cent.
#[derive(Clone)]
pub struct World {
    pub today: Date,
    pub spot: f64,
    pub rate: f64,
    pub dividend_yield: f64,
    pub vol: f64,
    /// Zero for flat smiles.
    pub curvature: f64,
    /// A date that adds this variance to every later expiry.
    pub event: Option<(Date, f64)>,
    /// Days from `MONDAY`.
    pub expiries: Vec<i32>,
}

impl Default for World {
    fn default() -> Self {
        let expiries = vec![11, 25, 46, 74, 109, 165];
        Self {
            today: MONDAY,
            spot: 100.0,
            rate: 0.04,
            dividend_yield: 0.015,
            vol: 0.25,
            curvature: 0.8,
            event: None,
            expiries,
        }
    }
}

impl World {
    pub fn flat() -> Self {
        Self { curvature: 0.0, ..Self::default() }
    }

    pub fn on(&self, today: Date) -> Self {
        Self { today, ..self.clone() }
    }

    pub fn years(&self, expiration: Date) -> f64 {
        f64::from((expiration - self.today).get_days()) / 365.0
    }

    pub fn forward(&self, years: f64) -> f64 {
        self.spot * ((self.rate - self.dividend_yield) * years).exp()
    }

    pub fn variance(&self, strike: f64, expiration: Date) -> f64 {
        let years = self.years(expiration);
        let event = self.event.filter(|&(day, _)| self.today < day && day <= expiration).map_or(0.0, |event| event.1);
        let level = self.vol * self.vol * years + event;
        let (x, skew) = (self.curvature * (strike / self.forward(years)).ln() / level.sqrt(), -0.5);
        0.5 * level * (1.0 + skew * x + ((x + skew).powi(2) + 1.0 - skew * skew).sqrt())
    }

    pub fn vol_at(&self, strike: f64, expiration: Date) -> f64 {
        (self.variance(strike, expiration) / self.years(expiration)).sqrt()
    }

    pub fn price(&self, contract: &Contract) -> f64 {
        let (years, variance) = (self.years(contract.expiration), self.variance(contract.strike, contract.expiration));
        (-self.rate * years).exp() * black(contract.option_type, self.forward(years), contract.strike, variance)
    }

    pub fn quotes(&self) -> Vec<Quote> {
        let contracts = self.expiries.iter().flat_map(|&days| {
            (28..=52).flat_map(move |step| {
                [OptionType::Call, OptionType::Put].map(|side| contract(days, f64::from(step) * self.spot / 40.0, side))
            })
        });
        let quote = |contract: Contract| {
            let price = self.price(&contract);
            let [bid, ask] = [(99.5 * price).floor(), (100.5 * price).floor() + 1.0].map(|cents| Some(cents / 100.0));
            let mut quote =
                Quote::new(contract.root, QuoteTime::Close(self.today), contract, Price::Market { bid, ask });
            (quote.underlying_price, quote.rate) = (Some(self.spot), Some(self.rate));
            quote.exercise_style = Some(ExerciseStyle::European);
            quote
        };
        contracts.map(quote).collect()
    }

    pub fn fit(&self, memory: &Memory) -> Outcome {
        fit_quotes(self.quotes(), memory)
    }

    /// The largest relative error in volatility within a deviation and a half of the money.
    pub fn worst_error(&self, outcome: &Outcome) -> f64 {
        let near = |quote: &Quote| {
            let Contract { strike, expiration, .. } = quote.contract;
            (strike / self.spot).ln().abs() < 1.5 * self.variance(self.spot, expiration).sqrt()
        };
        let error = |Quote { contract, .. }: Quote| {
            (outcome.surface.value(&contract).unwrap().implied_vol / self.vol_at(contract.strike, contract.expiration)
                - 1.0)
                .abs()
        };
        self.quotes().into_iter().filter(near).map(error).reduce(f64::max).unwrap()
    }
}

pub fn contract(days: i32, strike: f64, option_type: OptionType) -> Contract {
    Contract { root: symbol("ACME"), expiration: MONDAY + days.days(), strike, option_type }
}

pub fn chain(quotes: Vec<Quote>) -> Chain {
    let QuoteTime::Close(date) = quotes[0].time else { panic!("the rig's quotes are at the close") };
    Chain::new(quotes[0].underlying, date, quotes)
}

pub fn fit_chain(chain: &Chain, memory: &Memory) -> Outcome {
    fit::fit(chain, &Market::default(), memory, &Settings::default())
}

pub fn fit_quotes(quotes: Vec<Quote>, memory: &Memory) -> Outcome {
    fit_chain(&chain(quotes), memory)
}

/// `quotes` with each changed by `change`.
pub fn changed(mut quotes: Vec<Quote>, change: impl FnMut(&mut Quote)) -> Vec<Quote> {
    quotes.iter_mut().for_each(change);
    quotes
}

pub fn market(bid: f64, ask: f64) -> Price {
    Price::Market { bid: Some(bid), ask: Some(ask) }
}

pub fn reasons(outcome: &Outcome) -> Vec<(Contract, Reason)> {
    outcome.flags.iter().map(|flag| (flag.contract, flag.reason)).collect()
}
