//! A day's quotes as they came, against which surfaces are scored, and spoiled copies of them.

use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng};

use crate::{
    fit::{self, model::Sample},
    market::{Chain, Market, OptionType, Price, Quote, UnderlyingKind, black},
    rectify::Split,
};

/// Nearer expiry than this, a tick moves the volatility too far for it to be worth scoring.
const LEAST_YEARS: f64 = 1.5 / 365.0;

/// What corruption does to a quote.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Fault {
    /// Multiply the volatility by 1.35 to 2.2, or one time in three by 0.45 to 0.74, keeping the spread
    Vol,
    /// Multiply the price by ten, as in the paper
    Price,
}

/// A chain, with the forwards and volatilities that all of its quotes give.
pub(in crate::study) struct Reference {
    pub chain: Chain,
    pub sample: Sample,
    /// For each quote, its observation in the sample.
    observations: Vec<Option<usize>>,
}

impl Reference {
    /// `None` if the chain is too poor to give forwards.
    pub fn new(chain: Chain, market: &Market) -> Option<Self> {
        // Premiums in coin are scored and spoiled in the strike's currency.
        let in_dollars = {
            let standard = market.standardise(&chain);
            (standard.kind == UnderlyingKind::Coin).then(|| standard.chain.as_ref().clone())
        };
        let chain = in_dollars.unwrap_or(chain);
        let sample = fit::sample(&chain, market)?;
        let mut observations = vec![None; chain.quotes().len()];
        for (at, observation) in sample.observations.iter().enumerate() {
            // A quoted volatility is observed as the option out of the money, whatever its own type.
            let find = |option_type| {
                let contract = crate::market::Contract { option_type, ..observation.contract };
                chain.quotes().binary_search_by(|quote| quote.contract.order(&contract)).ok()
            };
            let types = [observation.contract.option_type, OptionType::Call, OptionType::Put];
            if let Some(quote) = types.into_iter().filter_map(find).find(|&quote| observations[quote].is_none()) {
                observations[quote] = Some(at);
            }
        }
        Some(Self { chain, sample, observations })
    }

    /// A seed of this chain's own, so that no result depends on what else is in the history.
    pub fn seed(&self, seed: u64, trial: u64) -> u64 {
        let name = format!("{} {} {seed} {trial}", self.chain.underlying, self.chain.quote_date);
        // FNV-1a, which unlike the standard hasher is the same in every release.
        name.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
    }

    /// The quotes to score, by index and with their volatilities: those out of the money, since
    /// the time value of the others is lost in their spreads.
    pub fn targets(&self) -> impl Iterator<Item = (usize, &Quote, f64)> {
        self.chain.quotes().iter().zip(&self.observations).enumerate().filter_map(|(at, (quote, observation))| {
            let observation = self.sample.observations[(*observation)?];
            let (term, contract) = (self.sample.terms[observation.term], observation.contract);
            let outside = contract.option_type == OptionType::out_of_the_money(term.forward, contract.strike);
            observation.vol.filter(|_| outside && term.years >= LEAST_YEARS).map(|vol| (at, quote, vol))
        })
    }

    /// For each quote, whether it is among a random fifth of strikes. A call and a put go together,
    /// or parity would give away the one held out.
    pub fn held_out(&self, seed: u64) -> Vec<bool> {
        let place = |quote: &Quote| (quote.contract.expiration, quote.contract.root, quote.contract.strike);
        let strikes: Vec<_> = self.chain.quotes().chunk_by(|a, b| place(a) == place(b)).collect();
        let test = Split::random(strikes.len(), seed).test;
        let marks = strikes.iter().enumerate().map(|(at, quotes)| (test.binary_search(&at).is_ok(), quotes.len()));
        marks.flat_map(|(held, count)| std::iter::repeat_n(held, count)).collect()
    }

    /// The chain with about `share` of its quotes corrupted, and the sample that it would give if
    /// forwards were known.
    pub fn corrupted(&self, fault: Fault, share: f64, seed: u64) -> (Chain, Sample) {
        let (mut chain, mut sample) = (self.chain.clone(), self.sample.clone());
        let mut random = ChaCha8Rng::seed_from_u64(!seed);
        for (quote, &observation) in chain.quotes.iter_mut().zip(&self.observations) {
            let (draw, size, up) = (random.random::<f64>(), random.random_range(0.3..0.8), random.random_ratio(2, 3));
            let Some(at) = observation.filter(|_| draw < share) else { continue };
            let observation = &mut sample.observations[at];
            let (term, contract) = (sample.terms[observation.term], observation.contract);
            let root_time = term.years.sqrt();
            let (price, factor) = match (fault, observation.vol) {
                (Fault::Price, _) => (10.0 * observation.price, 10.0),
                (Fault::Vol, None) => continue,
                (Fault::Vol, Some(vol)) => {
                    let width = vol * root_time * f64::exp(if up { size } else { -size });
                    (term.discount * black::price(contract.option_type, term.forward, contract.strike, width), 1.0)
                }
            };
            let shift = if fault == Fault::Vol { price - observation.price } else { 0.0 };
            let spoil = |side: f64| (factor * side + shift).max(0.0);
            let width =
                black::implied_width(contract.option_type, term.forward, contract.strike, price / term.discount);
            (observation.price, observation.vol) = (price, width.map(|width| width / root_time));
            quote.price = match quote.price {
                Price::Market { bid, ask } => Price::Market { bid: bid.map(spoil), ask: ask.map(spoil) },
                Price::Settlement(price) => Price::Settlement(spoil(price)),
                Price::ImpliedVol(vol) => Price::ImpliedVol(observation.vol.unwrap_or(factor * vol)),
            };
        }
        (chain, sample)
    }
}
