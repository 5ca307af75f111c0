//! `kist completions`.

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;

use crate::terminal;

const EXAMPLES: &str = "\
Examples:
  kist completions bash > ~/.local/share/bash-completion/completions/kist
  kist completions zsh > ~/.zfunc/_kist
  kist completions fish > ~/.config/fish/completions/kist.fish";

/// Print a script that completes kist's commands and flags in a shell
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub(super) fn run(self) -> Result<()> {
        // The generator panics if its writer fails, as a closed pipe does.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut super::Command::command(), "kist", &mut script);
        Ok(terminal::print(String::from_utf8(script)?)?)
    }
}
