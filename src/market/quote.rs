//! Contracts, quotes and the end-of-day chain.

use std::cmp::Ordering;

use jiff::{Timestamp, civil::Date};
use serde::{Deserialize, Serialize};

use super::Symbol;
use crate::named::named_enum;

/// Call or put.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum OptionType {
    /// The right to buy.
    #[serde(rename = "C")]
    Call,
    /// The right to sell.
    #[serde(rename = "P")]
    Put,
}

impl OptionType {
    /// `"C"` or `"P"`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Call => "C",
            Self::Put => "P",
        }
    }

    /// The payoff's slope in the underlying when in the money.
    pub(crate) fn sign(self) -> f64 {
        match self {
            Self::Call => 1.0,
            Self::Put => -1.0,
        }
    }

    /// The type that is out of the money at `strike`.
    pub(crate) fn out_of_the_money(forward: f64, strike: f64) -> Self {
        if strike >= forward { Self::Call } else { Self::Put }
    }
}

/// When a contract may be exercised.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ExerciseStyle {
    /// At expiry only.
    European,
    /// At any time up to expiry.
    American,
}

impl ExerciseStyle {
    /// `"european"` or `"american"`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::European => "european",
            Self::American => "american",
        }
    }
}

named_enum! {
    /// What an option is written on.
    pub enum UnderlyingKind {
        /// A share or a fund.
        Share = "share",
        /// An index.
        Index = "index",
        /// Each expiry's own future, whose price is then the quote's `underlying_price`.
        Future = "future",
        /// A cryptocurrency.
        Coin = "coin",
    }
}

/// One listed option of an underlying.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Contract {
    /// The option root, such as `SPXW`; the underlying's name where a feed gives none.
    pub root: Symbol,
    /// The day on which the contract settles.
    pub expiration: Date,
    /// In the currency of the prices.
    pub strike: f64,
    /// Call or put.
    pub option_type: OptionType,
}

impl Contract {
    /// The order of contracts in every output: expiration, root, strike, calls first.
    pub(crate) fn order(&self, other: &Self) -> Ordering {
        (self.expiration.cmp(&other.expiration))
            .then_with(|| if self.root == other.root { Ordering::Equal } else { self.root.cmp(&other.root) })
            .then_with(|| self.strike.total_cmp(&other.strike))
            .then_with(|| self.option_type.cmp(&other.option_type))
    }

    /// A number that sorts in the same order, given the rank of its root among the chain's.
    #[inline]
    pub(crate) fn sort_key(&self, root_rank: u32) -> i128 {
        let Self { expiration, strike, option_type, .. } = *self;
        let day = i64::from(expiration.year()) * 512 + i64::from(expiration.month()) * 32 + i64::from(expiration.day());
        // With the bits after the sign turned over in negative numbers, floats sort as integers do.
        let bits = strike.to_bits() as i64;
        let strike = (bits ^ (((bits >> 63) as u64) >> 1) as i64) as u64 ^ (1 << 63);
        (i128::from((day << 32) + i64::from(root_rank)) << 65) + (i128::from(strike) << 1) + option_type as i128
    }
}

/// When a quote stood.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum QuoteTime {
    /// At this instant.
    At(Timestamp),
    /// At this day's close, even where the calendar has a holiday.
    Close(Date),
}

/// What a quote says the contract is worth. Unsound values are allowed: the fit flags them.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Price {
    /// The best bid and offer. A missing or zero side means that nobody quotes it.
    Market {
        /// The highest price at which someone buys.
        bid: Option<f64>,
        /// The lowest price at which someone sells.
        ask: Option<f64>,
    },
    /// A settlement price, which has no spread.
    Settlement(f64),
    /// A Black volatility, 0.2 for 20%.
    ImpliedVol(f64),
}

/// One contract's price at one time.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Quote {
    /// The stock, index or future that the option is written on.
    pub underlying: Symbol,
    /// When the quote stood.
    pub time: QuoteTime,
    /// The option quoted.
    pub contract: Contract,
    /// Its price.
    pub price: Price,
    /// The feed's spot, which need not be simultaneous with the quote.
    pub underlying_price: Option<f64>,
    /// The forward to this expiry, where the feed states one, such as the price of a future of the same date.
    pub forward: Option<f64>,
    /// The continuously compounded interest rate to expiry.
    pub rate: Option<f64>,
    /// Where absent, the [`Market`](super::Market) decides.
    pub exercise_style: Option<ExerciseStyle>,
    /// Where absent, the [`Market`](super::Market) decides.
    pub underlying_kind: Option<UnderlyingKind>,
    /// A day sent again with a higher revision is restated.
    pub revision: u32,
}

