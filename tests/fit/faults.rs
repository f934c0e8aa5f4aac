//! The simulator's faults, whose truth is known.

use rectivol::{
    fit::{Memory, Reason},
    market::ExerciseStyle,
    study::simulate::{Fault, Scenario},
    surface::Status,
};

use crate::rig::*;

/// Shares of a chain's live quotes, and the mean relative error in volatility near the money.
#[derive(Debug)]
struct Score {
    material: f64,
    rectified: f64,
    wrongly_flagged: f64,
    error: f64,
}

/// A day with faults, after a sound one if `warm`.
fn score(style: ExerciseStyle, fault: Fault, share: f64, warm: bool) -> Score {
    let sound = Scenario::one_chain(7, style, 2_000).with_days(2);
    let memory = if warm { fit_chain(&sound.chain(0, 0).chain, &Memory::default()).memory } else { Memory::default() };
    let day = sound.with_faults(&[fault], share).chain(0, 1);
    let outcome = fit_chain(&day.chain, &memory);

    let mut flags = outcome.flags.iter().peekable();
    let (mut live, mut material, mut wrongly_flagged, mut errors) = (0.0, 0.0, 0.0, Vec::new());
    for (quote, truth) in day.chain.quotes().iter().zip(&day.truth) {
        let reason = flags.next_if(|flag| flag.contract == quote.contract).map(|flag| flag.reason);
        if reason == Some(Reason::Expired) {
            continue;
        }
        live += 1.0;
        material += f64::from(truth.material);
        wrongly_flagged += f64::from(reason.is_some() && truth.fault.is_none());
        if (quote.contract.strike / truth.forward).ln().abs() < 2.0 * truth.vol * truth.years.sqrt() {
            errors.push(
                (outcome.surface.implied_vol(quote.contract.strike, truth.years).unwrap() / truth.vol - 1.0).abs(),
            );
        }
    }
    let (rectified, error) =
        (outcome.surface.quality.rectified_fraction(), errors.iter().sum::<f64>() / errors.len() as f64);
    // Only a surface that is well off may say so, and one that is far off must.
    let (status, cause) = (outcome.surface.status, outcome.surface.cause);
    let allowed = if status == Status::Fresh { 0.0..0.035 } else { 0.02..f64::INFINITY };
    assert!(allowed.contains(&error), "{share} {style:?} {warm}: {status} {cause:?} with an error of {error}");
    Score { material: material / live, rectified, wrongly_flagged: wrongly_flagged / live, error }
}

/// `slack` is the gap allowed between the rectified and the material share, relative to the share spoiled.
fn assert_tracks(fault: Fault, shares: &[f64], starts: &[bool], slack: f64, most_error: f64) {
    for style in [ExerciseStyle::European, ExerciseStyle::American] {
        for (&share, &warm) in shares.iter().flat_map(|share| starts.iter().map(move |warm| (share, warm))) {
            let score = score(style, fault, share, warm);
            let case = format!("{fault} {share} {style:?} warm {warm}: {score:.3?}");
            println!("{case}");
            assert!((score.rectified - score.material).abs() <= 0.002 + slack * share, "{case}");
            assert!(score.wrongly_flagged <= 0.05 * share && score.error < most_error, "{case}");
        }
    }
}

const SHARES: [f64; 4] = [0.0, 0.1, 0.25, 0.4];

#[test]
fn the_rectified_fraction_tracks_scaled_volatilities() {
    assert_tracks(Fault::ScaledVol, &SHARES, &[false, true], 0.05, 0.01);
}

#[test]
fn the_rectified_fraction_tracks_prices_times_ten() {
    assert_tracks(Fault::TimesTen, &SHARES[1..], &[false, true], 0.05, 0.01);
}

#[test]
fn the_rectified_fraction_tracks_swapped_calls_and_puts() {
    assert_tracks(Fault::SwappedType, &SHARES[1..], &[false, true], 0.05, 0.01);
}

#[test]
fn the_rectified_fraction_tracks_quotes_made_from_a_wrong_spot() {
    assert_tracks(Fault::WrongSpot, &SHARES[1..], &[false, true], 0.05, 0.01);
}

#[test]
fn the_rectified_fraction_tracks_stale_blocks_of_strikes() {
    assert_tracks(Fault::StaleBlock, &SHARES[1..], &[false, true], 0.15, 0.045);
}

#[test]
fn the_rectified_fraction_tracks_whole_bad_expiries() {
    assert_tracks(Fault::BadExpiry, &SHARES[1..], &[true], 0.1, 0.03);
}

#[test]
fn one_bad_expiry_is_found_with_no_history_and_takes_its_neighbours_level() {
    let (world, bad) = (World::default(), contract(74, 100.0, rectivol::market::OptionType::Call));
    for vol in [0.15, 0.4] {
        let wrong = World { vol, ..world.clone() }.quotes();
        let mixed = world
            .quotes()
            .into_iter()
            .zip(wrong)
            .map(|(sound, wrong)| if sound.contract.expiration == bad.expiration { wrong } else { sound });
        let outcome = fit_quotes(mixed.collect(), &Memory::default());
        assert!(reasons(&outcome).contains(&(bad, Reason::BadExpiry)));
        assert!(outcome.flags.iter().all(|flag| flag.contract.expiration == bad.expiration));
        assert!(world.worst_error(&outcome) < 0.02);
    }
}
