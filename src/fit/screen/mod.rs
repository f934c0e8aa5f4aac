//! The first stage: which quotes can enter a fit, and which of those no longer stand.

mod digest;
mod slice;
mod stale;

use jiff::Timestamp;

pub(crate) use digest::{Digest, MOST_WORDS};
pub(super) use slice::{Census, Entry, Kind, Rejection, Screened, Slice, Staleness};

use super::{
    Reason,
    robust::{median, spread_out},
    tuning::screen::{self as tuned, AMOUNTS, LEAST_YEARS, MOST_YEARS, SAMPLE},
};
use crate::{
    market::{Chain, ExerciseStyle, Market, Price, Quote, QuoteTime, UnderlyingKind, is_adjusted, years_between},
    surface::{CashDividend, Root},
};

/// Screens a chain in standard terms. `yesterday` is the digest of the last chain that was fitted.
pub(super) fn screen(chain: &Chain, market: &Market, kind: UnderlyingKind, yesterday: Option<&Digest>) -> Screened {
    let (quotes, underlying) = (chain.quotes(), chain.underlying);
    let (as_of, feed_spot, tick) = (valuation_time(chain, market), feed_spot(quotes), tick_size(quotes));
    let (default_style, curve) = (market.default_style(underlying), market.rate_curve(chain.quote_date));
    let (mut rejections, mut roots, mut slices) = (Vec::new(), Vec::<Root>::new(), Vec::new());

    let (mut start, mut digest) = (0, Digest::for_chain(chain));
    for group in chain.series() {
        let (root, expiration) = (group[0].contract.root, group[0].contract.expiration);
        let expires_at = market.expires_at(underlying, root, expiration);
        let years = years_between(as_of, expires_at);
        let fault = match years {
            _ if is_adjusted(underlying, root) => Some(Reason::AdjustedContract),
            ..LEAST_YEARS => Some(Reason::Expired),
            MOST_YEARS.. => Some(Reason::TooDistant),
            _ => None,
        };
        let mut entries = Vec::with_capacity(group.len());
        for (index, quote) in (start..).zip(group) {
            let fingerprint = digest::fingerprint(quote);
            digest.insert(fingerprint);
            let is_repeat = yesterday.is_some_and(|yesterday| yesterday.holds(fingerprint));
            match fault.map_or_else(|| entry(index, quote, tick, default_style), Err) {
                Ok(entry) => entries.push(Entry { is_repeat, ..entry }),
                Err(reason) => rejections.push((index, reason)),
            }
        }
        start += group.len() as u32;
        if entries.is_empty() {
            continue;
        }
        if roots.iter().all(|known| known.root != root) {
            let style = |entry: &Entry| quotes[entry.quote as usize].exercise_style.unwrap_or(default_style);
            let americans = entries.iter().filter(|entry| style(entry) == ExerciseStyle::American).count();
            let american = 2 * americans > entries.len();
            let style = if american { ExerciseStyle::American } else { ExerciseStyle::European };
            roots.push(Root::new(root, market.expiry_time(underlying, root), style));
        }
        let stated = |field: fn(&Quote) -> Option<f64>| median(spread_out(group, SAMPLE).filter_map(field));
        let rate = stated(|quote| quote.rate).or(curve.rate(years)).or(market.rate);
        slices.push(Slice {
            root,
            expiration,
            expires_at,
            years,
            stated_rate: rate.filter(|rate| tuned::RATES.contains(rate)),
            stated_forward: stated(|quote| quote.forward).filter(|forward| AMOUNTS.contains(forward)),
            american: entries.iter().any(|entry| entry.american),
            strikes: list_strikes(&mut entries, quotes),
            entries,
            census: Census::default(),
        });
    }

    let mut slices = merge_by_instant(slices, quotes);
    if yesterday.is_some() {
        stale::mark_repeats(&mut slices);
    }
    if spread_out(quotes, SAMPLE).any(|quote| matches!(quote.time, QuoteTime::At(_))) {
        // A future's price is its own expiry's, and says nothing of a move in another's.
        let spot = feed_spot.filter(|_| kind != UnderlyingKind::Future);
        slices.iter_mut().for_each(|slice| stale::mark_stopped(slice, quotes, as_of, spot));
    }
    slices.iter_mut().for_each(|slice| slice.census = Census::of(&slice.entries));
    let dividends = market.dividends_after(as_of).into_iter().map(|(ex_at, amount)| CashDividend { ex_at, amount });
    let dividends = dividends.filter(|_| kind != UnderlyingKind::Future).collect();
    Screened { quote_date: chain.quote_date, as_of, kind, feed_spot, dividends, roots, slices, rejections, digest }
}

/// The close, or the last quote if every quote is timed and earlier.
fn valuation_time(chain: &Chain, market: &Market) -> Timestamp {
    let close = market.calendar.close_on(chain.quote_date);
    let latest = chain.quotes().iter().try_fold(None, |latest, quote| match quote.time {
        QuoteTime::At(time) if time < close => Some(latest.max(Some(time))),
        _ => None,
    });
    latest.flatten().unwrap_or(close)
}

