//! What one quote says of a surface.

use crate::{
    market::{
        Contract, ExerciseStyle, Price, Quote, QuoteTime,
        american::{Horizon, Precision},
        black, years_between,
    },
    surface::{Surface, news_share},
};

/// The least half-spread, as a share of the variance. A settlement price or a volatility has three times as much.
const LEAST_NOISE: f64 = 0.004;

/// A quote this many deviations from the money says nothing of the level.
const FARTHEST: f64 = 4.0;

/// The change in near ln w over a day of trading, by which an older quote is in doubt.
const AGEING: f64 = 0.15;

/// A quote's distance from a surface, and what may explain it. All are in ln w.
#[derive(Debug, Clone, Copy)]
pub(super) struct Reading {
    /// Its place among the quotes.
    pub place: usize,
    pub years: f64,
    /// Infinite if no volatility gives its price.
    pub miss: f64,
    /// The miss that a unit change would cause: in ln of the expiry's level, in ln F, and in the skew per deviation.
    pub per_level: f64,
    pub per_forward: f64,
    pub per_skew: f64,
    /// Half its spread, and what its age adds.
    pub noise: f64,
}

impl Reading {
    /// `None` unless the quote has a price, and the surface a value for its contract.
    pub fn of(surface: &Surface, place: usize, quote: &Quote) -> Option<Self> {
        let Contract { root, expiration, strike, option_type } = quote.contract;
        let (years, scale) = (surface.years_to(root, expiration)?, surface.scale_of(root));
        let (strike, forward, discount) = (strike * scale, surface.forward(years)?, surface.discount(years)?);
        // A quote is read at its own spot and time, which may differ a little from the surface's.
        let own_spot = quote.underlying_price.filter(|_| !surface.is_on_futures());
        let own_spot = own_spot.and_then(|price| Some(surface.in_own_points(root, price) / surface.spot?));
        let moved = own_spot.filter(|moved| (0.8..1.25).contains(moved)).unwrap_or(1.0);
        let age = match quote.time {
            QuoteTime::At(instant) => years_between(instant, surface.as_of).abs(),
            QuoteTime::Close(_) => 0.0,
        };
        let aged = 1.0 + age * surface.clock.rate(0.0) / surface.clock.at(years);

        let k = Some((strike / (forward * moved)).ln()).filter(|k| k.is_finite())?;
        let jet = surface.jet_at(k, years)?;
        let (forward, width) = (forward * moved, (jet.value * aged).sqrt());
        let is_american = quote.exercise_style.or(surface.style_of(root))? == ExerciseStyle::American;
        let implied = |price: f64| {
            let european = |width: f64| {
                let premium = |horizon: Horizon<'_>, _| {
                    let (mut premium, horizon) = ([0.0], Horizon { spot: horizon.spot * moved, forward, ..horizon });
                    horizon.premiums(option_type, &[(strike, width)], Precision::Fast, &mut premium);
                    premium[0]
                };
                let premium = if is_american { surface.with_terms(strike, years, premium)? } else { 0.0 };
                black::implied_width(option_type, forward, strike, (price * scale - premium) / discount)
            };
            european(width).and_then(|first| if is_american { european(first) } else { Some(first) })
        };
        let per_variance = 0.5 * width * black::vega(forward, strike, width);
        let (observed, spread) = match quote.price {
            Price::Market { bid: Some(bid), ask: Some(ask) } if bid > 0.0 && ask >= bid && ask.is_finite() => {
                (implied(bid.midpoint(ask)), 0.5 * (ask - bid) * scale / (discount * per_variance))
            }
            Price::Settlement(price) if price > 0.0 && price.is_finite() => (implied(price), 3.0 * LEAST_NOISE),
            Price::ImpliedVol(vol) if vol > 0.0 && vol.is_finite() => {
                (Some(vol * (years + age).sqrt()), 3.0 * LEAST_NOISE)
            }
            _ => return None,
        };
        let sign = option_type.sign();
        let delta = sign * black::normal_cdf(sign * black::d1(forward, strike, width));
        let by_price = if matches!(quote.price, Price::ImpliedVol(_)) { 0.0 } else { delta * forward / per_variance };
        let reading = Self {
            place,
            years,
            miss: observed.map_or(f64::INFINITY, |observed| 2.0 * (observed / width).ln()),
            per_level: (1.0 - 0.5 * k * jet.slope / jet.value).max(0.2),
            per_forward: by_price - jet.slope / jet.value,
            per_skew: k / width,
            noise: spread.max(LEAST_NOISE).hypot(AGEING * news_share(years) * (4.0 * 365.0 * age).sqrt()),
        };
        (reading.per_skew.abs() < FARTHEST && reading.noise.is_finite()).then_some(reading)
    }
}
