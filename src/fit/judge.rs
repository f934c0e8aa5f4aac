//! The verdict on each quote, and the counts that sum them up.

use super::{
    Flag, Reason, Verdict,
    book::{Book, Entry, Kind, Slice},
    screen::Rejection,
};
use crate::{
    market::{Chain, OptionType, Price, Quote, black},
    surface::Quality,
};

/// A spot sent with one quote is wrong if it is off by this share.
const WRONG_SPOT: f64 = 0.01;

/// Two stale quotes' misses differ by less than this share.
const STALE_LIKENESS: f64 = 0.2;

/// What a model made of one quote.
#[derive(Debug, Clone, Copy)]
pub(super) struct Finding {
    /// The model's price, in the quote's exercise style, and its volatility.
    pub price: f64,
    pub log_vol: f64,
    /// The half-spread with its floors.
    pub unit: f64,
    pub rectified: bool,
}

/// The flags of a chain, and what they add up to.
#[derive(Debug)]
pub(super) struct Judgement {
    pub flags: Vec<Flag>,
    /// The counts, and the share inside the spread.
    pub quality: Quality,
    /// By slice, the lowest and highest believed strike.
    pub quoted_strikes: Vec<Option<(f64, f64)>>,
}

/// Judges a chain by the `findings` of a model, which are given by slice and entry.
pub(super) fn judge(
    chain: &Chain,
    book: &Book,
    rejections: &[Rejection],
    findings: impl Fn(usize, usize) -> Finding,
) -> Judgement {
    let mut flags: Vec<(u32, Flag)> =
        rejections.iter().map(|&(index, reason)| (index, bare_flag(&chain.quotes()[index as usize], reason))).collect();
    let (mut two_sided, mut inside) = (0, 0);
    let mut quoted_strikes = Vec::with_capacity(book.slices.len());
    for (index, slice) in book.slices.iter().enumerate() {
        let mut believed: Option<(f64, f64)> = None;
        for (at, entry) in slice.entries.iter().enumerate() {
            let (finding, strike) = (findings(index, at), slice.strike_of(entry));
            let reason = finding.rectified.then(|| {
                let spot = chain.quotes()[entry.quote as usize].underlying_price;
                let wrong_spot = spot.is_some_and(|spot| {
                    (spot - book.spot).abs() > WRONG_SPOT * book.spot && Some(spot) != book.feed_spot
                });
                reason(
                    book,
                    slice,
                    entry,
                    finding,
                    wrong_spot || is_in_stale_run(slice, at, |other| findings(index, other)),
                )
            });
            if entry.kind == Kind::TwoSided && reason.is_none_or(|reason| reason.verdict() == Verdict::Rectified) {
                two_sided += 1;
                inside += u32::from((entry.price - finding.price).abs() <= entry.half_spread);
            }
            match reason {
                Some(reason) => flags
                    .push((entry.quote, flag(&chain.quotes()[entry.quote as usize], slice, entry, finding, reason))),
                None if entry.is_priced() && slice.trusted => {
                    believed = Some((believed.map_or(strike, |range| range.0), strike))
                }
                None => {}
            }
        }
        quoted_strikes.push(believed);
    }
    flags.sort_by_cached_key(|&(index, _)| index);
    let flags: Vec<Flag> = flags.into_iter().map(|(_, flag)| flag).collect();
    let quality = Quality {
        inside_spread: (two_sided > 0).then(|| f64::from(inside) / f64::from(two_sided)),
        ..count(chain, &flags)
    };
    Judgement { flags, quality, quoted_strikes }
}

/// Flags every quote of a chain that was not fitted.
pub(super) fn reject_all(chain: &Chain, rejections: &[Rejection]) -> (Vec<Flag>, Quality) {
    let mut flags: Vec<Flag> = chain.quotes().iter().map(|quote| bare_flag(quote, Reason::ChainNotFitted)).collect();
    for &(index, reason) in rejections {
        flags[index as usize].reason = reason;
    }
    let quality = count(chain, &flags);
    (flags, quality)
}

fn count(chain: &Chain, flags: &[Flag]) -> Quality {
    let quotes = chain.quotes().len() as u32;
    let rectified = flags.iter().filter(|flag| flag.reason.verdict() == Verdict::Rectified).count() as u32;
    let rejected = flags.len() as u32 - rectified;
    Quality { quotes, rejected, fitted: quotes - rejected, rectified, ..Quality::default() }
}

