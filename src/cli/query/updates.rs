//! The quotes of `--refresh`, and the surfaces that they bring up to date.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
    sync::{Mutex, PoisonError},
};

use jiff::{Timestamp, civil::Date};

use super::points::{Prices, contract};
use crate::{
    files::{self, Point, ReadOptions, count},
    market::{Contract, OptionType, Price, Quote, QuoteTime, Symbol, UnderlyingKind, calendar_of, standard_name},
    rectify::median,
    surface::Surface,
};

/// The rectified quotes that are named.
const NAMED: usize = 3;

/// Nearer one, a premium in coin looks like one in dollars, and is taken for one.
const LEAST_COIN_PRICE: f64 = 20.0;

pub(super) struct Updates {
    path: PathBuf,
    /// By standard name and day, in order of time.
    quotes: BTreeMap<(Symbol, Date), Vec<Quote>>,
    rectified: Mutex<BTreeSet<String>>,
}

/// The latest quote of each contract, with premiums in the strike's currency.
pub(super) struct Update<'a> {
    updates: &'a Updates,
    date: Date,
    quotes: Vec<Quote>,
    /// The time of the last, if they are timed, and the spot that they show.
    time: Option<Timestamp>,
    spot: Option<f64>,
}

fn time_of(quote: &Quote) -> Option<Timestamp> {
    match quote.time {
        QuoteTime::At(instant) => Some(instant),
        QuoteTime::Close(_) => None,
    }
}

impl Updates {
    pub fn read(path: &Path, options: &ReadOptions, say: &mut dyn FnMut(&str)) -> anyhow::Result<Self> {
        let mut quotes: BTreeMap<_, Vec<_>> = BTreeMap::new();
        files::read_quotes(&[path.into()], options, &calendar_of, say, &mut |quote| {
            let date = match quote.time {
                QuoteTime::At(instant) => calendar_of(quote.underlying).date_at(instant),
                QuoteTime::Close(date) => date,
            };
            quotes.entry((standard_name(quote.underlying), date)).or_default().push(quote);
            Ok(())
        })?;
        quotes.values_mut().for_each(|quotes| quotes.sort_by_key(time_of));
        Ok(Self { path: path.into(), quotes, rectified: Mutex::default() })
    }

    /// What is known of `surface`'s underlying on `date`, by `time`. A quote with no time stands all day.
    pub fn until(&self, surface: &Surface, date: Date, time: Option<Timestamp>) -> Option<Update<'_>> {
        let all = self.quotes.get(&(standard_name(surface.underlying), date))?;
        let known = &all[..all.partition_point(|quote| time.is_none() || time_of(quote) <= time)];
        let last = known.last()?;
        let as_listed = |quote: &Quote| {
            let Quote { underlying, underlying_price, .. } = *quote;
            let point =
                Point { quote_date: date, quote_time: None, underlying, contract: quote.contract, underlying_price };
            Quote { underlying: surface.underlying, contract: contract(surface, &point), ..*quote }
        };
        let mut quotes: Vec<_> = known.iter().rev().map(as_listed).collect();
        quotes.sort_by(|a, b| a.contract.order(&b.contract));
        quotes.dedup_by_key(|quote| quote.contract);
        if surface.underlying_kind() == Some(UnderlyingKind::Coin) {
            quotes.iter_mut().for_each(|quote| out_of_coin(quote, surface));
        }
        let time = time_of(last);
        let priced = || quotes.iter().filter_map(|quote| Some((quote, quote.underlying_price?)));
        let prices = Prices::of(surface, priced().map(|(quote, price)| (quote.contract.expiration, price)));
        let last_priced = priced().filter_map(|(quote, _)| time_of(quote)).max();
        let latest = priced().filter(|(quote, _)| time_of(quote) == last_priced);
        let spots: Vec<_> = latest.filter_map(|(quote, price)| prices.spot(surface, &quote.contract, price)).collect();
        let spot = typical(spots).or_else(|| spot_by_parity(surface, &quotes));
        for quote in quotes.iter_mut().filter(|_| prices != Prices::Spots) {
            let future = quote.underlying_price.take().filter(|_| prices == Prices::Futures);
            quote.forward = quote.forward.or(future);
        }
        Some(Update { updates: self, date, quotes, time, spot })
    }

    pub fn summary(&self) -> String {
        let rectified = self.rectified.lock().unwrap_or_else(PoisonError::into_inner);
        let named: String = rectified.iter().take(NAMED).map(|quote| format!("\n  {quote}")).collect();
        let more = if rectified.len() > NAMED { "\n  and more" } else { "" };
        format!("{}: {} rectified{named}{more}", self.path.display(), count(rectified.len(), "quote"))
    }
}

