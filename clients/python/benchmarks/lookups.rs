//! Rust's half of `lookups.py`, which passes it a surface message and a
//! file of strikes followed by as many times. It prints the best seconds for looking them all up.

use std::{env, error::Error, fs, hint::black_box, time::Instant};

const ROUNDS: usize = 15;

fn main() -> Result<(), Box<dyn Error>> {
    let paths: Vec<_> = env::args().skip(1).collect();
    let [message, points] = &paths[..] else { return Err("run lookups.py instead".into()) };
    let surface = rectivol::wire::decode_surface(&fs::read(message)?)?;
    let numbers: Vec<_> = fs::read(points)?.as_chunks().0.iter().map(|&bytes| f64::from_ne_bytes(bytes)).collect();
    let (strikes, years) = numbers.split_at(numbers.len() / 2);
    let mut vols = vec![0.0; strikes.len()];
    let seconds = (0..ROUNDS).map(|_| {
        let start = Instant::now();
        surface.implied_vols(strikes, years, black_box(&mut vols));
        start.elapsed().as_secs_f64()
    });
    println!("{}", seconds.fold(f64::INFINITY, f64::min));
    Ok(())
}
