//! `rectivol completions`.

use std::io::Write;

use clap::CommandFactory;

/// Print a shell's completion script
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  rectivol completions bash > ~/.local/share/bash-completion/completions/rectivol
  rectivol completions zsh > ~/.zfunc/_rectivol")]
pub(super) struct Args {
    /// The shell to complete for
    shell: clap_complete::Shell,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    // The generator panics on a failed write, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut super::Command::command(), "rectivol", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}
