//! The spline model on one thread, from raw quotes to a verified surface and its flags.
//!
//!     cargo bench --bench fit [-- FILE...]
//!
//! It takes the first underlying of each FILE, or a simulated index and stock. The peer is
//! per-expiry SVI, which is handed ready forwards and out-of-the-money volatilities.

mod chains;
mod svi;

use std::{
    alloc::{GlobalAlloc, Layout, System},
    hint::black_box,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Instant,
};

use anyhow::ensure;
use rectivol::{
    fit::{self, Memory, Outcome, Settings},
    market::{Chain, ExerciseStyle, Market},
    study::simulate::Scenario,
    surface::Status,
};

/// Each time is the least of this many runs.
const RUNS: usize = 15;
const PEER_RUNS: usize = 3;

fn main() -> anyhow::Result<()> {
    let files = std::env::args().skip(1).filter(|argument| !argument.starts_with("--"));
    let mut histories: Vec<Vec<Chain>> =
        files.map(|path| chains::first_underlying(path.into())).collect::<Result<_, _>>()?;
    if histories.is_empty() {
        histories = vec![simulated(ExerciseStyle::European, 29_000), simulated(ExerciseStyle::American, 2_000)];
    }
    println!("Means over each day after the first; times in ms. Inside: share priced within bid and ask.");
    println!("name     quotes      SVI    cold    warm  SVI/cold  SVI/warm  cold/warm  inside cold, warm");
    for chains in &histories {
        against_svi(chains)?;
    }
    println!("\nTen times the quotes, cold:");
    for style in [ExerciseStyle::European, ExerciseStyle::American] {
        let [small, large] = [3_000, 30_000].map(|contracts| {
            let chain = &simulated(style, contracts)[0];
            let run = || fit(chain, &Memory::default());
            (least_time(RUNS, run), peak_bytes(run) as f64 / 1e6)
        });
        let (time, memory) = (large.0 / small.0, large.1 / small.1);
        println!(
            "{:9}{time:5.1} times the time ({:.1} ms), {memory:.1} times the memory ({:.1} MB)",
            style.as_str(),
            large.0,
            large.1
        );
    }
    Ok(())
}

fn fit(chain: &Chain, memory: &Memory) -> Outcome {
    fit::fit(chain, &Market::default(), memory, &Settings::default())
}

fn against_svi(chains: &[Chain]) -> anyhow::Result<()> {
    let [first, later @ ..] = chains else { anyhow::bail!("there are no quotes") };
    ensure!(!later.is_empty(), "a warm start needs two days of {}", first.underlying);
    let (mut memory, mut means) = (fit(first, &Memory::default()).memory, [0.0; 6]);
    for chain in later {
        let [cold, warm] = [&Memory::default(), &memory].map(|memory| fit(chain, memory));
        ensure!([&cold, &warm].iter().all(|outcome| outcome.surface.status == Status::Fresh), "a fit was not fresh");
        let smiles = svi::smiles(chain)?;
        let svi = || svi::fit(&smiles);
        // Cold and warm take turns, so that a busy machine slows both alike.
        let times = (0..RUNS).map(|_| [&Memory::default(), &memory].map(|memory| least_time(1, || fit(chain, memory))));
        let [cold_time, warm_time] =
            times.fold([f64::MAX; 2], |least, times| [0, 1].map(|at| least[at].min(times[at])));
        let [cold_inside, warm_inside] =
            [&cold, &warm].map(|outcome| outcome.surface.quality.inside_spread.unwrap_or(0.0));
        let day =
            [chain.quotes().len() as f64, least_time(PEER_RUNS, svi), cold_time, warm_time, cold_inside, warm_inside];
        means = std::array::from_fn(|at| means[at] + day[at] / later.len() as f64);
        memory = warm.memory;
    }
    let [quotes, svi, cold, warm, cold_inside, warm_inside] = means;
    print!("{:8}{quotes:7.0}{svi:9.1}{cold:8.2}{warm:8.2}", first.underlying);
    println!("{:10.1}{:10.1}{:11.2}{cold_inside:13.3},{warm_inside:6.3}", svi / cold, svi / warm, cold / warm);
    Ok(())
}

fn simulated(style: ExerciseStyle, contracts: usize) -> Vec<Chain> {
    Scenario::one_chain(1, style, contracts).with_days(3).chains().map(|simulated| simulated.chain).collect()
}

/// In milliseconds.
fn least_time<T>(runs: usize, work: impl Fn() -> T) -> f64 {
    let time = |_| {
        let start = Instant::now();
        black_box(work());
        1e3 * start.elapsed().as_secs_f64()
    };
    (0..runs).map(time).fold(f64::MAX, f64::min)
}

fn peak_bytes<T>(work: impl Fn() -> T) -> usize {
    let before = HELD.load(Relaxed);
    PEAK.store(before, Relaxed);
    black_box(work());
    PEAK.load(Relaxed) - before
}

static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

/// The system's allocator, with a count of the bytes held. The benchmark has one thread, so plain
/// loads and stores serve, and they cost neither side a locked instruction.
struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: both methods pass their arguments to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let held = HELD.load(Relaxed) + layout.size();
        HELD.store(held, Relaxed);
        PEAK.store(PEAK.load(Relaxed).max(held), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.store(HELD.load(Relaxed).saturating_sub(layout.size()), Relaxed);
        unsafe { System.dealloc(pointer, layout) }
    }
}
