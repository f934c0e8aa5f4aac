//! The peer: volsurf's SVI for each expiry, handed ready forwards and out-of-the-money volatilities.

use anyhow::Context;
use rectivol::{
    fit,
    market::{Chain, Market, OptionType},
};
use volsurf::smile::SviSmile;

/// An expiry's forward, its time, and `(strike, volatility)` out of the money.
pub type Smile = (f64, f64, Vec<(f64, f64)>);

pub fn smiles(chain: &Chain) -> anyhow::Result<Vec<Smile>> {
    let sample = fit::sample(chain, &Market::default()).context("the chain cannot be fitted")?;
    let mut smiles: Vec<Smile> = sample.terms.iter().map(|term| (term.forward, term.years, Vec::new())).collect();
    for observation in &sample.observations {
        let (contract, (forward, _, vols)) = (observation.contract, &mut smiles[observation.term]);
        if (contract.strike >= *forward) == (contract.option_type == OptionType::Call) {
            vols.extend(observation.vol.map(|vol| (contract.strike, vol)));
        }
    }
    Ok(smiles)
}

/// Fits each smile, and counts those that it could.
pub fn fit(smiles: &[Smile]) -> usize {
    smiles.iter().filter_map(|(forward, years, vols)| SviSmile::calibrate(*forward, *years, vols).ok()).count()
}
