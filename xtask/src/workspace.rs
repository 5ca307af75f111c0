//! The workspace's packages, as `cargo metadata` describes them.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::process::{Run, cargo};

/// What the manifest of a published crate must state.
const RELEASE_FIELDS: [&str; 6] =
    ["description", "license", "rust_version", "readme", "keywords", "categories"];

pub(crate) struct Workspace {
    pub(crate) root: PathBuf,
    /// Where cargo puts what it builds.
    pub(crate) target: PathBuf,
    pub(crate) packages: Vec<Package>,
}

pub(crate) struct Package {
    pub(crate) name: String,
    pub(crate) version: String,
    pub(crate) folder: PathBuf,
    pub(crate) is_published: bool,
    /// The fields of [`RELEASE_FIELDS`] that its manifest leaves out.
    pub(crate) missing_fields: Vec<&'static str>,
    pub(crate) dependencies: Vec<Dependency>,
    /// The names of its Cargo features.
    pub(crate) features: Vec<String>,
    pub(crate) targets: Vec<Target>,
    /// The `[package.metadata]` table of its manifest, or null.
    pub(crate) metadata: Value,
}

/// One thing that a package builds.
pub(crate) struct Target {
    pub(crate) name: String,
    /// The name of its table in a manifest, such as `lib` or `test`.
    pub(crate) kind: String,
    /// Its root source file.
    pub(crate) source: PathBuf,
}

#[derive(Default)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent keys of a manifest")]
pub(crate) struct Dependency {
    pub(crate) name: String,
    pub(crate) requirement: String,
    pub(crate) features: Vec<String>,
    pub(crate) uses_default_features: bool,
    /// Whether it is named by path, and not left to a registry.
    pub(crate) is_local: bool,
    pub(crate) is_for_tests: bool,
    /// Whether only a feature turns it on.
    pub(crate) is_optional: bool,
}

impl Workspace {
    pub(crate) fn load() -> Result<Self> {
        Self::load_from(Path::new(env!("CARGO_MANIFEST_DIR")))
    }

    /// The workspace that `folder` is in.
    pub(crate) fn load_from(folder: &Path) -> Result<Self> {
        let text = cargo(folder, "metadata --format-version 1 --no-deps").read()?;
        Self::parse(&serde_json::from_str(&text)?).context("`cargo metadata` lacks a field")
    }

    fn parse(metadata: &Value) -> Option<Self> {
        let packages = metadata["packages"].as_array()?.iter().map(Package::parse);
        Some(Self {
            root: metadata["workspace_root"].as_str()?.into(),
            target: metadata["target_directory"].as_str()?.into(),
            packages: packages.collect::<Option<_>>()?,
        })
    }

    pub(crate) fn package(&self, name: &str) -> Option<&Package> {
        self.packages.iter().find(|package| package.name == name)
    }

    /// The target triple of this machine.
    pub(crate) fn host(&self) -> Result<String> {
        let version = self.cargo("--version --verbose").read()?;
        let host = version.lines().find_map(|line| line.strip_prefix("host: "));
        host.map(String::from).context("cargo does not name its host")
    }

    /// Cargo at the root, with `arguments` split at spaces.
    pub(crate) fn cargo(&self, arguments: &str) -> Command {
        cargo(&self.root, arguments)
    }
}

impl Package {
    pub(crate) fn is_published_library(&self) -> bool {
        let is_library = self.targets.iter().any(|target| target.kind == "lib");
        self.is_published && (is_library || self.is_proc_macro())
    }

    pub(crate) fn is_proc_macro(&self) -> bool {
        self.targets.iter().any(|target| target.kind == "proc-macro")
    }

    fn parse(package: &Value) -> Option<Self> {
        let dependencies = package["dependencies"].as_array()?.iter().map(Dependency::parse);
        let targets = package["targets"].as_array()?.iter().map(Target::parse);
        let is_empty = |value: &Value| value.as_array().is_some_and(Vec::is_empty);
        let is_missing = |field: &&str| package[field].is_null() || is_empty(&package[field]);
        Some(Self {
            name: package["name"].as_str()?.into(),
            version: package["version"].as_str()?.into(),
            folder: Path::new(package["manifest_path"].as_str()?).parent()?.into(),
            // `publish = false` appears as an empty list of registries.
            is_published: !is_empty(&package["publish"]),
            missing_fields: RELEASE_FIELDS.into_iter().filter(is_missing).collect(),
            dependencies: dependencies.collect::<Option<_>>()?,
            features: package["features"].as_object()?.keys().cloned().collect(),
            targets: targets.collect::<Option<_>>()?,
            metadata: package["metadata"].clone(),
        })
    }

    /// What it needs to be built, optional or not.
    pub(crate) fn needs(&self) -> impl Iterator<Item = &Dependency> {
        self.dependencies.iter().filter(|dependency| !dependency.is_for_tests)
    }
}

impl Target {
    fn parse(target: &Value) -> Option<Self> {
        Some(Self {
            name: target["name"].as_str()?.into(),
            kind: target["kind"][0].as_str()?.into(),
            source: target["src_path"].as_str()?.into(),
        })
    }
}

impl Dependency {
    fn parse(dependency: &Value) -> Option<Self> {
        Some(Self {
            name: dependency["name"].as_str()?.into(),
            requirement: dependency["req"].as_str()?.into(),
            features: serde_json::from_value(dependency["features"].clone()).ok()?,
            uses_default_features: dependency["uses_default_features"].as_bool()?,
            is_local: dependency["path"].is_string(),
            is_for_tests: dependency["kind"] == "dev",
            is_optional: dependency["optional"].as_bool()?,
        })
    }
}

/// The name that Rust code knows the library of `package` by.
pub(crate) fn crate_name(package: &str) -> String {
    package.replace('-', "_")
}
