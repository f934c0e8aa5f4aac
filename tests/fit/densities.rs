//! One peak, unless the quotes demand more.

use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng};
use rectivol::{
    fit::Memory,
    market::{ExerciseStyle, OptionType, Quote},
    surface::Surface,
};

use crate::rig::*;

/// The peaks in the first expiry's density of ln S, within `reach` of the money, that stand 3% of the highest above the dip beside them.
fn peaks(surface: &Surface, reach: f64) -> usize {
    let years = surface.expiries()[0].years;
    let strike = |step: i32| 100.0 * (reach * f64::from(step) / 40.0).exp();
    let call = |step| surface.price(OptionType::Call, ExerciseStyle::European, strike(step), years).unwrap();
    let slope = |step| (call(step + 1) - call(step)) / (strike(step + 1) - strike(step));
    let masses: Vec<f64> = (-40..=40).map(|step| slope(step) - slope(step - 1)).collect();
    let least = 0.03 * masses.iter().copied().fold(0.0, f64::max);
    let (mut count, mut rising, mut extreme) = (0, true, masses[0]);
    for mass in masses {
        let gain = if rising { mass - extreme } else { extreme - mass };
        if gain < -least {
            (count, rising) = (count + usize::from(rising), !rising);
        }
        if gain > 0.0 || gain < -least {
            extreme = mass;
        }
    }
    count
}

#[test]
fn noise_inside_the_spread_makes_no_second_peak() {
    let world = World { expiries: vec![74], ..World::default() };
    for seed in 0..20 {
        let (mut rng, mut noise) = (ChaCha8Rng::seed_from_u64(seed), 0.0);
        // A strike's call and put lean the same way, as when one market maker quotes both.
        let blur = |quote: &mut Quote| {
            noise = if quote.contract.option_type == OptionType::Call { rng.random_range(-0.09..0.09) } else { noise };
            let mid = world.price(&quote.contract) + noise;
            quote.price = market((mid - 0.1).max(0.0), mid + 0.1);
        };
        assert_eq!(
            peaks(&fit_quotes(changed(world.quotes(), blur), &Memory::default()).surface, 0.18),
            1,
            "seed {seed}"
        );
    }
}

#[test]
fn two_real_peaks_survive() {
    let world = World { rate: 0.0, dividend_yield: 0.0, expiries: vec![11], ..World::flat() };
    let either_way = |quote: &mut Quote| {
        let price = |forward| 0.5 * black(quote.contract.option_type, forward, quote.contract.strike, 0.003);
        let mid = price(90.0) + price(110.0);
        quote.price = market((0.995 * mid - 0.01).max(0.0), 1.005 * mid + 0.01);
    };
    assert_eq!(peaks(&fit_quotes(changed(world.quotes(), either_way), &Memory::default()).surface, 0.2), 2);
}
