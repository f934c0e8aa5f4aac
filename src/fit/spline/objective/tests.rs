//! Every term's gradient against finite differences of its value.

use jiff::{ToSpan, civil::date};
use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng};

use super::{
    loss::{Penalty, Sum},
    *,
};
use crate::{
    fit::{
        carry::RateSource,
        screen,
        spline::{
            marks::{Marks, Pricing},
            system::Row,
        },
    },
    market::{Chain, Contract, Market, OptionType, Price, Quote, QuoteTime, Symbol, UnderlyingKind, american::Horizon},
    rectify::{Limit, Rectifier},
};

const STEP: f64 = 1e-6;

/// An American chain of three expiries with no stated rate, and smiles that are somewhat off it.
fn problem() -> (Screened, Carry, Smiles) {
    let (name, today, mut quotes) = (Symbol::new("ACME").unwrap(), date(2025, 5, 5), Vec::new());
    for days in [30, 120, 400] {
        let years = f64::from(days) / 365.0;
        let (forward, discount) = (100.0 * (0.03 * years).exp(), (-0.05 * years).exp());
        let horizon = Horizon { spot: 100.0, forward, discount, years, dividends: &[] };
        for (step, option_type) in (-6..=6).flat_map(|step| [(step, OptionType::Call), (step, OptionType::Put)]) {
            let strike = 100.0 * (0.07 * f64::from(step) * years.sqrt()).exp();
            let price = horizon.price(option_type, strike, 0.3 * years.sqrt());
            let contract = Contract { root: name, expiration: today + days.days(), strike, option_type };
            let market = Price::Market { bid: Some(price - 0.05), ask: Some(price + 0.05) };
            quotes.push(Quote::new(name, QuoteTime::Close(today), contract, market));
        }
    }
    let market = Market::default();
    let chain = screen::screen(&Chain::new(name, today, quotes), &market, UnderlyingKind::Share, None);
    let carry = Carry::solve(&chain, &market.calendar, None).unwrap();
    let (mut smiles, mut rng) = (Smiles::flat(&chain, &carry), ChaCha8Rng::seed_from_u64(1));
    let count = smiles.basis.coefficients();
    for ((_, unknown), value) in smiles.theta.indexed_iter_mut() {
        let bowl = 0.01 * (unknown as f64 - 0.5 * count as f64).powi(2);
        *value += if unknown < count { bowl + rng.random_range(-0.02..0.02) } else { rng.random_range(-0.001..0.001) };
    }
    (chain, carry, smiles)
}

/// The central difference of `value` in each unknown, expiry after expiry.
fn differences<T>(smiles: &Smiles, value: impl Fn(&Smiles) -> T, less: impl Fn(T, T) -> T) -> Vec<T> {
    let at = |place: (usize, usize), by: f64| {
        let mut moved = smiles.clone();
        moved.theta[place] += by;
        value(&moved)
    };
    smiles.theta.indexed_iter().map(|(place, _)| less(at(place, STEP), at(place, -STEP))).collect()
}

fn assert_gradient(smiles: &Smiles, value: impl Fn(&Smiles) -> f64, add: impl FnOnce(&mut System)) {
    let mut system = System::new(smiles.len(), smiles.basis.width);
    add(&mut system);
    let wanted = differences(smiles, value, |up, down| (up - down) / (2.0 * STEP));
    let largest = wanted.iter().fold(0.0, |largest: f64, slope| largest.max(slope.abs()));
    assert!(largest > 0.01, "the term has no slope here to test");
    for (at, (found, wanted)) in system.right_side().iter().zip(wanted).enumerate() {
        assert!((found + wanted).abs() < 1e-5 * largest, "unknown {at}: {} against {wanted}", -found);
    }
}

struct Total(f64);

impl Sum for Total {
    fn within<const L: usize>(&mut self, _: usize, _: Row<L>, value: f64, loss: Loss) {
        self.0 += loss.of(value);
    }

    fn across<const L: usize>(&mut self, _: usize, _: [Row<L>; 2], value: f64, loss: Loss) {
        self.0 += loss.of(value);
    }
}

fn assert_penalty(penalty: &impl Penalty, smiles: &Smiles) {
    let value = |smiles: &Smiles| {
        let mut total = Total(0.0);
        (0..smiles.len()).for_each(|expiry| penalty.within(smiles, expiry, &mut total));
        (0..smiles.len() - 1).for_each(|earlier| penalty.across(smiles, earlier, &mut total));
        total.0
    };
    assert_gradient(smiles, value, |system| add(penalty, smiles, system));
}

