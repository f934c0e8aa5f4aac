//! Look-ups and refreshes, on one thread.
//!
//!     cargo bench --bench lookup [-- FILE...]
//!
//! It takes the first underlying of each FILE, or a simulated index and stock. The peer is volsurf's
//! surface of SVI smiles, fitted to ours.

mod chains;

use std::{hint::black_box, time::Instant};

use anyhow::Context;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rectivol::{
    fit::{self, Memory, Settings},
    market::{Chain, ExerciseStyle, Market, OptionType, Quote},
    study::simulate::Scenario,
    surface::Surface,
};
use volsurf::{
    smile::{SmileSection, SviSmile},
    surface::{PiecewiseSurface, VolSurface},
    types::{Strike, Tenor},
};

const POINTS: usize = 1 << 17;
/// Each time is the least of this many runs.
const RUNS: usize = 9;
/// Strikes are drawn within this many deviations of the money.
const REACH: f64 = 2.5;

fn main() -> anyhow::Result<()> {
    let files = std::env::args().skip(1).filter(|argument| !argument.starts_with("--"));
    let mut histories: Vec<_> = files.map(|path| chains::first_underlying(path.into())).collect::<Result<_, _>>()?;
    if histories.is_empty() {
        let days =
            |style, size| Scenario::one_chain(1, style, size).with_days(2).chains().map(|day| day.chain).collect();
        histories = vec![days(ExerciseStyle::European, 29_000), days(ExerciseStyle::American, 2_000)];
    }
    for chains in &histories {
        let [.., yesterday, today] = &chains[..] else { anyhow::bail!("a refresh needs two days") };
        let surface = fitted(yesterday);
        println!("{}, {} expiries", surface.underlying, surface.expiries().len());
        look_ups(&surface)?;
        refresh(&surface, today)?;
    }
    Ok(())
}

fn fitted(chain: &Chain) -> Surface {
    fit::fit(chain, &Market::default(), &Memory::default(), &Settings::default()).surface
}

fn strike(surface: &Surface, years: f64, deviations: f64) -> Option<f64> {
    let forward = surface.forward(years)?;
    Some(forward * (deviations * surface.total_variance(forward, years)?.sqrt()).exp())
}

fn look_ups(surface: &Surface) -> anyhow::Result<()> {
    let peer = peer(surface)?;
    let listed: Vec<f64> = peer.tenors().to_vec();
    let (first, last) = (listed[0], listed[listed.len() - 1]);
    let mut random = StdRng::seed_from_u64(1);
    let any: Vec<f64> = (0..POINTS).map(|_| first * (last / first).powf(random.random())).collect();
    let books: [(&str, Vec<f64>); 4] = [
        ("listed expiries, in order", (0..POINTS).map(|at| listed[at * listed.len() / POINTS]).collect()),
        ("listed expiries, shuffled", (0..POINTS).map(|_| listed[random.random_range(0..listed.len())]).collect()),
        ("a grid of times", (0..POINTS).map(|at| any[at / 1024]).collect()),
        ("any time, shuffled", any.clone()),
    ];
    println!("  ns a look-up               volsurf  one by one   batch  volsurf/batch");
    for (name, years) in books {
        let strikes = years.iter().map(|&years| strike(surface, years, random.random_range(-REACH..REACH)));
        let (strikes, mut out) = (strikes.collect::<Option<Vec<_>>>().context("no strike")?, vec![0.0; POINTS]);
        let each = |out: &mut [f64], vol: &dyn Fn(f64, f64) -> Option<f64>| {
            for ((out, &strike), &years) in out.iter_mut().zip(&strikes).zip(&years) {
                *out = vol(strike, years).unwrap_or(f64::NAN);
            }
        };
        let svi = |strike, years| Some(peer.black_vol(Tenor(years), Strike(strike)).ok()?.0);
        // They take turns, so that a busy machine slows both alike.
        let (mut theirs, mut batch) = (f64::MAX, f64::MAX);
        for _ in 0..RUNS {
            theirs = theirs.min(seconds(|| each(black_box(&mut out), &svi)));
            batch = batch.min(seconds(|| surface.implied_vols(&strikes, &years, black_box(&mut out))));
        }
        let single = seconds(|| each(black_box(&mut out), &|strike, years| surface.implied_vol(strike, years)));
        let [theirs, single, batch] = [theirs, single, batch].map(|time| 1e9 * time / POINTS as f64);
        println!("  {name:26}{theirs:8.1}{single:12.1}{batch:8.1}{:15.2}", theirs / batch);
    }
    Ok(())
}

fn peer(surface: &Surface) -> anyhow::Result<PiecewiseSurface> {
    let smiles = surface.expiries().iter().filter_map(|expiry| {
        let strikes = (-10..=10).filter_map(|step| strike(surface, expiry.years, 0.15 * f64::from(step)));
        let vols: Vec<_> = strikes.filter_map(|at| Some((at, surface.implied_vol(at, expiry.years)?))).collect();
        let smile: Box<dyn SmileSection> = Box::new(SviSmile::calibrate(expiry.forward, expiry.years, &vols).ok()?);
        Some((expiry.years, smile))
    });
    let (tenors, smiles) = smiles.unzip();
    Ok(PiecewiseSurface::new(tenors, smiles)?)
}

fn refresh(surface: &Surface, today: &Chain) -> anyhow::Result<()> {
    let spot = fitted(today).spot().context("the second day has no surface")?;
    let by_expiry = today.quotes().chunk_by(|a, b| a.contract.expiration == b.contract.expiration);
    let nearest = by_expiry.filter(|quotes| quotes[0].contract.expiration > today.quote_date).filter_map(|quotes| {
        let distance = |quote: &&Quote| (quote.contract.strike - spot).abs();
        let puts = quotes.iter().filter(|quote| quote.contract.option_type == OptionType::Put);
        puts.min_by(|a, b| distance(a).total_cmp(&distance(b))).copied()
    });
    let nearest: Vec<Quote> = nearest.collect();
    let quotes: Vec<Quote> = (0..10).map(|place| nearest[place * nearest.len() / 10]).collect();
    let roll = || surface.roll(today.quote_date, Some(spot));
    let rolled = roll().context("the surface cannot be rolled")?;
    let used = rolled.refresh(&quotes).context("the surface cannot be refreshed")?.used;
    let least = |work: &dyn Fn()| 1e6 * (0..20 * RUNS).map(|_| seconds(work)).fold(f64::MAX, f64::min);
    let (roll, refresh) = (least(&|| drop(black_box(roll()))), least(&|| drop(black_box(rolled.refresh(&quotes)))));
    println!("  a roll takes {roll:.0} µs, and a refresh with ten quotes ({used} used) {refresh:.0} µs");
    Ok(())
}

fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}