/// The likeliest account of a quote that the fit did not believe.
fn reason(book: &Book, slice: &Slice, entry: &Entry, finding: Finding, stale: bool) -> Reason {
    let (strike, sign) = (slice.strike_of(entry), entry.option_type.sign());
    let slack = if entry.is_priced() { entry.half_spread } else { 0.0 };
    let matches = |price: f64, error: f64| match entry.kind {
        Kind::AtMost => price <= entry.price + error && entry.price < finding.price,
        _ => (entry.price - price).abs() <= slack + error,
    };
    let parity = sign * slice.discount * (slice.forward - strike);
    // Early exercise can part an American pair from parity by the carry on the strike and the share.
    let carry = strike * (1.0 - slice.discount).abs() + (book.spot - slice.discount * slice.forward).abs();
    let twin = finding.price - parity;
    let twin_error = 2.0 * finding.unit + if entry.american { carry.min(0.5 * twin.abs()) } else { 0.0 };

    let floor = if entry.american { parity.max(sign * (book.spot - strike)) } else { parity };
    let (now, later) = match entry.option_type {
        OptionType::Call => (book.spot, slice.discount * slice.forward),
        OptionType::Put => (strike, slice.discount * strike),
    };
    let ceiling = if entry.american { later.max(now) } else { later };
    let scaled = |factor: f64| entry.is_priced() && matches(factor * finding.price, 0.03 * entry.price);
    match () {
        () if !slice.trusted => Reason::BadExpiry,
        () if matches(twin, twin_error) && (entry.is_priced() || parity > 0.0) => Reason::Swapped,
        () if [10.0, 100.0, 0.1, 0.01].into_iter().any(scaled) => Reason::Misscaled,
        () if stale => Reason::Stale,
        () if entry.kind != Kind::AtLeast && entry.price + slack < floor => Reason::BelowIntrinsic,
        () if entry.kind != Kind::AtMost && entry.price - slack > ceiling => Reason::AboveMaximum,
        () if entry.price > finding.price => Reason::AboveSurface,
        () => Reason::BelowSurface,
    }
}

/// Whether an in-the-money quote misses by the same amount as the next strike's, as when the spot
/// has moved since both were made.
fn is_in_stale_run(slice: &Slice, at: usize, finding: impl Fn(usize) -> Finding) -> bool {
    let entry = &slice.entries[at];
    let miss = |at: usize| slice.entries[at].price - finding(at).price;
    let alike = |other: usize| {
        other != at
            && slice.entries[other].option_type == entry.option_type
            && (miss(other) / miss(at) - 1.0).abs() < STALE_LIKENESS
    };
    entry.option_type != OptionType::out_of_the_money(slice.forward, slice.strike_of(entry))
        && (at.saturating_sub(2)..slice.entries.len().min(at + 3)).any(alike)
}

fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

/// A flag with only what the quote itself says.
fn bare_flag(quote: &Quote, reason: Reason) -> Flag {
    let (mut bid, mut ask, mut observed_price, mut observed_vol) = (None, None, None, None);
    match quote.price {
        Price::Market { bid: quoted_bid, ask: quoted_ask } => {
            (bid, ask) = (quoted_bid.and_then(finite), quoted_ask.and_then(finite));
            let sides = [bid, ask].map(|side| side.filter(|&price| price > 0.0));
            observed_price = sides[0].zip(sides[1]).map(|(bid, ask)| 0.5 * bid + 0.5 * ask).or(sides[0]).or(sides[1]);
        }
        Price::Settlement(price) => observed_price = finite(price),
        Price::ImpliedVol(vol) => observed_vol = finite(vol),
    }
    let contract = crate::market::Contract { strike: finite(quote.contract.strike).unwrap_or(0.0), ..quote.contract };
    Flag {
        contract,
        reason,
        bid,
        ask,
        observed_price,
        observed_vol,
        rectified_price: None,
        rectified_vol: None,
        miss: None,
    }
}

fn flag(quote: &Quote, slice: &Slice, entry: &Entry, finding: Finding, reason: Reason) -> Flag {
    let (bare, strike) = (bare_flag(quote, reason), slice.strike_of(entry));
    // A quoted volatility was fitted as the out-of-the-money option, whichever type it named.
    let intrinsic = |option_type| slice.discount * black::intrinsic(option_type, slice.forward, strike);
    let parity = intrinsic(quote.contract.option_type) - intrinsic(entry.option_type);
    let width =
        || black::implied_width(entry.option_type, slice.forward, strike, entry.european_price() / slice.discount);
    Flag {
        observed_price: finite(entry.price + parity),
        observed_vol: bare.observed_vol.or_else(|| finite(width()? / slice.years.sqrt())),
        rectified_price: finite(finding.price + parity),
        rectified_vol: finite(finding.log_vol.exp()),
        miss: finite((entry.price - finding.price) / finding.unit),
        ..bare
    }
}
