//! The public API of the libraries, checked in two ways that cover each other's gaps.
//!
//! cargo-semver-checks looks at every public item, but does not compare the types of arguments,
//! results or fields. The compiler does compare them, but only for the items that the release's
//! own tests, examples and benchmarks use.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::release::Checkout;
use crate::process::{Run, cargo};
use crate::scratch::{quoted, write_project};
use crate::workspace::{Package, Workspace, crate_name};

/// The Cargo features that their manifests declare to be no part of the stable API.
const UNSTABLE_FEATURES: [&str; 1] = ["fuzzing"];

/// The flags with which cargo-semver-checks itself runs rustdoc.
const RUSTDOC_FLAGS: &str = "-Z unstable-options --output-format=json --cap-lints=allow \
    --document-private-items --document-hidden-items";

pub(super) fn ensure_tool(workspace: &Workspace) -> Result<()> {
    let version = workspace.cargo("semver-checks --version").read();
    version
        .context("cargo-semver-checks is needed: `cargo install --locked cargo-semver-checks`")?;
    Ok(())
}

/// Runs cargo-semver-checks on each library of the release.
pub(super) fn compare(workspace: &Workspace, old: &Checkout) -> Result<()> {
    for library in old.libraries() {
        successor(workspace, library)?;
    }
    let before = describe(&old.workspace, old, &old.folder.join("api"))?;
    let after = describe(workspace, old, &workspace.target.join("compat/api"))?;
    let mut failed = Vec::new();
    for library in old.libraries() {
        println!("{}", library.name);
        let file = format!("{}.json", crate_name(&library.name));
        // The release type is fixed, so that a new version number cannot excuse a break.
        let mut command = workspace.cargo("semver-checks --release-type minor");
        command.arg("--baseline-rustdoc").arg(before.join(&file));
        command.arg("--current-rustdoc").arg(after.join(&file));
        if command.run().is_err() {
            failed.push(library.name.as_str());
        }
    }
    ensure!(failed.is_empty(), "cargo-semver-checks failed on {}", failed.join(", "));
    Ok(())
}

/// Has rustdoc describe the release's libraries as `workspace` has them, and returns the folder of
/// its JSON files.
///
/// cargo-semver-checks could do this, but would build the dependencies again for each library.
fn describe(workspace: &Workspace, old: &Checkout, target: &Path) -> Result<PathBuf> {
    let mut command = workspace.cargo("doc --lib --no-deps --target-dir");
    // Rustdoc's JSON is unstable, and this variable makes a stable toolchain write it.
    command.arg(target).env("RUSTC_BOOTSTRAP", "1").env("RUSTDOCFLAGS", RUSTDOC_FLAGS);
    for library in old.libraries() {
        command.args(["--package", &library.name]);
        for feature in stable_features(library) {
            command.arg(format!("--features={}/{feature}", library.name));
        }
    }
    command.run()?;
    Ok(target.join("doc"))
}

/// Type-checks the tests, examples and benchmarks of the release's libraries against today's.
pub(super) fn compile_old_code(workspace: &Workspace, old: &Checkout) -> Result<()> {
    let mut tables = dependency_table(workspace, old)?;
    let mut count = 0;
    for library in old.libraries() {
        for target in &library.targets {
            if matches!(target.kind.as_str(), "test" | "example" | "bench") {
                let name = format!("{}-{}", library.name, target.name);
                let (kind, path) = (&target.kind, quoted(&target.source));
                writeln!(tables, "\n[[{kind}]]\nname = \"{name}\"\npath = {path}")?;
                count += 1;
            }
        }
    }
    ensure!(count > 0, "the release has no tests to compile");
    let folder = old.folder.join("old-code");
    write_project(&folder, &tables, "lib.rs", "")?;
    fs::copy(workspace.root.join("Cargo.lock"), folder.join("Cargo.lock"))?;
    let mut check = cargo(&folder, "check --all-targets --keep-going --target-dir");
    let checked = check.arg(&workspace.target).run();
    checked.context("code that was written for the release no longer compiles")?;
    println!("{count} test suites, examples and benchmarks compile");
    Ok(())
}

/// One line of a manifest's `[dependencies]`. Its features are all those that any library asks for.
struct Entry<'a> {
    /// The `path` or `version` key, with its value.
    source: String,
    default_features: bool,
    features: BTreeSet<&'a str>,
}

impl Entry<'_> {
    fn new(source: String) -> Self {
        Self { source, default_features: false, features: BTreeSet::new() }
    }
}

/// All that the release's libraries depended on, with today's libraries in place of the old ones.
fn dependency_table(workspace: &Workspace, old: &Checkout) -> Result<String> {
    let by_path = |package: &Package| Entry::new(format!("path = {}", quoted(&package.folder)));
    let mut entries = BTreeMap::new();
    for library in old.libraries() {
        let mut entry = by_path(successor(workspace, library)?);
        entry.features.extend(stable_features(library));
        entries.insert(&library.name, entry);
    }
    for dependency in old.libraries().flat_map(|library| &library.dependencies) {
        let entry = entries.entry(&dependency.name).or_insert_with(|| {
            match old.workspace.package(&dependency.name) {
                // The unpublished helpers of the tests stay as they were at the release.
                Some(helper) => by_path(helper),
                None => Entry::new(format!("version = {}", json!(dependency.requirement))),
            }
        });
        entry.default_features |= dependency.uses_default_features;
        entry.features.extend(dependency.features.iter().map(String::as_str));
    }
    let mut table = String::from("[dependencies]\n");
    for (name, Entry { source, default_features, features }) in entries {
        let features =
            format!("default-features = {default_features}, features = {}", json!(features));
        writeln!(table, "{name} = {{ {source}, {features} }}")?;
    }
    Ok(table)
}

/// Today's version of a released library.
fn successor<'a>(workspace: &'a Workspace, library: &Package) -> Result<&'a Package> {
    let found = workspace.package(&library.name);
    found
        .filter(|package| package.is_published_library())
        .with_context(|| format!("{} is no longer a published library", library.name))
}

fn stable_features(library: &Package) -> impl Iterator<Item = &str> {
    let features = library.features.iter().map(String::as_str);
    features.filter(|feature| !UNSTABLE_FEATURES.contains(feature))
}
