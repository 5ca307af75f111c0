//! The project's own tasks: `cargo xtask --help`.

use std::process::Command;

use anyhow::{Result, ensure};
use clap::Parser;

#[derive(Parser)]
enum Task {
    /// Runs every check that a change must pass.
    Ci,
}

fn main() -> Result<()> {
    let Task::Ci = Task::parse();
    for step in [
        "fmt --all --check",
        "check --workspace",
        "clippy --workspace --all-targets -- -D warnings",
        "test --workspace",
    ] {
        ensure!(Command::new("cargo").args(step.split(' ')).status()?.success(), "cargo {step}");
    }
    Ok(())
}
