//! From a chain as it is quoted to a chain in standard terms: strikes and premiums in the
//! underlying's own points, every root as its exchange lists it, and stated forwards as forwards.

use std::borrow::Cow;

use super::{Chain, Contract, Listing, Market, OptionType, Price, Quote, Symbol, UnderlyingKind, standard_name};

/// Expiries whose underlying prices lie further apart than this share are each on their own future.
const DISTINCT_FUTURES: f64 = 5e-4;

/// Premiums change by about this much for a unit of strike, among the steepest tenth of a chain's neighbours.
const STEEP_SLOPE: f64 = 0.6;

/// Near a price of one, a premium in coin looks like one in dollars. No exchange quotes so cheap a coin in kind.
const LEAST_COIN_PRICE: f64 = 5.0;

/// A forward is implied from this many pairs of a call and a put, those nearest the money.
const PARITY_PAIRS: usize = 5;

/// A chain in standard terms, with the conventions that apply to it.
pub(crate) struct Standard<'a> {
    pub chain: Cow<'a, Chain>,
    pub market: Cow<'a, Market>,
    pub kind: UnderlyingKind,
    /// The quotes whose roots or units were restated: by standard contract, with the factor on their premiums.
    restated: Vec<(Contract, &'a Quote, f64)>,
}

impl Standard<'_> {
    /// The quote behind a standard contract and the factor on its premiums, if its root or its units were changed.
    pub fn quoted(&self, contract: &Contract) -> Option<(&Quote, f64)> {
        let found = self.restated.binary_search_by(|(standard, ..)| standard.order(contract)).ok()?;
        Some((self.restated[found].1, self.restated[found].2))
    }
}

impl Market {
    /// Every fit starts here, so files, messages and library calls share one set of rules.
    pub(crate) fn standardise<'a>(&'a self, chain: &'a Chain) -> Standard<'a> {
        let series: Vec<&[Quote]> = chain.series().collect();
        let stated = series.iter().find_map(|quotes| quotes[0].underlying_kind).or(self.underlying_kind);
        let market = self.of_chain(chain, &series, stated);
        let kind = match (stated, market.default_kind(chain.underlying)) {
            // A volatility index is an index, and yet its options are on its futures.
            (Some(UnderlyingKind::Index), listed @ UnderlyingKind::Future) | (None, listed) => listed,
            (Some(stated), _) => stated,
        };
        let terms = Terms::of(chain, &series, &market, kind, stated);
        if terms.iter().zip(&series).all(|(terms, quotes)| *terms == Terms::unchanged(&quotes[0])) {
            return Standard { chain: Cow::Borrowed(chain), market, kind, restated: Vec::new() };
        }
        let (mut quotes, mut restated) = (Vec::with_capacity(chain.quotes.len()), Vec::new());
        for (terms, series) in terms.iter().zip(series) {
            for quote in series {
                let standard = terms.apply(quote);
                let is_restated = terms.premium != 1.0 || terms.root != quote.contract.root;
                restated.extend(is_restated.then_some((standard.contract, quote, terms.premium)));
                quotes.push(standard);
            }
        }
        restated.sort_by(|a, b| a.0.order(&b.0));
        let chain = Chain { revision: chain.revision, ..Chain::new(chain.underlying, chain.quote_date, quotes) };
        Standard { chain: Cow::Owned(chain), market, kind, restated }
    }

    /// The listing is found by the name, unless the strikes show a namesake; or else by a root.
    fn of_chain(&self, chain: &Chain, series: &[&[Quote]], stated: Option<UnderlyingKind>) -> Cow<'_, Self> {
        let name = chain.underlying;
        let roots = || series.iter().map(|quotes| quotes[0].contract.root).filter(|&root| root != name);
        match self.listing.as_ref().or_else(|| Listing::of(name)) {
            Some(listing) => {
                let is_outside = |[low, high]: [f64; 2]| level(&chain.quotes).is_some_and(|at| at < low || at > high);
                let is_namesake =
                    listing.strikes.is_some_and(is_outside) && roots().all(|root| Listing::of(root).is_none());
                self.of_kind(name, stated.or(is_namesake.then_some(UnderlyingKind::Share)))
            }
            None => {
                let by_root = roots().find(|&root| Listing::of(root).is_some_and(|listing| listing.calendar.is_none()));
                self.of_kind(by_root.unwrap_or(name), stated)
            }
        }
    }
}

