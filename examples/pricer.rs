//! Prices tomorrow's options from a published surface. It needs none of rectivol's default features.
//!
//! ```text
//! rectivol demo --out demo
//! cargo run --example pricer -- demo/surfaces.arrow
//! ```
//!
//! On Kafka, give each message's value to `wire::decode_surface` instead.

use std::{collections::BTreeMap, env, error::Error, fs};

use rectivol::{
    market::{ExerciseStyle, OptionType},
    surface::{Status, Surface},
    wire,
};

const YEARS: f64 = 0.25;

fn main() -> Result<(), Box<dyn Error>> {
    let path = env::args_os().nth(1).ok_or("usage: pricer DIR/surfaces.arrow")?;
    let mut surfaces = wire::decode_surfaces(&fs::read(path)?)?;
    surfaces.sort_by_key(|surface| (surface.quote_date, surface.revision));
    let newest: BTreeMap<_, _> = surfaces.iter().map(|surface| (surface.underlying, surface)).collect();

    for (underlying, surface) in newest {
        println!("{underlying} for {}: {}", surface.valid_for, surface.status);
        if surface.status != Status::Failed {
            print_puts(surface).ok_or("the surface has no answer")?;
        }
    }
    Ok(())
}

/// Three-month puts at the next close, after a fall of 1%.
fn print_puts(published: &Surface) -> Option<()> {
    let surface = published.roll(published.valid_for, Some(0.99 * published.spot()?))?;
    let (put, style, forward) = (OptionType::Put, ExerciseStyle::European, surface.forward(YEARS)?);
    println!("    strike     vol    band   local      price   delta      vega");
    for strike in [0.9, 1.0, 1.1].map(|moneyness| moneyness * forward) {
        println!(
            "{strike:10.2} {:7.4} {:7.4} {:7.4} {:10.4} {:7.3} {:9.3}",
            surface.implied_vol(strike, YEARS)?,
            surface.band(strike, YEARS)?,
            surface.local_vol(strike, YEARS)?,
            surface.price(put, style, strike, YEARS)?,
            surface.delta(put, style, strike, YEARS)?,
            surface.vega(put, style, strike, YEARS)?,
        );
    }
    Some(())
}
