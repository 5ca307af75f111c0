//! A released commit, unpacked from git and built.

use std::fmt::{self, Display};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::process::Run;
use crate::workspace::{Package, Workspace};

pub(super) struct Release {
    /// The version of the file format that it writes.
    pub(super) format: u32,
    /// The full hash of its commit.
    pub(super) commit: &'static str,
}

/// The sources of a release on disk.
pub(super) struct Checkout {
    /// Holds the sources and everything that is built from them. Releases cannot share a target
    /// folder with the working tree: cargo would take their packages for the same ones.
    pub(super) folder: PathBuf,
    pub(super) workspace: Workspace,
}

impl Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.7} (format {})", self.commit, self.format)
    }
}

impl Release {
    /// Unpacks the release, unless an earlier run has.
    pub(super) fn check_out(&self, workspace: &Workspace) -> Result<Checkout> {
        let folder = workspace.target.join("compat").join(self.commit);
        let source = folder.join("source");
        if !source.exists() {
            self.ensure_in(&workspace.root)?;
            fs::create_dir_all(&folder)?;
            // The folder gets its name last, so an interrupted run leaves no partial sources there.
            let staging = tempfile::tempdir_in(&folder)?;
            let [archive, unpacked] =
                ["source.tar", "source"].map(|name| staging.path().join(name));
            git(&workspace.root)
                .args(["archive", "--prefix=source/", "--output"])
                .arg(&archive)
                .arg(self.commit)
                .run()?;
            Command::new("tar").arg("-xf").arg(&archive).current_dir(&staging).run()?;
            fs::rename(unpacked, &source)?;
        }
        Ok(Checkout { workspace: Workspace::load_from(&source)?, folder })
    }

    fn ensure_in(&self, repository: &Path) -> Result<()> {
        let mut probe = git(repository);
        probe.args(["cat-file", "-e", self.commit]).stderr(Stdio::null());
        ensure!(
            probe.status().context("cannot start `git`")?.success(),
            "this clone lacks the released commit {self}; \
             if it is shallow, run `git fetch --unshallow`"
        );
        Ok(())
    }
}

impl Checkout {
    /// The libraries that the release published.
    pub(super) fn libraries(&self) -> impl Iterator<Item = &Package> {
        self.workspace.packages.iter().filter(|package| package.is_published_library())
    }

    /// Builds the release's `kist` without optimization, since it only handles tiny files.
    pub(super) fn build_kist(&self) -> Result<PathBuf> {
        let target = self.folder.join("build");
        self.workspace
            .cargo("build --locked --package kist-cli --target-dir")
            .arg(&target)
            .env("CARGO_INCREMENTAL", "0")
            .env("CARGO_PROFILE_DEV_OPT_LEVEL", "0")
            .env("CARGO_PROFILE_DEV_DEBUG", "false")
            .run()?;
        Ok(target.join("debug/kist"))
    }
}

fn git(repository: &Path) -> Command {
    let mut command = Command::new("git");
    command.current_dir(repository);
    command
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compat::RELEASES;

    #[test]
    fn a_clone_without_the_commit_is_told_how_to_get_it() {
        let folder = tempfile::tempdir().unwrap();
        git(folder.path()).args(["init", "--quiet"]).run().unwrap();
        let (root, target) = (folder.path().to_owned(), folder.path().join("target"));
        let workspace = Workspace { root, target, packages: Vec::new() };
        assert_eq!(
            RELEASES[0].check_out(&workspace).err().unwrap().to_string(),
            "this clone lacks the released commit f1a313c (format 1); \
             if it is shallow, run `git fetch --unshallow`"
        );
    }
}
