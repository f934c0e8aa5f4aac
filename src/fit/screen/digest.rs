//! A few bytes a quote, by which the next day can tell that a quote is the very same.

use jiff::civil::Date;

use crate::market::{Chain, OptionType, Price, Quote};

/// At this many quotes to a word of 64 bits, about one new quote in 4,000 is taken for a repeat.
const QUOTES_PER_WORD: usize = 2;

/// 128 KiB, which keeps a state record small. At the limit of 200,000 contracts one quote in ten is mistaken.
pub(crate) const MOST_WORDS: usize = 1 << 14;

/// One day's quotes as a Bloom filter, with all of a quote's bits in one word. It is stored, so the hash is fixed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Digest {
    pub quote_date: Date,
    /// At least one.
    pub words: Vec<u64>,
}

/// All that a digest keeps of a quote.
#[derive(Debug, Clone, Copy)]
pub(super) struct Fingerprint {
    /// Which word it goes to, as a fraction of 2³², and its five bits there.
    place: u32,
    bits: u64,
}

impl Digest {
    /// An empty one with room for the quotes of `chain`.
    pub(super) fn for_chain(chain: &Chain) -> Self {
        let count = chain.quotes().len().div_ceil(QUOTES_PER_WORD).clamp(1, MOST_WORDS);
        Self { quote_date: chain.quote_date, words: vec![0; count] }
    }

    pub(super) fn insert(&mut self, quote: Fingerprint) {
        let word = self.word(quote);
        self.words[word] |= quote.bits;
    }

    /// Whether that day had this price for this contract.
    pub(super) fn holds(&self, quote: Fingerprint) -> bool {
        self.words[self.word(quote)] & quote.bits == quote.bits
    }

    fn word(&self, quote: Fingerprint) -> usize {
        ((u64::from(quote.place) * self.words.len() as u64) >> 32) as usize
    }
}

#[inline]
pub(super) fn fingerprint(quote: &Quote) -> Fingerprint {
    let (first, second) = match quote.price {
        Price::Market { bid, ask } => (bid.unwrap_or(0.0), ask.unwrap_or(0.0)),
        Price::Settlement(value) | Price::ImpliedVol(value) => (value, value),
    };
    let (contract, date) = (&quote.contract, quote.contract.expiration);
    let day = (date.year() as u64) << 16 | (date.month() as u64) << 8 | date.day() as u64;
    let series = day << 1 | u64::from(contract.option_type == OptionType::Put);
    let hash = [contract.strike, first, second].into_iter().fold(mix(series), |hash, part| mix(hash ^ part.to_bits()));
    let bits = (0..5).fold(0, |bits, probe| bits | 1 << (hash >> (6 * probe) & 63));
    Fingerprint { place: (hash >> 32) as u32, bits }
}

/// Both halves of a wide product, so that every bit of `value` reaches every bit of the result.
#[inline]
fn mix(value: u64) -> u64 {
    let product = u128::from(value) * 0x9e37_79b9_7f4a_7c15;
    (product >> 64) as u64 ^ product as u64
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;
    use crate::market::{Contract, QuoteTime, Symbol};

    fn chain(markup: f64) -> Chain {
        let (name, day) = (Symbol::new("ACME").unwrap(), date(2025, 3, 4));
        let quote = |step: i32| {
            let (strike, bid) = (f64::from(50 + step / 2), f64::from(step) * 0.05 + markup);
            let option_type = if step % 2 == 0 { OptionType::Call } else { OptionType::Put };
            let contract = Contract { root: name, expiration: date(2025, 6, 20), strike, option_type };
            Quote::new(name, QuoteTime::Close(day), contract, Price::Market { bid: Some(bid), ask: Some(bid + 0.1) })
        };
        Chain::new(name, day, (0..10_000).map(quote).collect())
    }

    #[test]
    fn every_repeat_is_known_and_hardly_any_new_quote_is_mistaken_for_one() {
        let mut digest = Digest::for_chain(&chain(0.0));
        chain(0.0).quotes().iter().for_each(|quote| digest.insert(fingerprint(quote)));
        assert!(chain(0.0).quotes().iter().all(|quote| digest.holds(fingerprint(quote))));
        assert!(chain(0.05).quotes().iter().filter(|quote| digest.holds(fingerprint(quote))).count() < 20);
    }
}