impl Update<'_> {
    /// `published` rolled to the quotes, refreshed, and rolled on to `at` and `spot`. `None` if no quote was used.
    pub fn apply(&self, published: &Surface, at: Timestamp, spot: Option<f64>) -> Option<Surface> {
        let seen = self.spot.or(spot)?;
        let refreshed = published.roll_to(self.time.unwrap_or(at).min(at), Some(seen))?.refresh(&self.quotes)?;
        let described = refreshed.rectified.iter().map(|&place| {
            let Quote { underlying, contract, .. } = self.quotes[place];
            let kind = if contract.option_type == OptionType::Call { "call" } else { "put" };
            format!("{underlying} on {}: the {} {} {kind}", self.date, contract.expiration, contract.strike)
        });
        self.updates.rectified.lock().unwrap_or_else(PoisonError::into_inner).extend(described);
        let surface = (refreshed.used > 0).then_some(refreshed.surface)?;
        // What the quotes showed of the feed's spot holds for the point's too.
        let spot = spot.zip(surface.spot()).map(|(spot, corrected)| spot * corrected / seen);
        surface.roll_to(at, spot)
    }
}

fn typical(mut values: Vec<f64>) -> Option<f64> {
    values.retain(|value| value.is_finite() && *value > 0.0);
    (!values.is_empty()).then(|| median(values))
}

fn mid(quote: &Quote) -> Option<f64> {
    match quote.price {
        Price::Market { bid, ask } => Some(bid.filter(|&bid| bid > 0.0)?.midpoint(ask?)),
        Price::Settlement(price) => Some(price),
        Price::ImpliedVol(_) => None,
    }
}

/// The spot that calls and puts of one strike imply, from quotes in contract order.
fn spot_by_parity(surface: &Surface, quotes: &[Quote]) -> Option<f64> {
    let spots = quotes.array_windows().filter_map(|[call, put]| {
        let contract = call.contract;
        let is_pair = put.contract == Contract { option_type: OptionType::Put, ..contract };
        let years = surface.years_to(contract.root, contract.expiration).filter(|_| is_pair)?;
        let forward = contract.strike + (mid(call)? - mid(put)?) / surface.discount(years)?;
        Some(surface.scale_of(contract.root) * forward * surface.spot()? / surface.forward(years)?)
    });
    typical(spots.collect())
}

/// Puts a premium in coin into the strike's currency. A few quotes cannot show their units by themselves,
/// but the surface can: the two readings are the coin's price apart.
fn out_of_coin(quote: &mut Quote, surface: &Surface) {
    let Some((value, mid)) = surface.value(&quote.contract).zip(mid(quote)) else { return };
    let coin = quote.forward.or(quote.underlying_price).unwrap_or(value.forward);
    if coin > LEAST_COIN_PRICE && mid * coin.sqrt() < value.price {
        quote.price = match quote.price {
            Price::Market { bid, ask } => {
                Price::Market { bid: bid.map(|bid| bid * coin), ask: ask.map(|ask| ask * coin) }
            }
            _ => Price::Settlement(mid * coin),
        };
    }
}
