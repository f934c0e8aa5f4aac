//! What is shown to a person: notes, counts and progress, all on standard error.

use std::{borrow::Cow, fmt::Display, io::Write, time::Duration};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub(super) use crate::files::count;

/// Prints a line on standard error. Work goes on if nobody reads it.
pub(super) fn note(line: impl Display) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

/// A bar that is drawn on a terminal only, and clears itself when dropped.
pub(super) fn progress(len: u64, label: &'static str) -> ProgressBar {
    styled(ProgressBar::new(len), "{prefix} {bar:32} {human_pos}/{human_len}, {eta} left {msg}", label)
}

/// As [`progress`], for work of unknown length.
pub(super) fn spinner(label: &'static str) -> ProgressBar {
    let bar = styled(ProgressBar::no_length(), "{prefix} {spinner} {human_pos} {msg}", label);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(120));
    }
    bar
}

fn styled(bar: ProgressBar, template: &str, label: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_prefix(label).with_finish(ProgressFinish::AndClear)
}

/// `text` with whatever a terminal would act on spelled out. Line ends stay.
pub(super) fn printable(text: &str) -> Cow<'_, str> {
    let acts = |letter: char| {
        (letter.is_control() && letter != '\n') || matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(acts) {
        return text.into();
    }
    text.chars().map(|letter| if acts(letter) { letter.escape_default().to_string() } else { letter.into() }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_direction_marks_are_spelled_out() {
        assert_eq!(printable("A\u{1b}[2J\u{202e}é\n"), "A\\u{1b}[2J\\u{202e}é\n");
    }
}
