//! Implied volatilities to three digits, many at a time: enough for a fit to start from, and far quicker than exact ones.

use std::f64::consts::TAU;

use multiversion::multiversion;

use super::{
    lanes::LANES,
    vector::{BlackTerms, black_terms, bounded, ln},
};

/// Newton steps from the first width.
const STEPS: usize = 2;

/// ln σ√T, and the change in price per unit of it, at each `(strike, time value)`. Time values are undiscounted,
/// positive, and below both the strike and the forward.
pub(crate) fn log_widths(forward: f64, options: &[(f64, f64)]) -> Vec<(f64, f64)> {
    // Whole vectors cost less than a remainder does, so the columns are filled up with an ordinary option.
    let count = options.len().next_multiple_of(LANES);
    let mut work = vec![0.25 * forward; 5 * count];
    let mut columns = work.chunks_exact_mut(count.max(1));
    let [strikes, values, k, widths, log_vegas] = [(); 5].map(|()| columns.next().unwrap_or_default());
    strikes.fill(forward);
    for ((strike, value), option) in strikes.iter_mut().zip(&mut *values).zip(options) {
        (*strike, *value) = *option;
    }
    solve(forward, strikes, values, k, widths, log_vegas);
    widths.iter().copied().zip(log_vegas.iter().copied()).take(options.len()).collect()
}

#[multiversion(targets("x86_64+avx2"))]
fn solve(forward: f64, strikes: &[f64], values: &[f64], k: &mut [f64], widths: &mut [f64], log_vegas: &mut [f64]) {
    let count = strikes.len();
    let (values, k, widths, log_vegas) =
        (&values[..count], &mut k[..count], &mut widths[..count], &mut log_vegas[..count]);
    for at in 0..count {
        k[at] = ln(strikes[at] / forward);
    }
    for at in 0..count {
        widths[at] = first_width(forward, strikes[at], k[at], values[at]);
    }
    for _ in 0..STEPS {
        for at in 0..count {
            let terms = black_terms(forward, strikes[at], k[at], widths[at]);
            let step = width_step(terms, values[at]);
            widths[at] *= 1.0 + step * (1.0 + 0.5 * step);
            // It grows nearly as the price does.
            log_vegas[at] = terms.log_vega * values[at] / terms.time_value;
        }
    }
    for width in widths {
        *width = ln(*width);
    }
}

/// Near the σ√T that gives an undiscounted `time_value`: Bachelier's to within 2%, corrected to the second order.
/// With η = ln(1 + |k| / price), (η · width / k)² is nearly linear in η.
#[inline(always)]
fn first_width(forward: f64, strike: f64, k: f64, time_value: f64) -> f64 {
    let price = time_value / (forward * strike).sqrt();
    let distance = bounded(k.abs(), 1e-6 * price, f64::INFINITY);
    let eta = ln(1.0 + distance / price);
    let line = TAU + eta * eta / (16.0 + 1.7 * eta);
    let normal = distance / eta * line.sqrt();
    // Black's width is larger by w² / 8(3 + z²), at z = η / √line deviations from the money.
    let excess = normal * normal * line / (24.0 * line + 8.0 * eta * eta);
    normal * (1.0 + excess * (1.0 + 4.8 * excess))
}

/// Newton's step in ln σ from `terms` towards `time_value`, on the logarithm of the price.
#[inline(always)]
fn width_step(terms: BlackTerms, time_value: f64) -> f64 {
    // 2 (a − b) / (a + b) is ln(a / b) to the third order, and never large.
    let miss = 2.0 * (time_value - terms.time_value) * terms.time_value;
    bounded(miss / ((time_value + terms.time_value) * terms.log_vega), -0.5, 0.5)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::{OptionType, black};

    #[test]
    fn widths_have_three_digits_from_the_money_to_five_deviations() {
        for width in [0.002, 0.05, 0.4, 1.5, 3.0, 4.0] {
            let option = |step: i32| {
                let strike = 100.0 * (f64::from(step) * 0.1 * width).exp();
                (strike, black::price(OptionType::out_of_the_money(100.0, strike), 100.0, strike, width))
            };
            let options: Vec<_> = (-50..=50).map(option).collect();
            for ((strike, _), (log_width, log_vega)) in options.iter().zip(log_widths(100.0, &options)) {
                assert!((log_width - width.ln()).abs() < 2e-3, "{strike} {width}: {}", log_width.exp());
                assert!(
                    (log_vega / (width * black::vega(100.0, *strike, width)) - 1.0).abs() < 0.05,
                    "{strike} {width}"
                );
            }
        }
    }
}
