//! What the page draws of one chain. Lists of rows go as columns, which compress better.

use foldhash::HashSet;
use jiff::civil::Date;
use serde::Serialize;

use crate::{
    files::Folder,
    fit::{Flag, Reason, Verdict},
    market::{
        Contract, ExerciseStyle, OptionType, Price, Quote, Symbol,
        american::{Horizon, Precision},
        black,
    },
    surface::{Expiry, Model, Surface},
};

const CURVE_POINTS: usize = 56;
/// The mesh's rows, and its columns in at-the-money deviations from the forward.
const MESH_TIMES: usize = 20;
const MESH_DEVIATIONS: (f64, f64, usize) = (-3.0, 2.0, 21);
/// A smile first shows strikes this many deviations below and above the forward.
const FOCUS: (f64, f64) = (-5.0, 3.5);

#[derive(Serialize)]
pub(super) struct Detail {
    model: Model,
    spot: Option<f64>,
    age: u32,
    warm_start: bool,
    steps: u32,
    violations: u32,
    /// The date of the surface before this one.
    before: Option<Date>,
    events: Vec<Event>,
    expiries: Vec<Smile>,
    mesh: Option<Mesh>,
    flags: Flags,
}

/// An event, with the days at the exchange between which it comes.
#[derive(Serialize)]
struct Event {
    days: [Date; 2],
    implied_move: f64,
    inferred: bool,
}

#[derive(Serialize)]
struct Smile {
    root: Symbol,
    expiration: Date,
    years: f64,
    forward: f64,
    discount: f64,
    atm: Option<f64>,
    atm_before: Option<f64>,
    put_25: Option<f64>,
    call_25: Option<f64>,
    focus: [f64; 2],
    curve: Curve,
    quotes: Quotes,
}

/// `before` is the earlier surface's volatility for the same strike and expiry.
#[derive(Default, Serialize)]
struct Curve {
    strike: Vec<f64>,
    vol: Vec<f64>,
    band: Vec<f64>,
    before: Vec<Option<f64>>,
}

/// The believed out-of-the-money quotes, as European volatilities.
#[derive(Default, Serialize)]
struct Quotes {
    strike: Vec<f64>,
    is_put: Vec<bool>,
    bid: Vec<Option<f64>>,
    ask: Vec<Option<f64>>,
    fit: Vec<f64>,
}

#[derive(Serialize)]
struct Mesh {
    years: Vec<f64>,
    deviations: Vec<f64>,
    vols: Vec<Vec<f64>>,
}

#[derive(Serialize)]
struct Flags {
    /// The index of the flag's smile, if its expiry has one.
    expiry: Vec<Option<usize>>,
    root: Vec<Symbol>,
    expiration: Vec<Date>,
    strike: Vec<f64>,
    is_put: Vec<bool>,
    verdict: Vec<Verdict>,
    reason: Vec<Reason>,
    bid: Vec<Option<f64>>,
    ask: Vec<Option<f64>>,
    observed_price: Vec<Option<f64>>,
    observed_vol: Vec<Option<f64>>,
    rectified_price: Vec<Option<f64>>,
    rectified_vol: Vec<Option<f64>>,
    miss: Vec<Option<f64>>,
}

impl Detail {
    pub fn read(folder: &Folder, place: usize) -> anyhow::Result<Self> {
        let (surface, flags) = (folder.surface(place)?, folder.flags(place)?);
        let before = folder.before(surface.underlying, surface.quote_date).map(|place| folder.surface(place));
        let before = before.transpose()?.filter(|before| !before.expiries().is_empty());

        let key =
            |contract: &Contract| (contract.root, contract.expiration, contract.strike.to_bits(), contract.option_type);
        let flagged: HashSet<_> = flags.iter().map(|flag| key(&flag.contract)).collect();
        let mut quotes = vec![Vec::new(); surface.expiries().len()];
        for quote in folder.quotes(place)?.into_iter().filter(|quote| !flagged.contains(&key(&quote.contract))) {
            if let Some(index) = expiry_of(&surface, &quote.contract) {
                quotes[index].push(quote);
            }
        }
        let flags = Flags::new(&surface, &flags);
        let smiles = surface.expiries().iter().zip(quotes).enumerate().map(|(index, (expiry, quotes))| {
            let own = (0..flags.strike.len()).filter(|&row| flags.expiry[row] == Some(index));
            let moved: Vec<_> =
                own.filter(|&row| flags.verdict[row] == Verdict::Rectified).map(|row| flags.strike[row]).collect();
            Smile::new(&surface, before.as_ref(), expiry, Quotes::new(&surface, expiry, &quotes), &moved)
        });
        let events = surface.events().iter().map(|event| Event {
            days: [event.starts_at, event.ends_at].map(|instant| surface.time_zone.to_datetime(instant).date()),
            implied_move: event.implied_move,
            inferred: event.inferred,
        });
        let quality = surface.quality;
        Ok(Self {
            model: surface.model,
            spot: surface.spot(),
            age: surface.age,
            warm_start: quality.warm_start,
            steps: quality.steps,
            violations: quality.violations.butterfly + quality.violations.calendar,
            before: before.as_ref().map(|before| before.quote_date),
            events: events.collect(),
            expiries: smiles.collect(),
            mesh: Mesh::new(&surface),
            flags,
        })
    }
}

