//! The simulated underlyings, and how their spots and smiles move from day to day.

use jiff::civil::{Date, date};
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::market::{ExerciseStyle, Symbol, black};

const TRADING_DAYS: f64 = 252.0;

/// How fast, per year, short-dated variance returns to its long-run level.
const MEAN_REVERSION: f64 = 3.0;

/// The smallest chain of a whole market.
const FEWEST_CONTRACTS: usize = 24;

#[derive(Debug, Clone)]
pub(super) struct Name {
    pub symbol: Symbol,
    /// Where set, the symbol's own root has only monthlies, and this one has every expiry.
    pub weekly_root: Option<Symbol>,
    pub style: ExerciseStyle,
    pub contracts: usize,
    pub first_spot: f64,
    /// The long-run volatility at the money.
    pub vol: f64,
    /// SSVI's ρ, which tilts the smile.
    pub skew: f64,
    /// SSVI's η, which bends it. There is no arbitrage while η(1 + |ρ|) is at most 2.
    pub convexity: f64,
    pub dividend_yield: f64,
    /// The day after whose close earnings come, and the standard deviation of their jump.
    pub earnings: Option<(Date, f64)>,
    /// Half the spread, in volatility.
    pub half_spread: f64,
    /// The price steps below and from 3.00, in cents.
    pub ticks: [f64; 2],
}

/// What has moved since the first day.
#[derive(Debug, Clone, Copy)]
pub(super) struct State {
    pub spot: f64,
    /// The volatility at the money of an option about to expire.
    pub short_vol: f64,
}

impl Name {
    /// It borrows SPX's roots, so that the monthlies settle at the open with no settings.
    pub fn index() -> Self {
        Self {
            symbol: symbol("SPX"),
            weekly_root: Some(symbol("SPXW")),
            style: ExerciseStyle::European,
            contracts: 3_000,
            first_spot: 5_000.0,
            vol: 0.17,
            skew: -0.7,
            convexity: 1.1,
            dividend_yield: 0.014,
            earnings: None,
            half_spread: 0.0012,
            ticks: [5.0, 10.0],
        }
    }

    pub fn stock() -> Self {
        Self {
            symbol: symbol("ALFA"),
            weekly_root: None,
            style: ExerciseStyle::American,
            contracts: 1_200,
            first_spot: 220.0,
            vol: 0.28,
            skew: -0.35,
            convexity: 0.8,
            dividend_yield: 0.005,
            earnings: None,
            half_spread: 0.003,
            ticks: [1.0, 5.0],
        }
    }

    /// The spot is a random walk, and volatility rises as it falls.
    pub fn state_on(&self, day: usize, random: &mut impl Rng) -> State {
        let (mut spot, mut excess) = (self.first_spot, random.random_range(-0.2..0.1_f64));
        for _ in 0..day {
            let [shock, own]: [f64; 2] = std::array::from_fn(|_| random.sample(StandardNormal));
            spot *= (shock * self.vol * excess.exp() / TRADING_DAYS.sqrt()).exp();
            excess = 0.97 * excess + 0.05 * (self.skew * shock + (1.0 - self.skew.powi(2)).sqrt() * own);
        }
        State { spot: (spot * 100.0).round().max(1.0) / 100.0, short_vol: self.vol * excess.exp() }
    }

    /// Total variance at the money, which rises with time and steps up over the earnings.
    pub fn money_variance(&self, state: State, today: Date, expiration: Date, years: f64) -> f64 {
        let fading = -(-MEAN_REVERSION * years).exp_m1() / MEAN_REVERSION;
        let jump = self.earnings.filter(|(day, _)| (today..expiration).contains(day)).map_or(0.0, |(_, jump)| jump);
        self.vol.powi(2) * (years - fading) + state.short_vol.powi(2) * fading + jump * jump
    }

    /// Gatheral and Jacquier's SSVI with a square-root power law: total variance at `k`.
    pub fn variance(&self, money_variance: f64, k: f64) -> f64 {
        let (x, rho) = (k * self.convexity / (money_variance * (1.0 + money_variance)).sqrt(), self.skew);
        0.5 * money_variance * (1.0 + rho * x + ((x + rho).powi(2) + 1.0 - rho * rho).sqrt())
    }
}

pub(super) fn demo() -> Vec<Name> {
    let stock =
        |name, contracts, first_spot, vol| Name { symbol: symbol(name), contracts, first_spot, vol, ..Name::stock() };
    vec![
        Name::index(),
        Name::stock(),
        Name { earnings: Some((date(2025, 3, 18), 0.07)), ..stock("BRAVO", 800, 140.0, 0.38) },
        Name { dividend_yield: 0.055, skew: -0.45, half_spread: 0.005, ..stock("DELTA", 500, 64.0, 0.21) },
        Name { dividend_yield: 0.0, skew: 0.1, half_spread: 0.008, ..stock("ECHO", 400, 38.0, 0.75) },
        Name { half_spread: 0.015, ticks: [5.0, 10.0], ..stock("KILO", 160, 52.0, 0.42) },
    ]
}

/// The index has a fiftieth of the contracts, and the sizes of the rest are lognormal.
pub(super) fn whole_market(random: &mut impl Rng, names: usize, contracts: usize) -> Vec<Name> {
    let stocks = names.saturating_sub(1);
    let weight = |rank: usize| (-1.2 * black::normal_quantile((rank as f64 + 0.5) / stocks as f64)).exp();
    let total_weight: f64 = (0..stocks).map(weight).sum();
    let spare = contracts.saturating_sub(names * FEWEST_CONTRACTS) as f64;
    let index_share = if stocks == 0 { 1.0 } else { (weight(0) / total_weight).max(0.02) };
    let size = |share: f64| FEWEST_CONTRACTS + 2 * (0.5 * share * spare).round() as usize;
    let stock = |rank: usize| {
        let contracts = size((1.0 - index_share) * weight(rank) / total_weight);
        let earnings_day = date(2025, 3, 10) + jiff::SignedDuration::from_hours(24 * random.random_range(0..90));
        Name {
            symbol: symbol(&format!("S{:04}", rank + 1)),
            weekly_root: None,
            style: if rank % 100 == 99 { ExerciseStyle::European } else { ExerciseStyle::American },
            contracts,
            first_spot: random.random_range(2.5..6.0_f64).exp(),
            vol: random.random_range(-1.7..-0.2_f64).exp(),
            skew: random.random_range(-0.55..0.05),
            convexity: random.random_range(0.5..1.0),
            dividend_yield: random.random_range(-0.03..0.05_f64).max(0.0),
            earnings: Some((earnings_day, random.random_range(0.0..0.08))),
            half_spread: 0.15 / (contracts as f64).sqrt(),
            ticks: if contracts > 400 { [1.0, 5.0] } else { [5.0, 10.0] },
        }
    };
    let index = Name { contracts: size(index_share), ..Name::index() };
    std::iter::once(index).chain((0..stocks).map(stock)).take(names).collect()
}

fn symbol(name: &str) -> Symbol {
    Symbol::new(name).expect("simulated names are short and printable")
}
