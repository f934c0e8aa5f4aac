//! `rectivol fit` from start to exit, against the time that SVI takes for its fits alone.
//!
//!     cargo bench --bench process -- FILE...
//!
//! A gzipped FILE is unpacked first. The process is held to one core and then to two by `taskset`.

mod svi;

use std::{
    fs::File,
    hint::black_box,
    io,
    path::{Path, PathBuf},
    process::Command,
    sync::Arc,
    time::Instant,
};

use anyhow::{Context, ensure};
use rectivol::{
    files::{ReadOptions, read_history},
    market::Chain,
};

/// The contenders take turns, so that a busy machine slows all alike, and each keeps its least time.
const ROUNDS: usize = 3;
const RUNS_IN_A_ROUND: usize = 7;

fn main() -> anyhow::Result<()> {
    let files: Vec<PathBuf> =
        std::env::args().skip(1).filter(|word| !word.starts_with("--")).map(PathBuf::from).collect();
    if files.is_empty() {
        println!("Name files of end-of-day quotes to time `rectivol fit` on.");
        return Ok(());
    }
    println!("Times in ms.\n{:24} quotes      SVI  one core  two cores  SVI/one  one/two", "file");
    files.iter().try_for_each(|file| compare(file).with_context(|| file.display().to_string()))
}

fn compare(file: &Path) -> anyhow::Result<()> {
    let desk = tempfile::tempdir()?;
    let plain = desk.path().join("quotes");
    if file.extension().is_some_and(|ending| ending == "gz") {
        io::copy(&mut flate2::read::MultiGzDecoder::new(File::open(file)?), &mut File::create(&plain)?)?;
    } else {
        std::fs::copy(file, &plain)?;
    }
    let paths = [plain];
    let history = read_history(&paths, &ReadOptions::default(), &|_| Arc::default(), &mut |_| (), &mut |_, _| ())?;
    let mut smiles = Vec::new();
    for day in history.days() {
        smiles.extend(svi::smiles(&Chain::new(day.underlying, day.date, day.quotes().collect::<Result<_, _>>()?))?);
    }

    let (mut peer, mut process) = (f64::MAX, [f64::MAX; 2]);
    for _ in 0..ROUNDS {
        peer = peer.min(timed(|| svi::fit(&smiles)).0);
        for turn in (0..2 * RUNS_IN_A_ROUND).map(|run| run % 2) {
            let mut command = Command::new("taskset");
            command.args(["-c", ["0", "0,1"][turn], env!("CARGO_BIN_EXE_rectivol"), "fit"]).arg(&paths[0]);
            // Replacing an earlier output would also time its removal.
            let out = desk.path().join(turn.to_string());
            std::fs::remove_dir_all(&out).ok();
            let (time, output) = timed(|| command.arg("--out").arg(&out).output());
            let output = output.context("cannot run taskset")?;
            ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
            process[turn] = process[turn].min(time);
        }
    }
    let [on_one, on_two] = ["0", "1"].map(|turn| std::fs::read(desk.path().join(turn).join("surfaces.arrow")));
    ensure!(on_one? == on_two?, "the surfaces differ between one core and two");
    let ([one, two], name) = (process, file.file_name().unwrap_or_default().to_string_lossy());
    println!("{name:24}{:7}{peer:9.0}{one:10.1}{two:11.1}{:9.1}{:9.2}", history.quotes(), peer / one, one / two);
    Ok(())
}

/// In milliseconds.
fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = black_box(work());
    (1e3 * start.elapsed().as_secs_f64(), result)
}