/// The spot that came with the latest quotes. A tick feed's older quotes carry older spots.
fn feed_spot(quotes: &[Quote]) -> Option<f64> {
    let timed_spot = |quote: &Quote| {
        let time = if let QuoteTime::At(time) = quote.time { time.as_second() } else { i64::MAX };
        Some((time, quote.underlying_price.filter(|spot| AMOUNTS.contains(spot))?))
    };
    let mut spots: Vec<_> = spread_out(quotes, 4 * SAMPLE).filter_map(timed_spot).collect();
    if spots.is_empty() {
        spots.extend(quotes.iter().filter_map(timed_spot));
    }
    spots.sort_by_key(|&(time, _)| std::cmp::Reverse(time));
    let since = spots.get(spots.len() / 8)?.0;
    median(spots.iter().take_while(|(time, _)| *time >= since).map(|&(_, spot)| spot))
}

/// The coarsest usual tick that most prices are a multiple of.
fn tick_size(quotes: &[Quote]) -> f64 {
    let price = |quote: &Quote| match quote.price {
        Price::Market { bid, ask } => ask.or(bid),
        Price::Settlement(price) => Some(price),
        Price::ImpliedVol(_) => None,
    };
    let prices: Vec<f64> =
        spread_out(quotes, 4 * SAMPLE).filter_map(price).filter(|price| AMOUNTS.contains(price)).collect();
    let divides = |tick: &f64| {
        let multiples = prices
            .iter()
            .filter(|&&price| (price / tick - (price / tick).round()).abs() < 1e-3 && price >= 0.99 * tick);
        8 * multiples.count() > 5 * prices.len()
    };
    let unrounded = || 1e-6 * median(prices.iter().copied()).unwrap_or(1.0);
    [5.0, 1.0, 0.5, 0.25, 0.1, 0.05, 0.01, 0.005, 0.001, 0.0005, 0.0001]
        .into_iter()
        .find(divides)
        .unwrap_or_else(unrounded)
}

fn entry(index: u32, quote: &Quote, tick: f64, default_style: ExerciseStyle) -> Result<Entry, Reason> {
    let amount = |value: Option<f64>| match value {
        None => Ok(None),
        Some(value) if (0.0..*AMOUNTS.start()).contains(&value) => Ok(None),
        Some(value) if AMOUNTS.contains(&value) => Ok(Some(value)),
        Some(_) => Err(Reason::InvalidNumber),
    };
    amount(Some(quote.contract.strike))?.ok_or(Reason::InvalidNumber)?;
    let (kind, price, spread) = match quote.price {
        Price::Market { bid, ask } => match (amount(bid)?, amount(ask)?) {
            (Some(bid), Some(ask)) if bid > ask => return Err(Reason::Crossed),
            (Some(bid), Some(ask)) if bid == ask => (Kind::Settled, bid, tick),
            (Some(bid), Some(ask)) => (Kind::TwoSided, 0.5 * (bid + ask), ask - bid),
            (None, Some(ask)) => (Kind::AtMost, ask, tick.max(ask.min(tuned::LONE_ASK_TICKS * tick))),
            (Some(bid), None) => (Kind::AtLeast, bid, tick.max(tuned::LONE_BID_SPREAD * bid)),
            (None, None) => return Err(Reason::NoBid),
        },
        Price::Settlement(price) => {
            amount(Some(price))?.map_or((Kind::AtMost, tick, tick), |price| (Kind::Settled, price, tick))
        }
        Price::ImpliedVol(vol) if tuned::VOLATILITIES.contains(&vol) => (Kind::Volatility, vol, 0.0),
        Price::ImpliedVol(_) => return Err(Reason::InvalidNumber),
    };
    Ok(Entry {
        quote: index,
        strike: 0,
        option_type: quote.contract.option_type,
        kind,
        american: kind != Kind::Volatility && quote.exercise_style.unwrap_or(default_style) == ExerciseStyle::American,
        is_repeat: false,
        stale: None,
        price,
        half_spread: (0.5 * spread).max(1e-9 * quote.contract.strike),
    })
}

/// Joins the roots that expire at one instant, under the name of the most quoted.
fn merge_by_instant(mut slices: Vec<Slice>, quotes: &[Quote]) -> Vec<Slice> {
    let strike = |entry: &Entry| quotes[entry.quote as usize].contract.strike;
    slices.sort_by_key(|slice| (slice.expires_at, std::cmp::Reverse(slice.entries.len())));
    slices.dedup_by(|other, main| {
        let same = other.expires_at == main.expires_at;
        if same {
            main.american |= other.american;
            main.entries.append(&mut other.entries);
            main.entries.sort_by(|a, b| strike(a).total_cmp(&strike(b)).then(a.option_type.cmp(&b.option_type)));
            main.strikes = list_strikes(&mut main.entries, quotes);
        }
        same
    });
    slices
}

/// The distinct strikes of `entries`, each of which is given its place among them.
fn list_strikes(entries: &mut [Entry], quotes: &[Quote]) -> Vec<f64> {
    let mut strikes = Vec::with_capacity(entries.len() / 2 + 1);
    for entry in entries {
        let strike = quotes[entry.quote as usize].contract.strike;
        if strikes.last() != Some(&strike) {
            strikes.push(strike);
        }
        entry.strike = strikes.len() as u32 - 1;
    }
    strikes
}