/// What to change in the quotes of one root and expiry.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Terms {
    root: Symbol,
    /// The factors on strikes and on premiums.
    strike: f64,
    premium: f64,
    /// Where given, these replace the quotes' own.
    forward: Option<f64>,
    spot: Option<f64>,
    rate: Option<f64>,
}

impl Terms {
    fn unchanged(quote: &Quote) -> Self {
        Self { root: quote.contract.root, strike: 1.0, premium: 1.0, forward: None, spot: None, rate: None }
    }

    fn of(
        chain: &Chain,
        series: &[&[Quote]],
        market: &Market,
        kind: UnderlyingKind,
        stated: Option<UnderlyingKind>,
    ) -> Vec<Self> {
        let mut all: Vec<_> = series.iter().map(|quotes| Self::unchanged(&quotes[0])).collect();
        let Some(listing) = &market.listing else { return all };
        let name = chain.underlying;
        let lacks_roots =
            market.morning_roots.is_none() && all.iter().all(|terms| standard_name(terms.root) == standard_name(name));
        for (terms, quotes) in all.iter_mut().zip(series) {
            if lacks_roots {
                terms.root = market.root_of(terms.root, quotes[0].contract.expiration, None);
            }
            terms.strike = listing.scale(terms.root);
            terms.premium = terms.strike;
        }
        if !matches!(kind, UnderlyingKind::Future | UnderlyingKind::Coin) {
            return all;
        }

        let prices: Vec<_> = series.iter().map(|quotes| typical(quotes, |quote| quote.underlying_price)).collect();
        let nearest = prices.iter().flatten().next().copied();
        let differs = |price: &f64| nearest.is_some_and(|nearest| (price / nearest - 1.0).abs() > DISTINCT_FUTURES);
        let are_futures = stated == Some(UnderlyingKind::Future) || prices.iter().flatten().any(differs);
        for ((terms, quotes), &price) in all.iter_mut().zip(series).zip(&prices) {
            terms.forward = typical(quotes, |quote| quote.forward).or(price.filter(|_| are_futures));
            terms.spot = nearest.filter(|_| kind == UnderlyingKind::Coin && are_futures);
        }
        if kind == UnderlyingKind::Coin {
            let mut places: Vec<_> = (0..series.len()).collect();
            places.sort_by_key(|&place| all[place].root);
            for root in places.chunk_by(|&a, &b| series[a][0].contract.root == series[b][0].contract.root) {
                if are_in_coin(root.iter().map(|&place| series[place])) {
                    root.iter().for_each(|&place| all[place].leave_coin(series[place], prices[place]));
                }
            }
        }
        all
    }

    /// A premium in coin is Black's price over the forward, with no discount.
    fn leave_coin(&mut self, quotes: &[Quote], underlying_price: Option<f64>) {
        if let Some(forward) = self.forward.or_else(|| forward_in_coin(quotes)).or(underlying_price) {
            (self.premium, self.rate) = (forward, Some(0.0));
        }
    }

    fn apply(&self, quote: &Quote) -> Quote {
        let strike = quote.contract.strike * self.strike;
        let premium = |price: f64| price * self.premium;
        // A reduced-value root comes with its own level from some feeds, and with the index's from others.
        let level = |price: f64| if price * self.strike.sqrt() < strike { price * self.strike } else { price };
        Quote {
            contract: Contract { root: self.root, strike, ..quote.contract },
            price: match quote.price {
                Price::Market { bid, ask } => Price::Market { bid: bid.map(premium), ask: ask.map(premium) },
                Price::Settlement(price) => Price::Settlement(premium(price)),
                vol @ Price::ImpliedVol(_) => vol,
            },
            underlying_price: self.spot.or(quote.underlying_price.map(level)),
            forward: self.forward.or(quote.forward.map(level)),
            rate: self.rate.or(quote.rate),
            ..*quote
        }
    }
}

