//! One cell at a time: numbers, dates, names and contract symbols as people write them.

mod instrument;
mod number;
mod stamp;

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

pub(super) use instrument::{Instrument, coin_future};
pub(super) use number::{DecimalMark, Hint, hint, is_sentinel, number, plain_number};
pub(super) use stamp::{DateOrder, Reading, Stamp, time_of_day};

use crate::market::{ExerciseStyle, InvalidSymbol, OptionType, Symbol, UnderlyingKind};

/// `text` without padding, with full-width letters narrowed, and without the `="..."` or leading
/// apostrophe that keeps a spreadsheet from interpreting it.
pub(super) fn tidy(text: &str) -> Cow<'_, str> {
    let is_plain = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_alphanumeric);
    if is_plain(text.as_bytes().first()) && is_plain(text.as_bytes().last()) && text.is_ascii() {
        return text.into();
    }
    let text = text.trim_matches(|letter: char| letter.is_whitespace() || matches!(letter, '\0' | '\u{feff}'));
    let quoted = text.strip_prefix('=').unwrap_or(text).strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let text = quoted.map(str::trim).or(text.strip_prefix('\'')).unwrap_or(text);
    if text.is_ascii() {
        return text.into();
    }
    let narrowed = |letter: char| match letter {
        '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(letter) - 0xfee0) as u8),
        '\u{2212}' | '\u{2010}'..='\u{2014}' => '-',
        _ => letter,
    };
    text.chars().map(narrowed).collect()
}

/// Whether tidied text stands for no value.
pub(super) fn is_missing(text: &str) -> bool {
    const WORDS: [&str; 16] = [
        "", "-", "--", "---", ".", "n/a", "na", "n.a.", "#n/a", "#n/a n/a", "nan", "nat", "null", "none", "<na>", "\\n",
    ];
    matches!(text.as_bytes().first(), None | Some(b'-' | b'.' | b'n' | b'N' | b'#' | b'<' | b'\\'))
        && WORDS.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// A ticker or root in one spelling: capitals, accents composed, and neither the mark that vendors
/// put before an index nor a final point.
pub(super) fn name(text: &str) -> Result<Symbol, InvalidSymbol> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit());
    if let Some(name) = Symbol::plain(text.as_bytes()).filter(|_| is_plain) {
        return Ok(name);
    }
    let text = text.trim().trim_start_matches(['^', '$']).trim_end_matches('.');
    if text.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_lowercase()) {
        Symbol::new(text)
    } else {
        Symbol::new(&text.to_uppercase().nfc().collect::<String>())
    }
}

pub(super) fn option_type(text: &str) -> Option<OptionType> {
    (is_one_of(text, &["c", "call", "calls", "ce"]).then_some(OptionType::Call))
        .or_else(|| is_one_of(text, &["p", "put", "puts", "pe"]).then_some(OptionType::Put))
}

/// Whether a type is written as India's exchanges do, whose `E` stands for European.
pub(super) fn is_indian_type(text: &str) -> bool {
    is_one_of(text, &["ce", "pe"])
}

/// Whether a word in the place of an option's type, or of an instrument's, stands for a future.
pub(super) fn is_future(text: &str) -> bool {
    is_one_of(text, &["f", "ff", "xx", "fut", "future", "futures", "idf", "stf", "futidx", "futstk"])
}

pub(super) fn exercise_style(text: &str) -> Option<ExerciseStyle> {
    (is_one_of(text, &["european", "e", "eu", "euro"]).then_some(ExerciseStyle::European))
        .or_else(|| is_one_of(text, &["american", "a", "amer"]).then_some(ExerciseStyle::American))
}

pub(super) fn underlying_kind(text: &str) -> Option<UnderlyingKind> {
    let kinds: [(_, &[&str]); 4] = [
        (UnderlyingKind::Share, &["share", "shares", "stock", "equity", "etf", "fund"]),
        (UnderlyingKind::Index, &["index"]),
        (UnderlyingKind::Future, &["future", "futures"]),
        (UnderlyingKind::Coin, &["coin", "crypto"]),
    ];
    kinds.into_iter().find(|(_, words)| is_one_of(text, words)).map(|(kind, _)| kind)
}

fn is_one_of(text: &str, words: &[&str]) -> bool {
    let text = text.strip_suffix('.').unwrap_or(text);
    words.iter().any(|word| word.eq_ignore_ascii_case(text))
}
