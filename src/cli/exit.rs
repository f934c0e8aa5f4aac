//! How the program ends.

use std::{error::Error, fmt, io, panic, process::ExitCode};

use super::terminal::printable;

/// The exit codes as `--help` lists them.
pub(super) const CODES: &str = "\
Exit codes:
  0  done, or the reader of standard output went away
  1  any other failure, such as output that cannot be written
  2  a wrong command line or setting
  3  input that cannot be read as it is
  4  a broker that cannot be reached, or refuses
  5  output was written, but a surface is worse than fit --require allows";

/// A kind of failure that a script may want to tell from the rest.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Exit {
    Usage = 2,
    Input = 3,
    Broker = 4,
    BelowRequired = 5,
}

/// Gives an error its exit code, leaving its message as it is.
pub(super) trait OrExit<T> {
    fn or_exit(self, exit: Exit) -> anyhow::Result<T>;
}

impl<T, E: Into<anyhow::Error>> OrExit<T> for Result<T, E> {
    fn or_exit(self, exit: Exit) -> anyhow::Result<T> {
        self.map_err(|error| Coded { exit, error: error.into() }.into())
    }
}

#[derive(Debug)]
struct Coded {
    exit: Exit,
    error: anyhow::Error,
}

impl fmt::Display for Coded {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:#}", self.error)
    }
}

impl Error for Coded {}

/// The error without its exit code, so that its causes can be told apart again.
pub(super) fn uncoded(error: anyhow::Error) -> anyhow::Error {
    error.downcast::<Coded>().map_or_else(|plain| plain, |coded| uncoded(coded.error))
}

/// Prints the error, if there is one that anybody is left to care about.
pub(super) fn conclude(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    if is_closed_pipe(&error) {
        return ExitCode::SUCCESS;
    }
    super::terminal::note(format_args!("error: {}", printable(&format!("{error:#}"))));
    error.downcast_ref::<Coded>().map_or(ExitCode::FAILURE, |coded| ExitCode::from(coded.exit as u8))
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| {
        let kind = (cause.downcast_ref::<io::Error>().map(io::Error::kind))
            .or_else(|| cause.downcast_ref::<serde_json::Error>()?.io_error_kind());
        kind == Some(io::ErrorKind::BrokenPipe)
            || cause.downcast_ref::<Coded>().is_some_and(|coded| is_closed_pipe(&coded.error))
    })
}

/// Makes `println!` on a closed pipe end the program quietly, where it would panic, and keeps
/// quiet about a decoder's panic that becomes an error.
pub(super) fn hush_expected_panics() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |info| match info.payload_as_str() {
        Some(text) if text.starts_with("failed printing to stdout") && text.to_lowercase().contains("pipe") => {
            std::process::exit(0)
        }
        _ if crate::files::is_guarded() => {}
        _ => report(info),
    }));
}
