//! The verdict on each quote, and the counts that sum them up.

use super::{
    Flag, Reason, Verdict,
    fitted::{Fitted, FittedExpiry},
    screen::{Kind, Rejection, Screened, Slice, Staleness},
    tuning::reasons as tuned,
};
use crate::{
    market::{Chain, Contract, OptionType, Price, Quote, black},
    surface::Quality,
};

/// The flags of a chain, and what they add up to.
#[derive(Debug)]
pub(super) struct Verdicts {
    pub flags: Vec<Flag>,
    /// The counts, and the share inside the spread.
    pub quality: Quality,
    /// By slice, the lowest and highest believed strike.
    pub quoted_strikes: Vec<Option<(f64, f64)>>,
}

/// Judges every quote of a chain by what a model made of it.
pub(super) fn judge(chain: &Chain, screened: &Screened, spot: f64, fitted: &Fitted) -> Verdicts {
    let quotes = chain.quotes();
    let rejected = |&(index, reason): &Rejection| (index, bare_flag(&quotes[index as usize], reason));
    let mut flags: Vec<(u32, Flag)> = screened.rejections.iter().map(rejected).collect();
    let (mut two_sided, mut inside) = (0, 0);
    let mut quoted_strikes = Vec::with_capacity(screened.slices.len());
    for (slice, expiry) in screened.slices.iter().zip(&fitted.expiries) {
        let spot = if screened.is_on_futures() { expiry.forward } else { spot };
        let mut believed: Option<(f64, f64)> = None;
        for (at, (entry, finding)) in slice.entries.iter().zip(&expiry.findings).enumerate() {
            if entry.kind == Kind::TwoSided {
                two_sided += 1;
                inside += u32::from((entry.price - finding.price).abs() <= entry.half_spread);
            }
            if finding.rectified {
                let quote = &quotes[entry.quote as usize];
                let is_wrong =
                    |own: f64| (own - spot).abs() > tuned::WRONG_SPOT * spot && Some(own) != screened.feed_spot;
                let stale = quote.underlying_price.is_some_and(is_wrong) || is_in_stale_run(slice, expiry, at);
                flags.push((entry.quote, flag(quote, slice, expiry, at, reason(slice, expiry, at, spot, stale))));
            } else if entry.is_live() && expiry.is_sound {
                let strike = slice.strike_of(entry);
                believed = Some((believed.map_or(strike, |range| range.0), strike));
            }
        }
        quoted_strikes.push(believed);
    }
    flags.sort_by_cached_key(|&(index, _)| index);
    let flags: Vec<Flag> = flags.into_iter().map(|(_, flag)| flag).collect();
    let inside_spread = (two_sided > 0).then(|| f64::from(inside) / f64::from(two_sided));
    Verdicts { quality: Quality { inside_spread, ..count(chain, &flags) }, flags, quoted_strikes }
}

