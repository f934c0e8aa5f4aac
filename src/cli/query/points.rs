//! What a row's contract and underlying price mean on a surface.

use jiff::civil::Date;

use crate::{
    files::Point,
    market::{Contract, UnderlyingKind, standard_name},
    surface::Surface,
};

/// Prices within this share of one another are one price, read at slightly different times.
const SAME_PRICE: f64 = 5e-4;

/// A point's contract, with its day and its root as `surface` has them.
pub(super) fn contract(surface: &Surface, point: &Point) -> Contract {
    let respelt = || {
        let name = standard_name(point.contract.root);
        surface.roots.iter().find(|known| standard_name(known.root) == name)
    };
    let root = surface.root(point.contract.root).or_else(respelt).map_or(point.contract.root, |known| known.root);
    Point { contract: Contract { root, ..point.contract }, ..*point }.listed_on(surface)
}

/// What the underlying prices of one name and time stand for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Prices {
    Spots,
    /// Each expiry's own future.
    Futures,
    /// An index whose options are on its futures, such as VIX. It does not tell where any of them is.
    IndexLevel,
}

impl Prices {
    /// Feeds of coins and of such indices give either kind. Futures differ from one expiry to the next, and only so.
    pub fn of(surface: &Surface, prices: impl Iterator<Item = (Date, f64)>) -> Self {
        let is_coin = surface.underlying_kind() == Some(UnderlyingKind::Coin);
        if !is_coin && !surface.is_index_with_futures() {
            return if surface.is_on_futures() { Self::Futures } else { Self::Spots };
        }
        let mut prices: Vec<_> = prices.collect();
        prices.sort_by_key(|&(expiration, _)| expiration);
        prices.dedup_by(|a, b| a.0 == b.0 && (a.1 / b.1 - 1.0).abs() < SAME_PRICE);
        let one_each = prices.is_sorted_by(|a, b| a.0 < b.0);
        let is_one = prices.iter().all(|price| (price.1 / prices[0].1 - 1.0).abs() < SAME_PRICE);
        match is_coin {
            true if one_each && !is_one => Self::Futures,
            true => Self::Spots,
            false if is_one && prices.len() > 1 => Self::IndexLevel,
            false => Self::Futures,
        }
    }

    /// The spot to roll to, for a contract whose underlying is at `price`.
    pub fn spot(self, surface: &Surface, contract: &Contract, price: f64) -> Option<f64> {
        let price = surface.in_own_points(contract.root, price);
        match self {
            Self::Spots => Some(price),
            Self::Futures => {
                Some(price * surface.spot()? / surface.forward(surface.years_to(contract.root, contract.expiration)?)?)
            }
            Self::IndexLevel => None,
        }
    }
}
