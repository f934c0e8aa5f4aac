//! Dates in the rows above a table, wherever in them they stand and however they are written.

use anyhow::bail;

use super::header::shortened;
use crate::files::values::{self, DateOrder, Reading, Stamp};

/// The most words in a date and time, as in `Tuesday, March 4, 2025 at 10:15 AM EST`.
const MAX_WORDS: usize = 9;
/// The words before a date that may say what it is, and the most words of a row that are looked at.
const LABEL_WORDS: usize = 3;
const ROW_WORDS: usize = 100;

/// What the words before a date say that it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Meaning {
    QuoteDate,
    Expiration,
    /// Nothing is said, or only when the file was made.
    Unsaid,
    /// A date of something else.
    Other,
}

#[derive(Debug)]
pub(super) struct TitleDate {
    meaning: Meaning,
    reading: Reading,
    text: String,
    /// A time zone after it that could be one of several.
    unknown_zone: Option<String>,
}

pub(super) fn dates(titles: &[Vec<String>]) -> Vec<TitleDate> {
    let mut dates = Vec::new();
    for row in titles {
        // A comma in a date may have split it over two cells.
        let row = row.join(" ").replace(['(', ')', '[', ']', ',', '=', '|', '"'], " ");
        let words: Vec<_> = row.split_whitespace().flat_map(without_label).take(ROW_WORDS).collect();
        let (mut start, mut label_start) = (0, 0);
        while start < words.len() {
            let Some((end, mut reading)) = longest(&words, start, date) else {
                start += 1;
                continue;
            };
            let mut zone_at = end;
            if reading.day_first.or(reading.month_first).is_some_and(|stamp| stamp.time.is_none())
                && let Some((end, (time, offset))) =
                    (0..words.len()).find_map(|at| longest(&words, at, values::time_of_day))
            {
                let timed = |stamp: Option<Stamp>| stamp.map(|stamp| Stamp { time: Some(time), offset, ..stamp });
                (reading, zone_at) =
                    (Reading { day_first: timed(reading.day_first), month_first: timed(reading.month_first) }, end);
            }
            let is_timed = reading.day_first.or(reading.month_first).is_some_and(|stamp| stamp.time.is_some());
            let label = words[label_start..start].iter().rev().filter(|word| is_label(word));
            dates.push(TitleDate {
                meaning: meaning(&label.take(LABEL_WORDS).map(|word| word.to_lowercase()).collect::<Vec<_>>()),
                reading,
                text: words[start..end].join(" "),
                unknown_zone: words.get(zone_at).filter(|word| is_timed && is_zone(word)).map(|word| word.to_string()),
            });
            (start, label_start) = (end, end);
        }
    }
    dates
}

/// The date of this meaning, if the titles give just one.
pub(super) fn only(dates: &[TitleDate], meaning: Meaning, order: Option<DateOrder>) -> anyhow::Result<Option<Stamp>> {
    let mut found: Option<Stamp> = None;
    for date in dates.iter().filter(|date| date.meaning == meaning) {
        let text = shortened(&date.text);
        let Some(stamp) = date.reading.under(order).or(date.reading.day_first.xor(date.reading.month_first)) else {
            bail!("its title has {text:?}; say --date-order day-first or --date-order month-first");
        };
        if let Some(zone) = date.unknown_zone.as_ref().filter(|_| meaning != Meaning::Expiration) {
            bail!("its title has {text:?} in the zone {zone}, which is not known; write an offset such as -06:00");
        }
        match found {
            Some(first) if first.date != stamp.date => return Ok(None),
            Some(first) if first.time.is_some() => {}
            _ => found = Some(stamp),
        }
    }
    Ok(found)
}

/// Splits `Date:2025-03-04` after its label.
fn without_label(word: &str) -> impl Iterator<Item = &str> {
    let split = word.split_once(':').filter(|(label, _)| label.chars().all(char::is_alphabetic));
    let (label, rest) = split.unwrap_or((word, ""));
    [label, rest].into_iter().filter(|part| !part.is_empty())
}

/// The end and the value of the longest run of words from `start` that can be read.
fn longest<T>(words: &[&str], start: usize, read: impl Fn(&str) -> Option<T>) -> Option<(usize, T)> {
    let mut ends = (start + 1..=words.len().min(start + MAX_WORDS)).rev();
    ends.find_map(|end| Some((end, read(words[start..end].join(" ").trim_end_matches(['.', ';']))?)))
}

