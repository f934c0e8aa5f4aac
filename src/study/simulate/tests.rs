use super::{fault::sides, *};
use crate::market::{OptionType, Quote};

fn labelled(simulated: &Simulated) -> impl Iterator<Item = (&Quote, &Truth)> {
    simulated.chain.quotes().iter().zip(&simulated.truth)
}

fn index(contracts: usize) -> Scenario {
    Scenario::one_chain(7, ExerciseStyle::European, contracts)
}

#[test]
fn a_chain_depends_only_on_its_seed_name_and_day() {
    let market = |seed| Scenario::whole_market(seed, 4, 800).with_days(3).with_faults(&[Fault::ScaledVol], 0.1);
    assert_eq!(market(1).chains().nth(9), Some(market(1).chain(1, 2)));
    assert_ne!(market(1).chain(1, 2), market(2).chain(1, 2));
}

#[test]
fn one_chain_has_the_size_asked_for_and_no_contract_twice() {
    for contracts in [2, 40, 3_000, 100_000] {
        let chain = index(contracts).chain(0, 0).chain;
        assert_eq!(chain.quotes().len(), contracts);
        assert!(chain.quotes().is_sorted_by(|a, b| a.contract.order(&b.contract).is_lt()));
    }
}

#[test]
fn sound_quotes_are_in_cents_around_their_true_price_and_some_have_no_bid() {
    let mut zero_bids = 0;
    for simulated in Scenario::whole_market(3, 30, 9_000).with_days(2).chains() {
        for (quote, truth) in labelled(&simulated) {
            let (bid, ask) = sides(quote);
            assert!(bid <= truth.price && truth.price < ask, "{quote:?} {truth:?}");
            assert_eq!(format!("{ask:.2}").parse(), Ok(ask));
            zero_bids += usize::from(bid == 0.0);
        }
    }
    assert!((500..5_000).contains(&zero_bids), "{zero_bids} of 18,000");
}

#[test]
fn true_european_prices_obey_parity_and_are_convex_in_the_strike() {
    let simulated = index(3_000).chain(0, 0);
    let pairs: Vec<_> = labelled(&simulated).collect();
    let mut calls = Vec::new();
    for &[(quote, call), (_, put)] in pairs.as_chunks().0 {
        assert_eq!(quote.contract.option_type, OptionType::Call);
        let parity = (-0.04 * call.years).exp() * (call.forward - quote.contract.strike);
        assert!((call.price - put.price - parity).abs() < 1e-8);
        calls.push(call);
    }
    for three in calls.windows(3).filter(|three| three[0].years == three[2].years) {
        assert!(three[0].price - 2.0 * three[1].price + three[2].price > -1e-9);
    }
}

#[test]
fn the_index_monthly_expires_at_the_open_and_its_weekly_root_at_the_close() {
    let simulated = index(3_000).chain(0, 0);
    let hours = |root: &str| {
        let wanted =
            |quote: &Quote| quote.contract.expiration == date(2025, 3, 21) && quote.contract.root.as_str() == root;
        labelled(&simulated).find(|(quote, _)| wanted(quote)).map(|(_, truth)| truth.years * 365.0 * 24.0).unwrap()
    };
    assert!((hours("SPXW") - hours("SPX") - 6.5).abs() < 1e-9);
}

#[test]
fn earnings_lift_the_first_expiry_after_them() {
    let scenario = Scenario::demo(1);
    let simulated = scenario.chain(scenario.names().position(|name| name.as_str() == "BRAVO").unwrap(), 0);
    let money_vol = |day| {
        let distance = |quote: &Quote| (quote.contract.strike - simulated.spot).abs();
        let expiry = labelled(&simulated).filter(|(quote, _)| quote.contract.expiration == date(2025, 3, day));
        expiry.min_by(|a, b| distance(a.0).total_cmp(&distance(b.0))).unwrap().1.vol
    };
    assert!(money_vol(21) > money_vol(14) + 0.08);
}

#[test]
fn each_fault_spoils_its_share_and_leaves_the_other_quotes_alone() {
    let sound = index(3_000).chain(0, 0);
    for &fault in Fault::ALL {
        let spoiled = index(3_000).with_faults(&[fault], 0.3).chain(0, 0);
        for ((quote, truth), original) in labelled(&spoiled).zip(sound.chain.quotes()) {
            assert!(truth.fault == Some(fault) || (quote == original && !truth.material));
        }
        let share = spoiled.truth.iter().filter(|truth| truth.fault.is_some()).count() as f64 / 3_000.0;
        assert!((0.3..0.35).contains(&share), "{fault}: {share}");
        let material = spoiled.material_faults();
        assert!(if fault == Fault::MisreportedSpot { material == 0 } else { material > 450 }, "{fault}: {material}");
    }
}

#[test]
fn a_whole_market_is_mostly_small_american_chains() {
    let names = Scenario::whole_market(1, 5_000, 1_500_000).names;
    assert_eq!(names.len(), 5_000);
    assert!(names.iter().map(|name| name.contracts).sum::<usize>().abs_diff(1_500_000) < 1_000);
    assert!(names.is_sorted_by(|a, b| a.contracts >= b.contracts));
    assert!(names[0].contracts > 25_000 && names[2_500].contracts < 200);
    assert!(names.iter().filter(|name| name.style == ExerciseStyle::American).count() > 4_900);
}