/// The flags of a chain in standard terms, with the strikes and prices in which it was quoted. `quoted` gives
/// the quote behind a contract whose units were changed, and the factor on its premiums.
pub(super) fn as_quoted<'a>(mut flags: Vec<Flag>, quoted: impl Fn(&Contract) -> Option<(&'a Quote, f64)>) -> Vec<Flag> {
    let mut is_restated = false;
    for flag in &mut flags {
        let Some((quote, unit)) = quoted(&flag.contract) else { continue };
        let Flag { contract, bid, ask, .. } = bare_flag(quote, flag.reason);
        let [observed_price, rectified_price] =
            [flag.observed_price, flag.rectified_price].map(|price| finite(price? / unit));
        (*flag, is_restated) = (Flag { contract, bid, ask, observed_price, rectified_price, ..*flag }, true);
    }
    if is_restated {
        flags.sort_by(|a, b| a.contract.order(&b.contract));
    }
    flags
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
fn reason(slice: &Slice, expiry: &FittedExpiry, at: usize, spot: f64, stale: bool) -> Reason {
    let (entry, finding) = (&slice.entries[at], expiry.findings[at]);
    let (strike, sign) = (slice.strike_of(entry), entry.option_type.sign());
    let leeway = if entry.is_priced() { entry.half_spread } else { 0.0 };
    let matches = |price: f64, error: f64| match entry.kind {
        Kind::AtMost => price <= entry.price + error && entry.price < finding.price,
        _ => (entry.price - price).abs() <= leeway + error,
    };
    let parity = sign * expiry.discount * (expiry.forward - strike);
    // Early exercise can part an American pair from parity by the carry on the strike and the share.
    let carry = strike * (1.0 - expiry.discount).abs() + (spot - expiry.discount * expiry.forward).abs();
    let twin = finding.price - parity;
    let twin_error = 2.0 * finding.unit + if entry.american { carry.min(0.5 * twin.abs()) } else { 0.0 };

    let floor = if entry.american { parity.max(sign * (spot - strike)) } else { parity };
    let (now, later) = match entry.option_type {
        OptionType::Call => (spot, expiry.discount * expiry.forward),
        OptionType::Put => (strike, expiry.discount * strike),
    };
    let ceiling = if entry.american { later.max(now) } else { later };
    let scaled =
        |factor: f64| entry.is_priced() && matches(factor * finding.price, tuned::SCALE_LIKENESS * entry.price);
    match () {
        () if entry.stale == Some(Staleness::Repeated) => Reason::Repeated,
        () if entry.stale == Some(Staleness::Stopped) => Reason::Stale,
        () if !expiry.is_sound => Reason::BadExpiry,
        () if matches(twin, twin_error) && (entry.is_priced() || parity > 0.0) => Reason::Swapped,
        () if [10.0, 100.0, 0.1, 0.01].into_iter().any(scaled) => Reason::Misscaled,
        () if stale => Reason::Stale,
        () if entry.kind != Kind::AtLeast && entry.price + leeway < floor => Reason::BelowIntrinsic,
        () if entry.kind != Kind::AtMost && entry.price - leeway > ceiling => Reason::AboveMaximum,
        () if entry.price > finding.price => Reason::AboveSurface,
        () => Reason::BelowSurface,
    }
}

/// Whether an in-the-money quote misses by the same amount as the next strike's, as when the spot
/// has moved since both were made.
fn is_in_stale_run(slice: &Slice, expiry: &FittedExpiry, at: usize) -> bool {
    let entry = &slice.entries[at];
    let miss = |at: usize| slice.entries[at].price - expiry.findings[at].price;
    let alike = |other: usize| {
        other != at
            && slice.entries[other].option_type == entry.option_type
            && (miss(other) / miss(at) - 1.0).abs() < tuned::STALE_LIKENESS
    };
    entry.option_type != OptionType::out_of_the_money(expiry.forward, slice.strike_of(entry))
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
    let contract = Contract { strike: finite(quote.contract.strike).unwrap_or(0.0), ..quote.contract };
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

fn flag(quote: &Quote, slice: &Slice, expiry: &FittedExpiry, at: usize, reason: Reason) -> Flag {
    let (entry, finding) = (&slice.entries[at], expiry.findings[at]);
    let (bare, strike) = (bare_flag(quote, reason), slice.strike_of(entry));
    // A quoted volatility was fitted as the out-of-the-money option, whichever type it named.
    let intrinsic = |option_type| expiry.discount * black::intrinsic(option_type, expiry.forward, strike);
    let parity = intrinsic(quote.contract.option_type) - intrinsic(entry.option_type);
    let width = || {
        black::implied_width(
            entry.option_type,
            expiry.forward,
            strike,
            entry.price / (1.0 + finding.premium) / expiry.discount,
        )
    };
    Flag {
        observed_price: finite(entry.price + parity),
        observed_vol: bare.observed_vol.or_else(|| finite(width()? / slice.years.sqrt())),
        rectified_price: finite(finding.price + parity),
        rectified_vol: finite(finding.log_vol.exp()),
        miss: finite((entry.price - finding.price) / finding.unit),
        ..bare
    }
}