fn expiry_of(surface: &Surface, contract: &Contract) -> Option<usize> {
    let years = surface.years_to(contract.root, contract.expiration)?;
    surface.expiries().iter().position(|expiry| expiry.years == years)
}

impl Quotes {
    fn new(surface: &Surface, expiry: &Expiry, quotes: &[Quote]) -> Self {
        let Expiry { root, years, forward, discount, .. } = *expiry;
        let dividends: Vec<_> = surface.payouts().collect();
        let horizon =
            Horizon { spot: surface.spot().unwrap_or(forward), forward, discount, years, dividends: &dividends };
        let is_american =
            surface.roots.iter().any(|known| known.root == root && known.exercise_style == ExerciseStyle::American);
        let mut drawn = Self::default();
        for side in [OptionType::Put, OptionType::Call] {
            let (prices, options): (Vec<_>, Vec<_>) = (quotes.iter())
                .map(|quote| (quote.price, quote.contract))
                .filter(|(_, contract)| {
                    contract.option_type == side && side == OptionType::out_of_the_money(forward, contract.strike)
                })
                .filter_map(|(price, Contract { strike, .. })| {
                    Some((price, (strike, surface.total_variance(strike, years)?.sqrt())))
                })
                .unzip();
            let mut premiums = vec![0.0; options.len()];
            if is_american {
                horizon.premiums(side, &options, Precision::Fast, &mut premiums);
            }
            for ((price, (strike, width)), premium) in prices.into_iter().zip(options).zip(premiums) {
                let vol = |price: f64| {
                    let width = black::implied_width(side, forward, strike, (price - premium) / discount);
                    width.filter(|_| price > 0.0).map(|width| width / years.sqrt())
                };
                let (bid, ask) = match price {
                    Price::Market { bid, ask } => (bid.and_then(vol), ask.and_then(vol)),
                    Price::Settlement(price) => (vol(price), vol(price)),
                    Price::ImpliedVol(vol) => (Some(vol), Some(vol)),
                };
                if bid.or(ask).is_some() {
                    drawn.strike.push(strike);
                    drawn.is_put.push(side == OptionType::Put);
                    drawn.bid.push(bid.map(rounded));
                    drawn.ask.push(ask.map(rounded));
                    drawn.fit.push(rounded(width / years.sqrt()));
                }
            }
        }
        drawn
    }
}

