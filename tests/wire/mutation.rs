//! Damaged messages cause no panic and no runaway allocation, and cost no good quote its fit.

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use rectivol::{
    fit::{Memory, Settings, carry, fit},
    market::{Chain, ExerciseStyle, Market, OptionType, Price},
    study::simulate::Scenario,
    surface::{Cause, Status, Surface},
    wire::*,
};

use crate::{ENCODINGS, allocation::allocated, decode, decode_within, golden};

const ODD_NUMBERS: [f64; 9] =
    [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, -1.0, 0.0, f64::MAX, f64::MIN_POSITIVE, 1e300, 1e-300];

/// Seeded copies of a golden file, each with a few changes of the kinds that break parsers.
fn mutants(name: &str, count: usize) -> impl Iterator<Item = Vec<u8>> {
    let (original, mut random) = (golden(name), StdRng::seed_from_u64(1));
    let mutant = move || {
        let mut bytes = original.clone();
        for _ in 0..random.random_range(1..=3) {
            let at = random.random_range(0..=bytes.len());
            let end = (at + random.random_range(1..=16)).min(bytes.len());
            let patch = match random.random_range(0..12) {
                0..=2 => vec![bytes.get(at).unwrap_or(&0) ^ 1 << random.random_range(0..8)],
                3..=5 => vec![random.random()],
                6 => ODD_NUMBERS.choose(&mut random).unwrap().to_le_bytes().to_vec(),
                7 => [i64::MAX, i64::MIN, -1, 1 << 31, 1 << 24].choose(&mut random).unwrap().to_le_bytes().to_vec(),
                8 => vec![0xFF, 0xFF, 0xFF, 0x7F],
                9 => bytes.drain(at..end).take(0).collect(),
                10 => bytes.splice(at..at, bytes[at..end].to_vec()).collect(),
                _ => bytes.drain(at..).take(0).collect(),
            };
            bytes[at..].iter_mut().zip(patch).for_each(|(byte, new)| *byte = new);
        }
        bytes
    };
    std::iter::repeat_with(mutant).take(count)
}

/// Decodes within a mebibyte, about a hundred times the largest golden file.
fn bounded<T>(decode: impl FnOnce() -> T) -> T {
    let (result, bytes) = allocated(decode);
    assert!(bytes < 1 << 20, "{bytes} bytes were allocated");
    result
}

fn answers_are_finite(surface: &Surface) {
    let rolled = surface.roll(surface.valid_for, Some(97.0));
    for surface in [Some(surface), rolled.as_ref()].into_iter().flatten() {
        for (strike, years) in [(1.0, 0.001), (90.0, 0.125), (104.0, 0.3), (1e4, 30.0)] {
            let answers = [
                surface.forward(years),
                surface.implied_vol(strike, years),
                surface.band(strike, years),
                surface.local_vol(strike, years),
                surface.price(OptionType::Put, ExerciseStyle::European, strike, years),
            ];
            assert!(answers.into_iter().flatten().all(f64::is_finite), "{answers:?} from {surface:?}");
        }
    }
}

#[test]
fn damaged_quotes_give_records_or_a_reason() {
    let limits = Limits { message_bytes: 1 << 18, records: 1_000 };
    for name in ["quotes.pb", "quotes.json", "quotes.arrows", "quotes-zstd.arrows"] {
        let mut partly_kept = 0;
        for mutant in mutants(name, 10_000) {
            let (records, fault) = bounded(|| decode_within(&mutant, &limits));
            partly_kept += usize::from(!records.is_empty() && fault.is_some());
        }
        assert!(partly_kept > 10, "{name}: {partly_kept}");
    }
}

#[test]
fn a_damaged_surface_is_refused_or_gives_finite_answers() {
    for name in ["surface.pb", "surface.json", "surface.arrows"] {
        let read = mutants(name, 5_000).filter_map(|mutant| bounded(|| decode_surface(&mutant)).ok());
        assert!(read.inspect(answers_are_finite).count() > 50, "{name}");
    }
}

