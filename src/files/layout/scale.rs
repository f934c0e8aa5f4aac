//! Strikes and prices that are written as whole multiples of a small unit.

use anyhow::bail;

use crate::market::OptionType;

/// Feeds of fixed-point numbers count in billionths at the finest.
const BILLION: f64 = 1e9;

/// One priced row.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sample {
    /// Equal for rows of one underlying, day and expiry.
    pub series: u64,
    pub option_type: Option<OptionType>,
    /// The strike in its column, and in the contract's symbol.
    pub strike: Option<f64>,
    pub named_strike: Option<f64>,
    pub price: f64,
}

/// The factor on the strikes, where the symbols show it or no market could have such strikes.
pub(super) fn of_strikes(sample: &[Sample]) -> Option<f64> {
    let ratios = sample.iter().filter_map(|row| Some(row.strike? / row.named_strike?));
    let by_symbols = quantile(ratios.collect(), 0.5).map(|ratio| (ratio, 10_f64.powi(ratio.log10().round() as i32)));
    let by_symbols = by_symbols.filter(|&(ratio, power)| power > 1.0 && (ratio / power - 1.0).abs() < 1e-6);
    let is_vast =
        !sample.is_empty() && sample.iter().all(|row| row.strike.is_some_and(|strike| strike >= 0.5 * BILLION));
    by_symbols.map(|(_, power)| power).or(is_vast.then_some(BILLION))
}

/// The factor on the prices. It is one unless they are all whole, and too large for their strikes.
pub(super) fn of_prices(sample: &[Sample], strike_scale: f64) -> anyhow::Result<f64> {
    let strike = |row: &Sample| row.strike.map(|strike| strike / strike_scale).or(row.named_strike);
    let mut rows: Vec<_> =
        sample.iter().filter_map(|row| Some((row.series, row.option_type, strike(row)?, row.price))).collect();
    // No put is worth more than its strike, and few calls ten times it.
    let ceiling = |side| if side == Some(OptionType::Put) { 1.0 } else { 10.0 };
    let absurd = rows.iter().filter(|&&(_, side, strike, price)| price > ceiling(side) * strike).count();
    if 5 * absurd <= rows.len() || rows.iter().any(|row| row.3.fract() != 0.0) {
        return Ok(1.0);
    }
    // Near the money and in it, a price moves by a third or more of a change of strike, and never by more than all.
    rows.sort_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then(a.2.total_cmp(&b.2)));
    let neighbours = rows.windows(2).filter(|pair| (pair[0].0, pair[0].1) == (pair[1].0, pair[1].1));
    let slopes = neighbours.map(|pair| ((pair[1].3 - pair[0].3) / (pair[1].2 - pair[0].2)).abs());
    let typical = quantile(rows.iter().map(|row| row.3 / row.2).collect(), 0.5).unwrap_or(0.0);
    match quantile(slopes.collect(), 0.8).map(|slope| (slope, 10_f64.powi((slope / 0.5).log10().round() as i32))) {
        Some((slope, power)) if power >= 100.0 && (0.25..1.25).contains(&(slope / power)) => Ok(power),
        _ if (1e-3 * BILLION..BILLION).contains(&typical) => Ok(BILLION),
        _ => {
            bail!("its prices are whole numbers, and too large for their strikes; give their factor with --price-scale")
        }
    }
}

/// Of the values that are positive and finite.
fn quantile(mut values: Vec<f64>, share: f64) -> Option<f64> {
    values.retain(|value| value.is_normal() && *value > 0.0);
    values.sort_by(f64::total_cmp);
    values.get((share * values.len() as f64) as usize).copied()
}
