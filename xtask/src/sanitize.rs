//! `cargo xtask sanitize`: the tests of the pager's `unsafe` and lock-free code under sanitizers.
//!
//! The thread sanitizer must see the atomics inside the standard library, so that is built from its
//! source, the `rust-src` component. Both that and the sanitizers are unstable options, which
//! `RUSTC_BOOTSTRAP` unlocks on the project's own compiler.

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};

use crate::process::Run;
use crate::workspace::Workspace;

/// The tests that share frames, patches, mappings or shortcuts between threads or versions. Those
/// that fork are left out, since the sanitizers do not support that in a process with threads.
const TESTS: &str = "frames:: memory:: stored:: commit:: api::pager:: threads:: bounds:: patches::";

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Sanitizer {
    Thread,
    Address,
}

#[derive(Args)]
pub(crate) struct Options {
    /// The sanitizers to run.
    #[arg(default_values = ["thread", "address"])]
    sanitizers: Vec<Sanitizer>,
}

pub(crate) fn run(workspace: &Workspace, options: &Options) -> Result<()> {
    let host = workspace.host()?;
    for sanitizer in &options.sanitizers {
        let name = format!("{sanitizer:?}").to_lowercase();
        let tests = format!("--package kist-pager --lib --test pager --no-fail-fast -- {TESTS}");
        workspace
            .cargo(&format!("test -Zbuild-std --target {host} {tests}"))
            .env("CARGO_TARGET_DIR", workspace.target.join("sanitize").join(&name))
            .env("RUSTC_BOOTSTRAP", "1")
            .env("RUSTFLAGS", format!("-Zsanitizer={name}"))
            .run()
            .with_context(|| format!("under the {name} sanitizer, which needs `rust-src`"))?;
    }
    Ok(())
}
