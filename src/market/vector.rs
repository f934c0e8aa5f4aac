//! Branch-free elementary functions and Black terms for the fit's inner loops.
//!
//! They use only IEEE additions, multiplications, divisions and square roots, so a loop over
//! them vectorises, and gives the same bits whichever instructions the processor has.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

/// Adding this rounds a small number to an integer, and leaves it in the low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

const INVERSE_ROOT_TAU: f64 = 0.398_942_280_401_432_7;

/// Chebyshev interpolant of (x + 4) Φ(−x) exp(x²/2), in powers of (4 − x)/(4 + x).
const TAIL: [f64; 13] = [
    0.755_285_130_415_752_3,
    0.607_896_631_004_863_4,
    0.387_137_401_169_547,
    0.186_522_166_984_166_63,
    0.060_396_562_621_039_66,
    0.007_537_677_477_209_292,
    -0.003_479_588_010_281_974,
    -0.001_621_949_952_410_535_3,
    0.000_132_944_634_564_292_73,
    0.000_215_484_046_489_616_73,
    -1.099_907_203_761_003_4e-6,
    -2.115_047_747_703_792_8e-5,
    -2.107_061_800_549_234e-7,
];

/// The even and odd powers are summed apart, which halves the chain of dependent operations.
#[inline(always)]
fn polynomial<const N: usize>(x: f64, powers: [f64; N]) -> f64 {
    let (square, mut sums) = (x * x, [0.0; 2]);
    for power in (0..N).rev() {
        sums[power % 2] = if power + 2 >= N { powers[power] } else { sums[power % 2] * square + powers[power] };
    }
    sums[0] + x * sums[1]
}

/// `x` held within `low..=high`, as two vector instructions; not a number gives `low`.
#[inline(always)]
pub(crate) fn bounded(x: f64, low: f64, high: f64) -> f64 {
    let raised = if x > low { x } else { low };
    if raised < high { raised } else { high }
}

/// eˣ to fourteen digits. Beyond ±300 it saturates, so that products of two stay normal numbers.
#[inline(always)]
pub(crate) fn exp(x: f64) -> f64 {
    const SERIES: [f64; 13] = {
        let (mut series, mut power) = ([1.0; 13], 1);
        while power < 13 {
            series[power] = series[power - 1] / power as f64;
            power += 1;
        }
        series
    };
    let x = bounded(x, -300.0, 300.0);
    let rounded = x * LOG2_E + ROUNDER;
    let power_of_two = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    power_of_two * polynomial(x - (rounded - ROUNDER) * LN_2, SERIES)
}

/// ln x to fourteen digits, for a positive normal number.
#[inline(always)]
pub(crate) fn ln(x: f64) -> f64 {
    let exponent = (x * SQRT_2).to_bits() >> 52;
    let mantissa = x * f64::from_bits(2046u64.wrapping_sub(exponent) << 52);
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let series =
        [2.0, 2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0, 2.0 / 9.0, 2.0 / 11.0, 2.0 / 13.0, 2.0 / 15.0, 2.0 / 17.0, 2.0 / 19.0];
    (f64::from_bits(ROUNDER.to_bits() | exponent) - (ROUNDER + 1023.0)) * LN_2
        + ratio * polynomial(ratio * ratio, series)
}

/// To fourteen decimal places, rather than digits.
#[inline(always)]
pub(crate) fn sinh(x: f64) -> f64 {
    let rising = exp(x);
    0.5 * (rising - rising.recip())
}

#[inline(always)]
pub(crate) fn asinh(x: f64) -> f64 {
    ln(x.abs() + (x * x + 1.0).sqrt()).copysign(x)
}

/// What Black's formula gives a strike, for the call and the put alike, undiscounted.
#[derive(Debug, Clone, Copy)]
pub(crate) struct BlackTerms {
    /// The price of whichever option is out of the money.
    pub time_value: f64,
    /// The change in price per unit of ln σ.
    pub log_vega: f64,
    /// The call's change in price per unit of forward; the put's is one less.
    pub call_delta: f64,
}

/// Black's formula to eight digits, where `k` is ln(`strike` / `forward`) and `width` is σ√T.
#[inline(always)]
pub(crate) fn black_terms(forward: f64, strike: f64, k: f64, width: f64) -> BlackTerms {
    let d1 = 0.5 * width - k / width;
    let d2 = d1 - width;
    let bell = forward * exp(-0.5 * d1 * d1);
    let (near, far) = (4.0 + d1.abs(), 4.0 + d2.abs());
    let shared = (near * far).recip();
    let tail = |inverse: f64| bell * inverse * polynomial(8.0 * inverse - 1.0, TAIL);
    // F Φ(−|d1|) and K Φ(−|d2|). They share one exponential, as F φ(d1) = K φ(d2).
    let (share_tail, cash_tail) = (tail(shared * far), tail(shared * near));
    let lesser = if forward < strike { forward } else { strike };
    let time_value =
        if d1 > 0.0 && d2 < 0.0 { lesser - share_tail - cash_tail } else { (share_tail - cash_tail).abs() };
    let chance = share_tail * forward.recip();
    BlackTerms {
        time_value,
        log_vega: bell * width * INVERSE_ROOT_TAU,
        call_delta: if d1 > 0.0 { 1.0 - chance } else { chance },
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::{OptionType, black};

    #[test]
    fn elementary_functions_match_the_standard_library() {
        for x in (-2000..2000).map(|step| f64::from(step) * 0.137) {
            assert!((exp(x) / x.exp() - 1.0).abs() < 1e-12, "exp {x}");
            assert!((ln(x.exp()) - x).abs() < 1e-12, "ln {x}");
            assert!((asinh(x) - x.asinh()).abs() < 1e-12, "asinh {x}");
        }
    }

    #[test]
    fn black_terms_match_the_exact_formula() {
        for width in [0.004, 0.05, 0.4, 3.0] {
            for k in (-60..=60).map(|step| f64::from(step) * 0.1 * width) {
                let strike = 100.0 * k.exp();
                let terms = black_terms(100.0, strike, k, width);
                let exact = black::price(OptionType::out_of_the_money(100.0, strike), 100.0, strike, width);
                assert!((terms.time_value / exact - 1.0).abs() < 1e-5, "{k} {width}");
                assert!((terms.log_vega / (width * black::vega(100.0, strike, width)) - 1.0).abs() < 1e-9);
                assert!((terms.call_delta - black::normal_cdf(black::d1(100.0, strike, width))).abs() < 1e-8);
            }
        }
    }
}
