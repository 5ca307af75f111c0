//! `cargo xtask compat`: the working tree keeps what each release promised.
//!
//! Code and scripts that were written for a release must still work, which [`api`] and
//! [`command_line`] check. In the other direction, a released program must not harm a file that
//! uses a feature it has never heard of, which [`feature_flags`] checks, or one that today's program
//! has open, which [`sharing`] checks.
//!
//! Each release is unpacked and built in `target/compat/COMMIT`, which later runs reuse.

mod api;
mod command_line;
mod feature_flags;
mod release;
mod running;
mod sharing;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};

use self::release::{Checkout, Release};
use crate::process::Run;
use crate::workspace::Workspace;

/// Every release, oldest first. A new release adds a line.
const RELEASES: &[Release] =
    &[Release { format: 1, commit: "f1a313c4f0e85163f85da2059fe48de64cb1e63b" }];

#[derive(Args)]
pub(crate) struct Options {
    /// The checks to run [default: all].
    checks: Vec<Check>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Check {
    /// No library has lost a part of its public API, as cargo-semver-checks sees it.
    Semver,
    /// The release's own tests, examples and benchmarks compile against today's libraries.
    OldCode,
    /// Today's `kist` has every subcommand, flag and listed value that the release's had.
    CommandLine,
    /// The release's `kist` refuses a file with a feature flag, and leaves it untouched.
    FeatureFlags,
    /// The release's `kist` and today's open one file in every order, and do no harm.
    Sharing,
}

pub(crate) fn run(workspace: &Workspace, options: &Options) -> Result<()> {
    let checks = if options.checks.is_empty() { Check::value_variants() } else { &options.checks };
    if checks.contains(&Check::Semver) {
        api::ensure_tool(workspace)?;
    }
    // The checks are slow, so one run reports all that is wrong.
    let mut failures = Vec::new();
    for release in RELEASES {
        let old = release.check_out(workspace)?;
        for check in checks {
            let title = format!("{check:?} against {release}");
            println!("== {title}");
            let outcome = check.run(workspace, &old);
            failures.extend(outcome.err().map(|error| format!("{title}: {error:#}")));
        }
    }
    ensure!(failures.is_empty(), "not compatible:\n{}", failures.join("\n"));
    println!("== Passed: {checks:?}");
    Ok(())
}

impl Check {
    fn run(self, workspace: &Workspace, old: &Checkout) -> Result<()> {
        match self {
            Self::Semver => api::compare(workspace, old),
            Self::OldCode => api::compile_old_code(workspace, old),
            Self::CommandLine => command_line::compare(&build_kist(workspace)?, &old.build_kist()?),
            Self::FeatureFlags => feature_flags::check(workspace, &old.build_kist()?),
            Self::Sharing => sharing::check(&old.build_kist()?, &build_kist(workspace)?),
        }
    }
}

fn build_kist(workspace: &Workspace) -> Result<PathBuf> {
    workspace.cargo("build --package kist-cli").run()?;
    Ok(workspace.target.join("debug/kist"))
}
