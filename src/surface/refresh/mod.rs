//! Bringing a rolled surface up to date with a few quotes.
//!
//! Each quote says how far ln w has moved at its strike and expiry. Those that disagree with the rest
//! are rectified. The others move a level that is smooth in time to expiry, and all forwards together,
//! since a spot is never quite simultaneous with quotes. Each smile is then stretched to its level.

mod change;
mod reading;

use change::Change;
use reading::Reading;

use super::{
    Dynamics, Expiry, Limits, Surface,
    stretch::{Wanted, stretched},
};
use crate::market::{Quote, UnderlyingKind, standard_name};

/// The share of the roll's band that is left where the level is known, as shapes change too.
const SHAPE_DOUBT: f64 = 0.45;

/// What [`Surface::refresh`] gives.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Refreshed {
    /// The surface, which is unchanged if no quote was used.
    pub surface: Surface,
    /// The number of quotes that were believed.
    pub used: usize,
    /// The places of the quotes that were not. Those that are neither had no price, or no contract on the surface.
    pub rectified: Vec<usize>,
}

impl Surface {
    /// This surface, moved to agree with `quotes`. [Roll](Self::roll_to) it to their instant and spot first.
    /// `None` on a failed surface.
    ///
    /// Ten two-sided quotes near the money, spread over the expiries, are enough. They move each expiry's
    /// level, and correct the spot by a fraction of a day's move. A quote far from what
    /// the others say is rectified, a surface that had no arbitrage gains none, and the band narrows.
    /// Premiums are in the strike's currency, and an older quote counts for less.
    pub fn refresh(&self, quotes: &[Quote]) -> Option<Refreshed> {
        let name = standard_name(self.underlying);
        let is_own = |quote: &&Quote| quote.underlying == self.underlying || standard_name(quote.underlying) == name;
        let mut surface = self.clone();
        if self.is_on_futures() {
            surface.move_futures(quotes.iter().filter(is_own));
        }
        let own = quotes.iter().enumerate().filter(|(_, quote)| is_own(quote));
        let readings: Vec<_> = own.filter_map(|(place, quote)| Reading::of(&surface, place, quote)).collect();
        let first = surface.expiries.first()?;
        let usual_move = surface.total_variance(first.forward, first.years)? / (252.0 * first.years);
        let (change, rectified) = Change::from(&readings, usual_move.sqrt());
        let used = readings.len() - rectified.len();
        if used == 0 {
            return Some(Refreshed { surface: self.clone(), used, rectified });
        }

        let published = surface.expiries.iter().map(|expiry| Some(expiry.dynamics?.limits)).collect::<Option<Vec<_>>>();
        let limits = published.unwrap_or_else(|| Limits::find(&surface.expiries));
        let levels: Vec<_> = surface.expiries.iter().map(|expiry| change.level(expiry.years)).collect();
        let wanted = surface.expiries.iter().zip(&levels).map(|(expiry, level)| {
            // Variance that the spot's move does not explain is news of its own, which dilutes the skew.
            let factor = level.mean.exp();
            Wanted { years: expiry.years, factor, stretch: factor }
        });
        let wanted: Vec<_> = wanted.collect();
        let smiles = stretched(&surface.expiries, &limits, &wanted).ok()?;
        let shift = change.forward().exp();
        for ((expiry, (smile, limits)), level) in surface.expiries.iter_mut().zip(smiles).zip(levels) {
            *expiry = Expiry {
                forward: expiry.forward * shift,
                roll_band: expiry.roll_band * level.doubt.hypot(SHAPE_DOUBT).min(1.0),
                dynamics: expiry.dynamics.map(|dynamics| Dynamics { limits, ..dynamics }),
                smile,
                ..*expiry
            };
        }
        surface.spot = surface.spot.map(|spot| spot * shift);
        Some(Refreshed { surface: surface.validated().ok()?, used, rectified })
    }

    /// Futures move apart, so each follows the nearest in time whose price a quote gives.
    fn move_futures<'a>(&mut self, quotes: impl Iterator<Item = &'a Quote>) {
        let moved = |quote: &Quote| {
            let years = self.years_to(quote.contract.root, quote.contract.expiration)?;
            let is_own = quote.underlying_kind == Some(UnderlyingKind::Future) || !self.is_index_with_futures();
            Some((years, quote.forward.or(quote.underlying_price.filter(|_| is_own))? / self.forward(years)?))
        };
        let moves: Vec<_> = quotes.filter_map(moved).filter(|moved| (0.1..10.0).contains(&moved.1)).collect();
        for expiry in &mut self.expiries {
            let distance = |moved: &(f64, f64)| (moved.0 - expiry.years).abs();
            let nearest = moves.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
            expiry.forward *= nearest.map_or(1.0, |moved| moved.1);
        }
    }
}