impl Smile {
    fn new(surface: &Surface, before: Option<&Surface>, expiry: &Expiry, quotes: Quotes, moved: &[f64]) -> Self {
        let Expiry { root, expiration, years, forward, discount, .. } = *expiry;
        let vol = |strike| surface.implied_vol(strike, years);
        let earlier = before.and_then(|before| Some((before, before.years_to(root, expiration)?)));
        let width = vol(forward).unwrap_or(0.2) * years.sqrt();
        let deviations = |strike: f64| (strike / forward).ln() / width;

        // Ranges are in deviations: that of all that is drawn, and within it that of the real market.
        let span = |strikes: &mut dyn Iterator<Item = &f64>| {
            strikes
                .map(|&strike| deviations(strike))
                .fold((-1.5_f64, 1.0_f64), |(low, high), at| (low.min(at), high.max(at)))
        };
        let (low, high) = span(&mut quotes.strike.iter().chain(moved));
        let two_sided = quotes.strike.iter().zip(&quotes.bid).filter(|quote| quote.1.is_some()).map(|quote| quote.0);
        let focus = span(&mut two_sided.chain(moved));
        let focus = [focus.0.max(FOCUS.0) - 0.1, focus.1.min(FOCUS.1) + 0.1]
            .map(|at| to_digits(forward * (at * width).exp(), 6));

        let mut curve = Curve::default();
        for at in spaced((low - 0.15).asinh(), (high + 0.15).asinh(), CURVE_POINTS) {
            let strike = forward * (at.sinh() * width).exp();
            let (Some(vol), Some(band)) = (vol(strike), surface.band(strike, years)) else { continue };
            curve.strike.push(to_digits(strike, 6));
            curve.vol.push(rounded(vol));
            curve.band.push(to_digits(band, 2));
            curve.before.push(earlier.and_then(|(before, years)| before.implied_vol(strike, years)).map(rounded));
        }
        let at_delta = |delta| vol(surface.strike_at_delta(delta, years)?).map(rounded);
        Self {
            root,
            expiration,
            years: rounded(years),
            forward: to_digits(forward, 7),
            discount: to_digits(discount, 6),
            atm: vol(forward).map(rounded),
            atm_before: earlier
                .and_then(|(before, years)| before.implied_vol(before.forward(years)?, years))
                .map(rounded),
            put_25: at_delta(-0.25),
            call_25: at_delta(0.25),
            focus,
            curve,
            quotes,
        }
    }
}

impl Mesh {
    fn new(surface: &Surface) -> Option<Self> {
        let last = surface.expiries().last()?.years;
        // The last few days would tower over all the rest.
        let first = surface.expiries()[0].years.max(5.0 / 365.0).min(last / 2.0);
        let years: Vec<_> =
            spaced(first.sqrt(), last.sqrt(), MESH_TIMES).map(|root| to_digits(root * root, 6)).collect();
        let deviations: Vec<_> = spaced(MESH_DEVIATIONS.0, MESH_DEVIATIONS.1, MESH_DEVIATIONS.2).collect();
        let row = |&years: &f64| {
            let width = surface.variance_at(0.0, years)?.sqrt();
            deviations
                .iter()
                .map(|at| Some(to_digits((surface.variance_at(at * width, years)? / years).sqrt(), 3)))
                .collect()
        };
        Some(Self { vols: years.iter().map(row).collect::<Option<_>>()?, years, deviations })
    }
}

impl Flags {
    fn new(surface: &Surface, flags: &[Flag]) -> Self {
        fn column<T>(flags: &[Flag], value: impl Fn(&Flag) -> T) -> Vec<T> {
            flags.iter().map(value).collect()
        }
        let price = |price: Option<f64>| price.map(|price| to_digits(price, 7));
        Self {
            // An adjusted contract delivers something else, so it has no place on the smile.
            expiry: column(flags, |flag| {
                expiry_of(surface, &flag.contract).filter(|_| flag.reason != Reason::AdjustedContract)
            }),
            root: column(flags, |flag| flag.contract.root),
            expiration: column(flags, |flag| flag.contract.expiration),
            strike: column(flags, |flag| flag.contract.strike),
            is_put: column(flags, |flag| flag.contract.option_type == OptionType::Put),
            verdict: column(flags, |flag| flag.reason.verdict()),
            reason: column(flags, |flag| flag.reason),
            bid: column(flags, |flag| flag.bid),
            ask: column(flags, |flag| flag.ask),
            observed_price: column(flags, |flag| price(flag.observed_price)),
            observed_vol: column(flags, |flag| flag.observed_vol.map(rounded)),
            rectified_price: column(flags, |flag| price(flag.rectified_price)),
            rectified_vol: column(flags, |flag| flag.rectified_vol.map(rounded)),
            miss: column(flags, |flag| flag.miss.map(rounded)),
        }
    }
}

fn spaced(from: f64, to: f64, points: usize) -> impl Iterator<Item = f64> {
    (0..points).map(move |point| from + (to - from) * point as f64 / (points - 1) as f64)
}

/// As precise as a screen can show.
fn rounded(value: f64) -> f64 {
    to_digits(value, 5)
}

fn to_digits(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}
