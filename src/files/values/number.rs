//! Numbers with either decimal mark, thousands separators and currency signs.

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(in crate::files) enum DecimalMark {
    #[default]
    Point,
    Comma,
}

/// What one number says about its file's decimal mark.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::files) enum Hint {
    Nothing,
    Only(DecimalMark),
    /// It reads differently under each, as `1,234` does.
    Either,
}

pub(in crate::files) fn hint(text: &str) -> Hint {
    match (number(text, DecimalMark::Point), number(text, DecimalMark::Comma)) {
        (Some(_), None) => Hint::Only(DecimalMark::Point),
        (None, Some(_)) => Hint::Only(DecimalMark::Comma),
        (Some(point), Some(comma)) if point.total_cmp(&comma).is_ne() => Hint::Either,
        _ => Hint::Nothing,
    }
}

/// The value of `text`; a percent sign divides it by 100. Groups must be whole, so that `12,5`
/// is never 125.
pub(in crate::files) fn number(text: &str, mark: DecimalMark) -> Option<f64> {
    if mark == DecimalMark::Point
        && let Ok(value) = text.parse()
    {
        return Some(value);
    }
    let (text, percent) = text.strip_suffix('%').map_or((text, false), |rest| (rest, true));
    let (sign, text) = text.strip_prefix('-').map_or(("", text), |rest| ("-", rest));
    let text = without_currency(text);
    let (decimal, grouping) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = text.split_once(decimal).map_or((text, None), |(whole, rest)| (whole, Some(rest)));
    let groups: Vec<_> = whole.split([grouping, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}']).collect();
    if let [first, middle @ .., last] = &groups[..] {
        let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
        // India groups by two above the thousands.
        let sized = (1..=3).contains(&first.len()) && middle.iter().all(|group| matches!(group.len(), 2 | 3));
        if !sized || last.len() != 3 || first.starts_with('0') || !groups.iter().copied().all(digits) {
            return None;
        }
    }
    let fraction = fraction.map(|digits| format!(".{digits}")).unwrap_or_default();
    let value: f64 = format!("{sign}{}{fraction}", groups.concat()).parse().ok()?;
    Some(if percent { value / 100.0 } else { value })
}

/// The value of up to fifteen digits with at most a point among them, as most numbers are.
#[inline]
pub(in crate::files) fn plain_number(text: &str) -> Option<f64> {
    const TENS: [f64; 16] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
    if !(1..TENS.len()).contains(&text.len()) || text == "." {
        return None;
    }
    let (mut digits, mut decimals) = (0_i64, None);
    for (after, &byte) in (0..text.len()).rev().zip(text.as_bytes()) {
        match byte {
            b'0'..=b'9' => digits = 10 * digits + i64::from(byte - b'0'),
            b'.' if decimals.is_none() => decimals = Some(after),
            _ => return None,
        }
    }
    // Both are exact, so their quotient is rounded just as the decimal would be.
    Some(digits as f64 / TENS[decimals.unwrap_or(0)])
}

fn without_currency(text: &str) -> &str {
    const CODES: [&str; 12] = ["USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "HKD", "INR", "TWD", "KRW", "CNY"];
    let text = text.trim().trim_matches(['$', '€', '£', '¥', '₹']);
    CODES.iter().find_map(|code| text.strip_suffix(code).or(text.strip_prefix(code))).unwrap_or(text).trim()
}

/// Whether `value` is one that vendors write for "none". The slack allows for single precision.
pub(in crate::files) fn is_sentinel(value: f64) -> bool {
    const SENTINELS: [f64; 7] = [-99.0, -99.99, -999.0, -999.99, -9999.0, -9999.99, -99999.0];
    // Fixed-point feeds write the largest integer.
    value == i64::MAX as f64
        || value == u64::MAX as f64
        || value < 0.0 && SENTINELS.iter().any(|sentinel| (value - sentinel).abs() < 1e-3)
}

#[cfg(test)]
mod tests {
    use super::{DecimalMark::*, *};

    #[test]
    fn reads_numbers_as_each_country_writes_them() {
        for text in ["1234.5", "1,234.5", "1'234.50", "$1,234.50", "1234.5 USD", "1.2345E3"] {
            assert_eq!(number(text, Point), Some(1234.5), "{text}");
        }
        for text in ["1234,5", "1.234,5", "1\u{a0}234,50 €", "1,2345e3"] {
            assert_eq!(number(text, Comma), Some(1234.5), "{text}");
        }
        assert_eq!(number("1,23,456", Point), Some(123_456.0));
        assert_eq!(number("-12,5 %", Comma), Some(-0.125));
    }

    #[test]
    fn a_number_in_the_other_convention_is_refused_not_misread() {
        assert_eq!([number("12,5", Point), number("0,125", Point), number("12.5", Comma)], [None; 3]);
        assert_eq!([hint("1,234"), hint("1.234"), hint("1234")], [Hint::Either, Hint::Either, Hint::Nothing]);
        assert_eq!(hint("0,125"), Hint::Only(Comma));
    }

    #[test]
    fn the_quick_way_gives_the_same_bits_or_declines() {
        let texts = (0..20_000_u64).map(|n| format!("{}.{}", n * n * 7 % 1_000_003, n % 9_973));
        for text in texts.chain(["7", "7.", ".5", "999999999999999", "0.0000000000001"].map(String::from)) {
            assert_eq!(plain_number(&text), text.parse().ok(), "{text}");
        }
        assert!(
            ["", ".", "1.2.3", "-1", " 1", "1e3", "1,5", "9007199254740993"]
                .iter()
                .all(|text| plain_number(text).is_none())
        );
    }
}
