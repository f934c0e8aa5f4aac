//! Made-up records, and a stand-in for the fit that shows what it was given.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    ops::RangeInclusive,
    sync::Arc,
};

use jiff::{
    Timestamp,
    civil::{Date, date},
};
use rectivol::{
    market::{Chain, Contract, Market, OptionType, Price, Quote, QuoteTime, Symbol},
    pipeline::Job,
    surface::Status,
    wire::{Record, state::Summary},
};

pub fn symbol(name: &str) -> Symbol {
    Symbol::new(name).unwrap()
}

/// A day of March 2025, which has no holiday. The 3rd is a Monday.
pub fn march(day: i8) -> Date {
    date(2025, 3, day)
}

pub fn utc(text: &str) -> Timestamp {
    text.parse().unwrap()
}

pub fn quote(name: &str, day: Date, strike: u32, bid: f64) -> Quote {
    let (root, option_type) = (symbol(name), OptionType::Call);
    let contract = Contract { root, expiration: date(2026, 1, 16), strike: strike.into(), option_type };
    Quote::new(root, QuoteTime::Close(day), contract, Price::Market { bid: Some(bid), ask: Some(bid + 0.1) })
}

pub fn quotes(name: &str, day: Date, contracts: u32, revision: u32) -> Vec<Record> {
    let revised = |strike| {
        let mut quote = quote(name, day, strike, 1.0 + f64::from(revision));
        quote.revision = revision;
        Record::Quote(quote)
    };
    (1..=contracts).map(revised).collect()
}

/// Quotes of A for these strikes, at a time in UTC.
pub fn ticks(time: &str, strikes: RangeInclusive<u32>, bid: f64) -> Vec<Record> {
    let timed = |strike| {
        let mut quote = quote("A", march(3), strike, bid);
        quote.time = QuoteTime::At(utc(time));
        Record::Quote(quote)
    };
    strikes.map(timed).collect()
}

pub fn bids(chain: &Chain) -> Vec<f64> {
    chain.quotes().iter().map(bid).collect()
}

pub fn marker(name: &str, date: Date) -> Record {
    Record::EndOfDay { underlying: symbol(name), date, revision: 0 }
}

pub fn bid(quote: &Quote) -> f64 {
    let Price::Market { bid: Some(bid), .. } = quote.price else { panic!("{quote:?} has no bid") };
    bid
}

/// A job's inputs, and a θ that depends on all of them.
#[derive(Debug, Clone, PartialEq)]
pub struct Done {
    pub underlying: Symbol,
    pub date: Date,
    pub chain: Option<Chain>,
    pub market: Market,
    pub is_newest: bool,
    pub is_split: bool,
    pub started_from: Arc<[u8]>,
    pub left: Arc<[u8]>,
}

impl Done {
    pub fn of(job: Job) -> Self {
        let (underlying, date) = (job.underlying, job.date());
        let started_from: Arc<[u8]> = job.memory().unwrap_or_default().into();
        let (market, is_newest, is_split) = (job.market().into_owned(), job.is_newest, job.is_split());
        let chain = job.into_chain();
        let left = chain.as_ref().map_or(started_from.clone(), |chain| {
            let mut hasher = DefaultHasher::new();
            (underlying, date, chain.revision, &started_from).hash(&mut hasher);
            chain
                .quotes()
                .iter()
                .for_each(|quote| [quote.contract.strike, bid(quote)].map(f64::to_bits).hash(&mut hasher));
            hasher.finish().to_le_bytes().into()
        });
        Self { underlying, date, chain, market, is_newest, is_split, started_from, left }
    }

    pub fn summary(&self) -> Summary {
        let carried = if self.left.is_empty() { Status::Failed } else { Status::Carried };
        let status = if self.chain.is_some() { Status::Fresh } else { carried };
        Summary { quotes: self.contracts() as u32, ..Summary::empty(self.date, status) }
    }

    pub fn contracts(&self) -> usize {
        self.chain.as_ref().map_or(0, |chain| chain.quotes().len())
    }
}