#[test]
fn the_penalties_on_shapes_have_the_gradients_of_their_values() {
    let (.., smiles) = problem();
    let yesterday = smiles.theta.mapv(|value| 0.9 * value);
    assert_penalty(&shape::Roughness { stiffness: 2.0 }, &smiles);
    assert_penalty(&shape::Overnight { yesterday: &yesterday, stiffness: 2.0 }, &smiles);
    assert_penalty(&shape::Neighbours { yesterday: Some(&yesterday), stiffness: 2.0 }, &smiles);
}

#[test]
fn the_penalties_on_carry_have_the_gradients_of_their_values() {
    let (chain, carry, smiles) = problem();
    assert_penalty(&carry::Forwards { chain: &chain, carry: &carry }, &smiles);
    assert_penalty(&carry::Rates { chain: &chain, source: RateSource::Assumed }, &smiles);
    assert_penalty(&carry::NoNegativeYield { chain: &chain, spot: 95.0 }, &smiles);
}

#[test]
fn the_loss_on_american_quotes_has_the_gradient_of_its_value() {
    let (chain, carry, smiles) = problem();
    let (expiry, noise) = (2, 0.5);
    let slice = &chain.slices[expiry];
    let mark = |smiles: &Smiles| {
        let (spline, mut residuals) = (smiles.spline(expiry), vec![0.0; slice.entries.len()]);
        let mut marks = Marks::new(slice, &spline);
        let pricing = Pricing { spot: carry.spot, premiums: &carry.terms[expiry].premiums, inflation: 1.0 };
        marks.update(slice, &spline, pricing, &mut residuals);
        (marks, residuals)
    };
    let (marks, residuals) = mark(&smiles);
    assert!((0..residuals.len()).any(|at| marks.of(at).premium > 0.02));
    // A step holds each quote's unit as it was.
    let value = |smiles: &Smiles| {
        let (moved, loss) = (mark(smiles).0, Loss::absolute(noise));
        (slice.entries.iter().enumerate())
            .map(|(at, entry)| loss.of((entry.price - moved.of(at).price) / marks.of(at).unit))
            .sum()
    };
    let knot = Rectifier::new(0.5).unwrap().knot(&residuals, None, Limit::Threshold(f64::INFINITY));
    let quotes =
        Quotes { entries: &slice.entries, marks: &marks, residuals: &residuals, offset: 0, knot: &knot, noise };
    assert_gradient(&smiles, value, |system| quotes.add(smiles.basis, expiry, &mut Scratch::default(), system));
}

#[derive(Default)]
struct Listed(Vec<(usize, f64, f64, Gradient)>);

impl Conditions for Listed {
    fn require(&mut self, expiry: usize, value: f64, price: f64, gradient: impl FnOnce() -> Gradient) {
        self.0.push((expiry, value, price, gradient()));
    }
}

#[test]
fn every_condition_has_the_gradient_of_its_value() {
    let (.., smiles) = problem();
    let list = |smiles: &Smiles| {
        let mut listed = Listed::default();
        Grid::new(smiles, 3, true).require(smiles, 2, 1.0, &mut listed);
        listed.0
    };
    let values = |smiles: &Smiles| list(smiles).iter().map(|condition| condition.1).collect::<Vec<_>>();
    let less =
        |up: Vec<f64>, down: Vec<f64>| up.iter().zip(down).map(|(up, down)| (up - down) / (2.0 * STEP)).collect();
    let (conditions, slopes, width) = (list(&smiles), differences(&smiles, values, less), smiles.basis.width);
    assert!(conditions.iter().any(|condition| condition.2.is_finite()), "no peak is tested");
    for (id, (expiry, _, _, (row, next))) in conditions.into_iter().enumerate() {
        for (block, row) in [(expiry, Some(row)), (expiry + 1, next)] {
            let Some(row) = row else { continue };
            for unknown in 0..smiles.basis.coefficients() {
                let (found, wanted) = (row.within(unknown)[0], slopes[block * width + unknown][id]);
                assert!(
                    (found - wanted).abs() < 1e-4 * (1.0 + wanted.abs()),
                    "{id} {block} {unknown}: {found} {wanted}"
                );
            }
        }
    }
}
