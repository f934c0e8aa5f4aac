//! A large cash dividend that nobody stated.
//!
//! To a European option it is the same as a yield. An American call is exercised just before it, so no steady yield
//! gives that call's price: the step in the forwards tells the amount, and the calls' time value tells the date.

use jiff::civil::Date;

use super::{Carry, forwards::paid_before, parity::Pair};
use crate::{
    fit::{
        robust::{median, spread_out},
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
    is_large: bool,
}

/// The largest step that is too large to be left to a yield, if there is one.
pub(super) fn largest_step(chain: &Screened, carry: &Carry) -> Option<Step> {
    let large = steps(chain, carry).into_iter().filter(|step| step.is_large && chain.slices[step.expiry].american);
    large.max_by(|a, b| a.fall.total_cmp(&b.fall))
}

/// The step before each expiry. The first is from the feed's spot.
pub(super) fn steps(chain: &Screened, carry: &Carry) -> Vec<Step> {
    let start = (0.0, chain.feed_spot.unwrap_or(carry.spot), 0.0, true);
    let ends = chain.slices.iter().zip(&carry.terms).map(|(slice, term)| {
        let value = term.forward.value * term.discount + paid_before(slice, term.discount, &carry.payouts);
        (slice.years, value, term.forward.error, term.is_sound && term.forward.support >= tuned::FULL_SUPPORT / 2)
    });
    let values: Vec<_> = [start].into_iter().chain(ends).collect();
    let yields = values.array_windows().map(|[from, to]| (from.1 / to.1).ln() / (to.0 - from.0));
    // Of two periods, the one with the dividend must not count as the usual one.
    let steady = median(yields.chain([0.0])).unwrap_or(0.0).max(0.0);
    let step = |(expiry, [from, to]): (usize, &[(f64, f64, f64, bool); 2])| {
        let fall = from.1 * (-steady * (to.0 - from.0)).exp() - to.1;
        let least = tuned::LARGE_DIVIDEND.max(tuned::SPIKE * (from.2 + to.2)).max(steady * (to.0 - from.0));
        let is_large = from.3 && to.3 && (least..tuned::LARGEST_DIVIDEND).contains(&(fall / from.1));
        Step { expiry, fall, is_large }
    };
    values.array_windows().enumerate().map(step).collect()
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

/// How badly `carry` explains an expiry's calls, given its puts.
pub(super) fn misfit(chain: &Screened, carry: &Carry, expiry: usize, pairs: &[Pair]) -> f64 {
    let misses = call_misses(&chain.slices[expiry], carry, expiry, pairs, carry.horizon(chain, expiry));
    misses.iter().map(|miss| miss.abs().min(tuned::DIVIDEND_KNOT)).sum::<f64>() / misses.len().max(1) as f64
}

/// How far some calls near the money are above their value at their own puts' volatility, in half-spreads.
fn call_misses(slice: &Slice, carry: &Carry, expiry: usize, pairs: &[Pair], horizon: Horizon<'_>) -> Vec<f64> {
    let (term, Horizon { spot, forward, discount, .. }) = (&carry.terms[expiry], horizon);
    let width = term.level * slice.years.sqrt();
    let range = forward.min(spot) * (-width).exp()..forward.max(spot) * width.exp();
    let with_option = |pair: &Pair| {
        let strike = Some(slice.strike_of(&pair[0])).filter(|strike| range.contains(strike) && pair[1].is_priced())?;
        let put = term.european_price(slice, &pair[1]) / discount;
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