impl Quote {
    /// A quote with none of the optional fields.
    pub fn new(underlying: Symbol, time: QuoteTime, contract: Contract, price: Price) -> Self {
        Self {
            underlying,
            time,
            contract,
            price,
            underlying_price: None,
            forward: None,
            rate: None,
            exercise_style: None,
            underlying_kind: None,
            revision: 0,
        }
    }
}

/// The last quote of each of an underlying's contracts on one day.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Chain {
    /// The underlying of every quote.
    pub underlying: Symbol,
    /// The trading day.
    pub quote_date: Date,
    /// The highest revision among the quotes.
    pub revision: u32,
    pub(crate) quotes: Vec<Quote>,
}

impl Chain {
    /// Takes one quote per contract, in any order.
    pub fn new(underlying: Symbol, quote_date: Date, quotes: Vec<Quote>) -> Self {
        let quotes = sorted(quotes);
        let revision = quotes.iter().map(|quote| quote.revision).max().unwrap_or(0);
        Self { underlying, quote_date, revision, quotes }
    }

    /// The quotes by expiration, root and strike, calls first.
    pub fn quotes(&self) -> &[Quote] {
        &self.quotes
    }

    /// The quotes of each expiration and root.
    pub(crate) fn series(&self) -> impl Iterator<Item = &[Quote]> {
        let mut rest = &self.quotes[..];
        std::iter::from_fn(move || {
            let Contract { expiration, root, .. } = rest.first()?.contract;
            let is_in = |quote: &Quote| quote.contract.expiration == expiration && quote.contract.root == root;
            rest.split_off(..rest.partition_point(is_in))
        })
    }
}

/// Quotes are large, so small keys in the order of [`Contract::order`] are sorted in their place.
fn sorted(quotes: Vec<Quote>) -> Vec<Quote> {
    if quotes.is_sorted_by(|a, b| a.contract.order(&b.contract).is_le()) {
        return quotes;
    }
    let mut roots = foldhash::HashMap::default();
    let number = |quote: &Quote| {
        let next = roots.len();
        *roots.entry(quote.contract.root).or_insert(next)
    };
    let numbers: Vec<_> = quotes.iter().map(number).collect();
    let mut roots: Vec<_> = roots.into_iter().collect();
    roots.sort_unstable();
    let mut ranks = vec![0; roots.len()];
    (0..).zip(roots).for_each(|(rank, (_, number))| ranks[number] = rank);

    let key = |(place, (quote, number)): (u32, (&Quote, usize))| (quote.contract.sort_key(ranks[number]), place);
    let mut keys: Vec<_> = (0..).zip(quotes.iter().zip(numbers)).map(key).collect();
    keys.sort_unstable_by_key(|key| key.0);
    keys.into_iter().map(|(_, place)| quotes[place as usize]).collect()
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn a_chain_is_in_the_order_of_its_contracts_whatever_their_strikes() {
        let strikes = [5.0, -0.0, f64::NAN, 0.0, -3.0, f64::INFINITY, -7.0, 4.5];
        let quote = |n: usize| {
            let root = ["B", "AB", "A"][n % 3].parse().unwrap();
            let expiration =
                [date(2030, 1, 31), date(-5, 2, 1), date(2029, 12, 1), date(2030, 2, 1), date(9999, 1, 1)][n % 5];
            let option_type = if n % 16 < 8 { OptionType::Put } else { OptionType::Call };
            let contract = Contract { root, expiration, strike: strikes[n % 8], option_type };
            Quote::new(root, QuoteTime::Close(date(2029, 1, 2)), contract, Price::Settlement(1.0))
        };
        let chain = Chain::new("A".parse().unwrap(), date(2029, 1, 2), (0..240).map(quote).collect());
        assert_eq!(chain.quotes.len(), 240);
        assert!(chain.quotes.is_sorted_by(|a, b| a.contract.order(&b.contract).is_lt()));
    }
}
