//! The ways in which feeds go wrong.

use std::ops::Range;

use rand::{Rng, RngExt, seq::SliceRandom};

use super::{
    Simulated,
    quoting::{Session, Skewed},
};
use crate::{
    market::{Price, Quote},
    named::named_enum,
};

/// A fault is material if it leaves the mid more than this many half-spreads from the truth.
const MATERIAL_MISS: f64 = 4.0;

named_enum! {
    /// What was done to a quote.
    pub enum Fault {
        /// Priced at a volatility 1.3 to 2 times too high or too low.
        ScaledVol = "scaled_vol",
        /// The bid and ask are ten times too large.
        TimesTen = "times_ten",
        /// A strike's call and put have each other's prices.
        SwappedType = "swapped_type",
        /// In each expiry, a run of strikes was last updated before a move in spot and volatility.
        StaleBlock = "stale_block",
        /// Whole expiries, never the first or the last, are at 1.5 times too high or low a volatility.
        BadExpiry = "bad_expiry",
        /// Priced from a spot 3 to 10% off, which the quote also reports.
        WrongSpot = "wrong_spot",
        /// Priced correctly, but reporting a spot 5% off. It is never material.
        MisreportedSpot = "misreported_spot",
    }
}

/// Spoils `share` of the quotes, evenly by each of `faults`, and labels them.
pub(super) fn spoil(
    simulated: &mut Simulated,
    session: &Session<'_>,
    faults: &[Fault],
    share: f64,
    random: &mut impl Rng,
) {
    let Simulated { chain, truth, spot } = simulated;
    for &fault in faults {
        let fell = random.random_bool(0.5);
        let before_move =
            Skewed { spot: either_way(1.0 + 2.0 * session.daily_move(), fell), vol: either_way(1.2, !fell) };
        let mut wanted = (share / faults.len() as f64 * truth.len() as f64).round() as usize;
        for group in groups(fault, &chain.quotes, share / faults.len() as f64, random) {
            if wanted == 0 {
                break;
            }
            if truth[group.clone()].iter().any(|truth| truth.fault.is_some()) && group.len() <= 2 {
                continue;
            }
            // What a whole group has in common.
            let up = random.random_bool(0.5);
            let skewed = match fault {
                Fault::ScaledVol => Some(Skewed { vol: either_way(random.random_range(1.3..2.0), up), ..Skewed::NOT }),
                Fault::BadExpiry => Some(Skewed { vol: either_way(1.5, up), ..Skewed::NOT }),
                Fault::WrongSpot => {
                    Some(Skewed { spot: either_way(random.random_range(1.03..1.1), up), ..Skewed::NOT })
                }
                Fault::StaleBlock => Some(before_move),
                Fault::TimesTen | Fault::SwappedType | Fault::MisreportedSpot => None,
            };
            let quotes = &mut chain.quotes[group.clone()];
            if let (Fault::SwappedType, [call, put]) = (fault, &mut *quotes) {
                std::mem::swap(&mut call.price, &mut put.price);
            }
            for (quote, truth) in quotes.iter_mut().zip(&mut truth[group]).filter(|(_, truth)| truth.fault.is_none()) {
                if let Some(skewed) = skewed {
                    quote.price = session.market_if(&quote.contract, skewed, random);
                }
                let (bid, ask) = sides(quote);
                match (fault, skewed) {
                    (Fault::TimesTen, _) => {
                        quote.price = Price::Market { bid: Some(10.0 * bid), ask: Some(10.0 * ask) }
                    }
                    (Fault::WrongSpot, Some(skewed)) => quote.underlying_price = Some(*spot * skewed.spot),
                    (Fault::MisreportedSpot, _) => quote.underlying_price = Some(*spot * either_way(1.05, fell)),
                    _ => {}
                }
                let (bid, ask) = sides(quote);
                truth.fault = Some(fault);
                truth.material = (bid + ask - 2.0 * truth.price).abs() > MATERIAL_MISS * (ask - bid);
                wanted = wanted.saturating_sub(1);
            }
        }
    }
}

/// The runs of quotes that a fault may strike together, in the order in which it does.
fn groups(fault: Fault, quotes: &[Quote], share: f64, random: &mut impl Rng) -> Vec<Range<usize>> {
    let series = |quote: &Quote| (quote.contract.expiration, quote.contract.root);
    let expiries = quotes.chunk_by(|a, b| series(a) == series(b)).scan(0, |start, expiry| {
        *start += expiry.len();
        Some(*start - expiry.len()..*start)
    });
    let runs_of = |length: usize| (0..quotes.len()).step_by(length).map(|start| start..start + length).collect();
    let mut groups: Vec<_> = match fault {
        Fault::SwappedType => runs_of(2),
        Fault::BadExpiry => expiries.filter(|expiry| expiry.start > 0 && expiry.end < quotes.len()).collect(),
        Fault::StaleBlock => expiries
            .map(|expiry| {
                let (strikes, stale) = (expiry.len() / 2, (0.5 * share * expiry.len() as f64).ceil() as usize);
                let start = expiry.start + 2 * random.random_range(0..=strikes - stale);
                start..start + 2 * stale
            })
            .collect(),
        Fault::ScaledVol | Fault::TimesTen | Fault::WrongSpot | Fault::MisreportedSpot => runs_of(1),
    };
    groups.shuffle(random);
    groups
}

fn either_way(factor: f64, up: bool) -> f64 {
    if up { factor } else { factor.recip() }
}

/// The bid and the ask. Every simulated quote has both, though the bid may be zero.
pub(super) fn sides(quote: &Quote) -> (f64, f64) {
    match quote.price {
        Price::Market { bid, ask } => (bid.unwrap_or(0.0), ask.unwrap_or(0.0)),
        Price::Settlement(_) | Price::ImpliedVol(_) => (0.0, 0.0),
    }
}
