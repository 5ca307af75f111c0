//! `cargo xtask spec`: the generated parts of `docs/format`.
//!
//! The unit tests in the crates' `format_doc` modules make them.

use anyhow::{Result, ensure};
use clap::Args;

use crate::process::Run;
use crate::workspace::Workspace;

#[derive(Args)]
pub(crate) struct Options {
    /// Writes nothing, and fails if a page is stale. `cargo test --workspace` does that too.
    #[arg(long)]
    check: bool,
}

pub(crate) fn run(workspace: &Workspace, options: &Options) -> Result<()> {
    let mut tests = workspace.cargo("test --workspace --lib --no-fail-fast -- format_doc::");
    if options.check {
        tests.env_remove(kist_spec::WRITE);
    } else {
        tests.env(kist_spec::WRITE, "1");
    }
    let mut pages = 0;
    tests.read_lines(|line| {
        pages += usize::from(line.starts_with("test ") && line.ends_with(" ... ok"));
        if line.ends_with("FAILED") || line.contains("docs/format") || line.contains("panicked") {
            println!("{line}");
        }
    })?;
    ensure!(pages > 0, "no test makes a page");
    println!("{pages} pages are up to date");
    Ok(())
}