/// A premium in the strike's currency changes with the strike by up to one for one. A premium in
/// coin changes by that over the coin's price.
fn are_in_coin<'a>(series: impl Iterator<Item = &'a [Quote]>) -> bool {
    let (mut slopes, mut levels) = (Vec::new(), Vec::new());
    for quotes in series {
        levels.extend(level(quotes));
        for side in [OptionType::Call, OptionType::Put] {
            let own = quotes.iter().filter(|quote| quote.contract.option_type == side);
            let points: Vec<_> = own.filter_map(|quote| Some((quote.contract.strike, mid(quote)?))).collect();
            slopes.extend(points.windows(2).map(|pair| ((pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0)).abs()));
        }
    }
    let found = quantile(slopes, 0.9).zip(quantile(levels, 0.5));
    found.is_some_and(|(slope, level)| level > LEAST_COIN_PRICE && slope * level.sqrt() < STEEP_SLOPE)
}

/// In coin, put-call parity is C − P = 1 − K/F.
fn forward_in_coin(quotes: &[Quote]) -> Option<f64> {
    let pairs = quotes.windows(2).filter(|pair| pair[0].contract.strike == pair[1].contract.strike);
    let mut pairs: Vec<_> =
        pairs.filter_map(|pair| Some((pair[0].contract.strike, mid(&pair[0])? - mid(&pair[1])?))).collect();
    pairs.sort_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
    quantile(pairs.iter().take(PARITY_PAIRS).map(|(strike, gap)| strike / (1.0 - gap)).collect(), 0.5)
}

fn mid(quote: &Quote) -> Option<f64> {
    match quote.price {
        Price::Market { bid, ask } => Some(bid?.midpoint(ask.filter(|&ask| ask > 0.0)?)),
        Price::Settlement(price) => Some(price),
        Price::ImpliedVol(_) => None,
    }
}

/// The middle strike.
fn level(quotes: &[Quote]) -> Option<f64> {
    typical(quotes, |quote| Some(quote.contract.strike))
}

fn typical(quotes: &[Quote], value: impl Fn(&Quote) -> Option<f64>) -> Option<f64> {
    quantile(quotes.iter().filter_map(value).collect(), 0.5)
}