#[test]
fn damaged_flags_and_dead_letters_are_refused_or_can_be_printed() {
    for name in ["flags.pb", "flags.json", "flags.arrows"] {
        for mutant in mutants(name, 3_000) {
            assert!(bounded(|| decode_flags(&mutant)).is_err() || flags_json(&mutant).is_ok());
        }
    }
    for letter in mutants("dead-letter.pb", 3_000).filter_map(|mutant| bounded(|| DeadLetter::decode(&mutant)).ok()) {
        assert!(!letter.to_json().contains('\n'));
    }
}

#[test]
fn a_damaged_memory_is_refused_or_is_safe_to_carry_and_to_start_from() {
    let (market, settings) = (Market::default(), Settings::default());
    let chain = Scenario::one_chain(1, ExerciseStyle::European, 120).with_days(2).chain(0, 1).chain;
    for name in ["memory-kernel.pb", "memory-network.pb"] {
        for memory in mutants(name, 600).filter_map(|mutant| bounded(|| decode_memory(&mutant)).ok()) {
            let carried = carry(chain.underlying, chain.quote_date, Cause::NoQuotes, &market, &memory, &settings);
            answers_are_finite(&decode_surface(&encode_surface(&carried.surface, Encoding::Arrow)).unwrap());
            let status = fit(&chain, &market, &memory, &settings).surface.status;
            assert!(matches!(status, Status::Fresh | Status::Degraded), "{status} from {memory:?}");
        }
    }
}

#[test]
fn good_quotes_still_fit_around_odd_numbers_in_any_field() {
    let simulated = Scenario::one_chain(1, ExerciseStyle::American, 600).chain(0, 0);
    for (seed, encoding) in (0..).zip(ENCODINGS.repeat(4)) {
        let mut random = StdRng::seed_from_u64(seed);
        let mut records: Vec<_> = simulated.records().collect();
        for record in records.iter_mut().skip(seed as usize).step_by(11) {
            let (Record::Quote(quote), &odd) = (record, ODD_NUMBERS.choose(&mut random).unwrap()) else { continue };
            match random.random_range(0..7) {
                0 => quote.contract.strike = odd,
                1 => quote.price = Price::Market { bid: Some(odd), ask: Some(5.0) },
                2 => quote.price = Price::Market { bid: Some(5.0), ask: Some(odd) },
                3 => quote.price = Price::Settlement(odd),
                4 => quote.price = Price::ImpliedVol(odd),
                5 => quote.underlying_price = Some(odd),
                _ => quote.rate = Some(odd),
            }
        }
        let (read, fault) = decode(&encode_records(&records, encoding));
        assert_eq!((read.len(), fault), (601, None));
        let quotes =
            read.into_iter().filter_map(|record| if let Record::Quote(quote) = record { Some(quote) } else { None });
        let chain = Chain::new(simulated.chain.underlying, simulated.chain.quote_date, quotes.collect());
        let outcome = fit(&chain, &Market::default(), &Memory::default(), &Settings::default());

        // Decoding checks that every number published is finite.
        decode_flags(&encode_flags(&outcome.surface, &outcome.flags, encoding)[0]).unwrap();
        let surface = decode_surface(&encode_surface(&outcome.surface, encoding)).unwrap();
        assert_eq!(surface.status, Status::Fresh, "seed {seed}: {:?}", surface.cause);
        for (quote, truth) in simulated.chain.quotes().iter().zip(&simulated.truth) {
            if (quote.contract.strike / truth.forward).ln().abs() < truth.vol * truth.years.sqrt() {
                let vol = surface.implied_vol(quote.contract.strike, truth.years).unwrap();
                assert!((vol / truth.vol - 1.0).abs() < 0.03, "seed {seed}: {vol} for {truth:?}");
            }
        }
    }
}
