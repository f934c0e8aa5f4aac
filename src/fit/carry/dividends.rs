//! A large cash dividend that nobody stated.
//!
//! To a European option it is the same as a yield. An American call is exercised just before it, so no steady yield
//! gives that call's price: the step in the forwards tells the amount, and the calls' time value tells the date.

use jiff::civil::Date;

use super::{
    Carry,
    forwards::paid_before,
    parity::{self, Pair},
};
use crate::{
    fit::{
        robust::spread_out,
        screen::{Entry, Screened, Slice},
        tuning::carry as tuned,
    },
    market::{
        Calendar, OptionType,
        american::{Horizon, Payout, Precision},
        black, years_between,
    },
    surface::CashDividend,
};

/// A fall in the share's present value from one expiry to the next, beyond its steady yield.
#[derive(Debug, Clone, Copy)]
pub(super) struct Step {
    /// The first expiry after it.
    pub expiry: usize,
    /// In the currency of the prices.
    pub fall: f64,
}

/// `european` with each forward from the highest strikes alone. Their calls are too far out of the money to be
/// exercised, whereas the other pairs, and any trees with a steady yield, smear a step.
pub(super) fn read_by_puts(chain: &Screened, pairs: &[Vec<Pair>], mut european: Carry) -> Carry {
    for ((slice, pairs), term) in chain.slices.iter().zip(pairs).zip(&mut european.terms) {
        let highest = &pairs[pairs.len().saturating_sub(tuned::LEAST_HIGH_PAIRS.max(pairs.len() / 3))..];
        let found = parity::elect(&parity::votes(slice, highest, term.discount, None), None);
        term.forward = found.unwrap_or(term.forward);
    }
    european
}

/// The steps that are too large to be left to a yield, earliest first. A dividend lowers every later forward, whereas
/// stale quotes make a dip or a spike.
pub(super) fn large_steps(chain: &Screened, carry: &Carry) -> Vec<Step> {
    let falls = falls(chain, carry);
    let step = |(expiry, &(fall, is_large)): (usize, &(f64, bool))| {
        let mut around = falls[expiry.saturating_sub(1)..].iter().take(2 + tuned::LASTING_EXPIRIES);
        (is_large && around.all(|other| other.0 > -tuned::REBOUND * fall)).then_some(Step { expiry, fall })
    };
    falls.iter().enumerate().filter_map(step).take(tuned::MOST_FOUND_DIVIDENDS).collect()
}

/// What a share is worth now if it is delivered at some time, together with the dividends known before then.
struct Delivery {
    years: f64,
    value: f64,
    discount: f64,
    error: f64,
    is_sure: bool,
}

/// The fall before each expiry, and whether it is large and sure. The first is from the feed's spot.
pub(super) fn falls(chain: &Screened, carry: &Carry) -> Vec<(f64, bool)> {
    let now =
        Delivery { years: 0.0, value: chain.feed_spot.unwrap_or(carry.spot), discount: 1.0, error: 0.0, is_sure: true };
    let later = chain.slices.iter().zip(&carry.terms).map(|(slice, term)| Delivery {
        years: slice.years,
        value: term.forward.value * term.discount + paid_before(slice, term.discount, &carry.payouts),
        discount: term.discount,
        error: term.forward.error,
        is_sure: term.is_sound && term.forward.support >= 2,
    });
    let deliveries: Vec<_> = [now].into_iter().chain(later).collect();
    let yield_of = |[from, to]: &[Delivery; 2]| (from.value / to.value).ln() / (to.years - from.years);
    let mut yields: Vec<f64> = deliveries.array_windows().map(yield_of).collect();
    yields.sort_by(f64::total_cmp);
    // A step spoils the reading of the periods after it too, so the steady yield is taken from low among them.
    let steady = yields.get(yields.len() / 4).filter(|_| yields.len() > 1).map_or(0.0, |steady| steady.max(0.0));
    let fall = |[from, to]: &[Delivery; 2]| {
        let by_yield = steady * (to.years - from.years);
        let fall = from.value * (-by_yield).exp() - to.value;
        // Early exercise of the puts can add up to the interest on their strikes.
        let interest = (from.discount - to.discount).max(0.0);
        let least = interest + tuned::LARGE_DIVIDEND.max(tuned::SPIKE * (from.error + to.error)).max(by_yield);
        (fall, from.is_sure && to.is_sure && (least..tuned::LARGEST_DIVIDEND).contains(&(fall / from.value)))
    };
    deliveries.array_windows().map(fall).collect()
}