fn date(text: &str) -> Option<Reading> {
    // A bare number is a price or a volume, unless it has the eight digits of a day. Three are no date either.
    let is_numbers = text.split(' ').all(|word| word.parse::<f64>().is_ok());
    let is_packed = text.len() == 8 && text.bytes().all(|byte| byte.is_ascii_digit());
    // Nor does a date run on from a price, or from a dash.
    let has_price =
        text.split(' ').any(|word| word.contains('.') && word.parse::<f64>().is_ok() && !word.ends_with('.'));
    let is_whole = text.starts_with(char::is_alphanumeric) && !text.contains(['$', '%', '*']) && !has_price;
    Some(Reading::of(text)).filter(|reading| *reading != Reading::default() && is_whole && (is_packed || !is_numbers))
}

/// Whether a word is neither a number nor a part of a time, and may say what a date is.
fn is_label(word: &str) -> bool {
    let is_zone = word.len() <= 4 && word.ends_with(['T', 'M']) && !word.contains(char::is_lowercase);
    !is_zone
        && !word.contains(|letter: char| letter.is_ascii_digit())
        && (word.len() > 2 || word.eq_ignore_ascii_case("of"))
}

/// From the words before a date, the nearest first.
fn meaning(label: &[String]) -> Meaning {
    let says = |starts: &[&str]| label.iter().take(2).any(|word| starts.iter().any(|start| word.starts_with(start)));
    let is_as_of = matches!(label, [of, ..] if of == "of" || of == "asof" || of == "as_of");
    if is_as_of {
        Meaning::QuoteDate
    } else if says(&["expir", "exp.", "exp_", "matur", "verfall"]) || label.iter().take(2).any(|word| word == "exp") {
        Meaning::Expiration
    } else if says(&["earning", "dividend", "ex-", "next", "prev", "prior"]) {
        Meaning::Other
    } else if says(&["download", "generat", "print", "export", "creat", "saved", "run"]) {
        Meaning::Unsaid
    } else if says(&[
        "date", "quote", "trade", "trading", "clos", "asof", "as_of", "updated", "snapshot", "time", "datum",
    ]) {
        Meaning::QuoteDate
    } else {
        Meaning::Unsaid
    }
}

/// `IST` is not among them: it is India's, whose exchanges keep that time anyway.
fn is_zone(word: &str) -> bool {
    ["CT", "CST", "MT", "PT", "BST", "AEST", "AEDT"].contains(&word.trim_end_matches('.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(title: &str, meaning: Meaning) -> anyhow::Result<String> {
        let stamp = only(&dates(&[title.split(',').map(String::from).collect()]), meaning, None)?;
        Ok(stamp.map(|stamp| format!("{} {}", stamp.date, stamp.time.unwrap_or_default())).unwrap_or_default())
    }

    #[test]
    fn a_quote_date_is_found_among_other_words_and_numbers() {
        let timed = "Date: March 14, 2025 at 10:15 AM EDT,Bid: 499.9,Size: 1*4|As of 10:15 AM ET 03/14/2025|\
            Quote time:2025-03-14T10:15:00|Last 12.50 (as of Friday, 14 March 2025 10:15)";
        for title in timed.split('|') {
            assert_eq!(found(title, Meaning::QuoteDate).unwrap(), "2025-03-14 10:15:00", "{title}");
        }
        let dated = "Trade Date,20250314|Closing prices 14.03.2025.|Expiry 17 Apr 2025, as of 14-Mar-25, 45000 lots";
        for title in dated.split('|') {
            assert_eq!(found(title, Meaning::QuoteDate).unwrap(), "2025-03-14 00:00:00", "{title}");
        }
        assert_eq!(found("ACME options, Mar 14th, 2025", Meaning::Unsaid).unwrap(), "2025-03-14 00:00:00");
    }

    #[test]
    fn an_expiry_is_not_a_quote_date_and_doubt_is_an_error() {
        let title = "ACME, Expiration date: 2025-04-17, Volume 45000";
        assert_eq!(found(title, Meaning::Expiration).unwrap(), "2025-04-17 00:00:00");
        assert_eq!(found(title, Meaning::QuoteDate).unwrap() + &found(title, Meaning::Unsaid).unwrap(), "");
        assert!(found("Date: 03/04/2025", Meaning::QuoteDate).is_err());
        assert!(found("Date: 2025-03-04 9:15 AM CST", Meaning::QuoteDate).is_err());
    }
}
