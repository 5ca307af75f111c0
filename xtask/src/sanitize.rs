//! `cargo xtask sanitize`: the tests of the pager's `unsafe` and lock-free code under sanitizers.
//!
//! The thread sanitizer must see the atomics inside the standard library, so that is built from its
//! source, the `rust-src` component. Both that and the sanitizers are unstable options, which
//! `RUSTC_BOOTSTRAP` unlocks on the project's own compiler.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use serde_json::Value;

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
    let (host, folder) = (workspace.host()?, workspace.target.join("sanitize"));
    let triomphe = triomphe_without_fence(workspace, &host, &folder)?;
    for sanitizer in &options.sanitizers {
        let name = format!("{sanitizer:?}").to_lowercase();
        let tests = format!("--package kist-pager --lib --test pager --no-fail-fast -- {TESTS}");
        workspace
            .cargo("--config")
            .arg(format!("paths = ['{}']", triomphe.display()))
            .args(format!("test -Zbuild-std --target {host} {tests}").split(' '))
            .env("CARGO_TARGET_DIR", folder.join(&name))
            .env("RUSTC_BOOTSTRAP", "1")
            .env("RUSTFLAGS", format!("-Zsanitizer={name}"))
            .run()
            .with_context(|| format!("under the {name} sanitizer, which needs `rust-src`"))?;
    }
    Ok(())
}

/// Copies the source of `triomphe` into `folder`, with a load in place of the fence before a free.
///
/// The thread sanitizer does not understand fences, and would report every such free as a race.
/// Suppressing those reports would also hide the real races in whatever an `Arc` drops.
fn triomphe_without_fence(workspace: &Workspace, host: &str, folder: &Path) -> Result<PathBuf> {
    const FENCE: &str = "atomic::fence(Acquire);";
    let query = format!("metadata --format-version 1 --filter-platform {host}");
    let metadata: Value = serde_json::from_str(&workspace.cargo(&query).read()?)?;
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    let source = packages
        .find(|package| package["name"] == "triomphe")
        .and_then(|package| Path::new(package["manifest_path"].as_str()?).parent())
        .context("`cargo metadata` does not list `triomphe`")?;

    let copy = folder.join(source.file_name().context("a package's folder has a name")?);
    fs::create_dir_all(folder)?;
    Command::new("cp").arg("-R").args([source, folder]).run()?;
    let arc = fs::read_to_string(source.join("src/arc.rs"))?;
    ensure!(arc.matches(FENCE).count() == 1, "`triomphe` no longer has exactly one `{FENCE}`");
    fs::write(copy.join("src/arc.rs"), arc.replace(FENCE, "self.inner().count.load(Acquire);"))?;
    // A package that lies in the workspace's folder has to say that it is no member.
    let manifest = fs::read_to_string(source.join("Cargo.toml"))?;
    fs::write(copy.join("Cargo.toml"), manifest + "\n[workspace]\n")?;
    Ok(copy)
}