/// Of the values that are positive and finite.
fn quantile(mut values: Vec<f64>, share: f64) -> Option<f64> {
    values.retain(|value| value.is_finite() && *value > 0.0);
    let rank = (share * values.len() as f64) as usize;
    (rank < values.len()).then(|| *values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

#[cfg(test)]
mod tests {
    use jiff::civil::{Date, date};

    use super::*;
    use crate::market::{ExerciseStyle, QuoteTime, black};

    const TODAY: Date = date(2025, 3, 4);

    /// Black's prices around `forward`, each divided by `unit`.
    fn series(name: &str, root: &str, day: i8, forward: f64, unit: f64, spot: Option<f64>) -> Vec<Quote> {
        let quote = |(step, option_type)| {
            let strike = forward * (1.0 + 0.04 * f64::from(step));
            let contract =
                Contract { root: root.parse().unwrap(), expiration: date(2025, 3, day), strike, option_type };
            let price = Price::Settlement(black::price(option_type, forward, strike, 0.1) / unit);
            Quote {
                underlying_price: spot,
                ..Quote::new(name.parse().unwrap(), QuoteTime::Close(TODAY), contract, price)
            }
        };
        (-4..=4).flat_map(|step| [(step, OptionType::Call), (step, OptionType::Put)]).map(quote).collect()
    }

    fn chain(series: &[Vec<Quote>]) -> Chain {
        Chain::new(series[0][0].underlying, TODAY, series.concat())
    }

    #[track_caller]
    fn assert_same_terms(quoted: &Chain, expected: &Chain) {
        for (quote, expected) in Market::default().standardise(quoted).chain.quotes.iter().zip(&expected.quotes) {
            assert!((quote.contract.strike / expected.contract.strike - 1.0).abs() < 1e-12, "{quote:?}");
            assert!((mid(quote).unwrap() / mid(expected).unwrap() - 1.0).abs() < 1e-9, "{quote:?}");
            assert_eq!(quote.contract.root, expected.contract.root);
        }
    }

    #[test]
    fn premiums_in_coin_become_dollars_by_the_future_or_by_parity_and_dollars_stay() {
        for (name, near, far) in [("BTC", 85_000.0, 87_000.0), ("SOL", 140.0, 143.0)] {
            let both = |units: [f64; 2], spots: [Option<f64>; 2]| {
                chain(&[
                    series(name, name, 14, near, units[0], spots[0]),
                    series(name, name, 28, far, units[1], spots[1]),
                ])
            };
            for spots in [[Some(near), Some(far)], [Some(0.99 * near); 2], [None; 2]] {
                assert_same_terms(&both([near, far], spots), &both([1.0; 2], spots));
                assert_same_terms(&both([1.0; 2], spots), &both([1.0; 2], spots));
            }
        }
    }

    #[test]
    fn a_reduced_value_root_is_put_in_its_indexs_points_and_can_be_traced_back() {
        let market = Market::default();
        for spot in [4000.0, 20_000.0] {
            let quoted = chain(&[series("NDX", "NQX", 14, 4000.0, 1.0, Some(spot))]);
            assert_same_terms(&quoted, &chain(&[series("NDX", "NQX", 14, 20_000.0, 1.0, None)]));
            let standard = market.standardise(&quoted);
            assert!(standard.chain.quotes.iter().all(|quote| quote.underlying_price == Some(20_000.0)));
            assert_eq!(standard.quoted(&standard.chain.quotes[3].contract), Some((&quoted.quotes[3], 5.0)));
        }
    }

    #[test]
    fn an_index_without_roots_gets_the_weekly_root_but_for_its_monthlies() {
        let with = |weekly| {
            chain(&[series("SPX", weekly, 14, 5800.0, 1.0, None), series("SPX", "SPX", 21, 5800.0, 1.0, None)])
        };
        assert_same_terms(&with("SPX"), &with("SPXW"));
        let rooted = chain(&[series("DAX", "ODAX", 14, 22_000.0, 1.0, None)]);
        assert_same_terms(&rooted, &rooted);
    }

    #[test]
    fn an_underlying_price_is_a_forward_only_where_it_is_the_expirys_own_future() {
        let forwards = |spots: [f64; 2]| {
            let quoted = chain(
                &[(18, spots[0]), (26, spots[1])].map(|(day, spot)| series("VIX", "VIX", day, 60.0, 1.0, Some(spot))),
            );
            let market = Market::default();
            let standard = market.standardise(&quoted);
            assert_eq!(standard.kind, UnderlyingKind::Future);
            [0, 18].map(|place| standard.chain.quotes[place].forward)
        };
        assert_eq!(forwards([76.0, 76.0]), [None; 2]);
        assert_eq!(forwards([68.0, 55.0]), [Some(68.0), Some(55.0)]);
    }

    #[test]
    fn strikes_tell_a_fund_from_the_coin_or_index_of_its_ticker() {
        for name in ["BTC", "ETH", "DAX", "TXO"] {
            let (quoted, market) = (chain(&[series(name, name, 21, 40.0, 1.0, None)]), Market::default());
            let standard = market.standardise(&quoted);
            assert!(standard.kind == UnderlyingKind::Share && standard.market.calendar.us_holidays);
            assert_eq!(standard.market.default_style(quoted.underlying), ExerciseStyle::American);
        }
    }
}