/// The dividend of `amount`, due just before `expiry`, whose date best explains that expiry's calls. `others` are
/// the dividends known besides.
pub(super) fn dated(
    chain: &Screened,
    (carry, others): (&Carry, &[Payout]),
    (expiry, amount): (usize, f64),
    pairs: &[Pair],
    calendar: &Calendar,
) -> Option<CashDividend> {
    let slice = &chain.slices[expiry];
    let after = expiry.checked_sub(1).map_or(chain.quote_date, |before| chain.slices[before].expiration);
    let days: Vec<Date> = calendar.trading_days(after, slice.expiration).collect();
    let dividend = |day: &Date| CashDividend { ex_at: calendar.open_on(*day), amount };
    // The later the date, the more the calls are worth.
    let is_too_early = |day: &Date| {
        let payout = Payout { years: years_between(chain.as_of, dividend(day).ex_at), amount };
        let horizon = Horizon { dividends: &[others, &[payout]].concat(), ..carry.horizon(chain, expiry) };
        call_misses(slice, carry, expiry, pairs, horizon)
            .into_iter()
            .map(|miss| miss.clamp(-tuned::DIVIDEND_KNOT, tuned::DIVIDEND_KNOT))
            .sum::<f64>()
            > 0.0
    };
    days.get(days.partition_point(is_too_early)).or(days.last()).map(dividend)
}

/// How badly `carry` explains an expiry's calls, given its puts: their mean miss in half-spreads, if enough can tell.
pub(super) fn misfit(chain: &Screened, carry: &Carry, expiry: usize, pairs: &[Pair]) -> Option<f64> {
    let misses = call_misses(&chain.slices[expiry], carry, expiry, pairs, carry.horizon(chain, expiry));
    let sum: f64 = misses.iter().map(|miss| miss.abs().min(tuned::DIVIDEND_KNOT)).sum();
    (misses.len() >= tuned::DIVIDEND_PAIRS).then(|| sum / misses.len() as f64)
}

/// How far some calls near the money are above their value at their own puts' volatility, in half-spreads.
fn call_misses(slice: &Slice, carry: &Carry, expiry: usize, pairs: &[Pair], horizon: Horizon<'_>) -> Vec<f64> {
    let (term, Horizon { spot, forward, discount, .. }) = (&carry.terms[expiry], horizon);
    let width = term.level * slice.years.sqrt();
    let range = forward.min(spot) * (-width).exp()..forward.max(spot) * width.exp();
    let with_option = |pair: &Pair| {
        let strike = Some(slice.strike_of(&pair[0])).filter(|strike| range.contains(strike) && pair[1].is_priced())?;
        let put = term.european_price(&pair[1]) / discount;
        Some((*pair, (strike, black::implied_width(OptionType::Put, forward, strike, put)?)))
    };
    let near: Vec<_> = pairs.iter().filter_map(with_option).collect();
    let (pairs, options): (Vec<_>, Vec<_>) = spread_out(&near, tuned::TREES).copied().unzip();
    let mut premiums = vec![0.0; options.len()];
    horizon.premiums(OptionType::Call, &options, Precision::Fast, &mut premiums);
    let miss = |(([call, put], (strike, width)), premium): (([Entry; 2], _), f64)| {
        let value = discount * black::price(OptionType::Call, forward, strike, width) + premium;
        (call.price - value) / call.half_spread.hypot(put.half_spread)
    };
    pairs.into_iter().zip(options).zip(premiums).map(miss).collect()
}
