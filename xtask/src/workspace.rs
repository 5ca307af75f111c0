//! The workspace's packages, as `cargo metadata` describes them.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::process::{Run, cargo};

pub(crate) struct Workspace {
    pub(crate) root: PathBuf,
    /// Where cargo puts what it builds.
    pub(crate) target: PathBuf,
    pub(crate) packages: Vec<Package>,
}

pub(crate) struct Package {
    pub(crate) name: String,
    pub(crate) folder: PathBuf,
    pub(crate) is_published: bool,
    /// What it needs to be built, optional or not. Dependencies of its tests are left out.
    pub(crate) dependencies: Vec<Dependency>,
}

pub(crate) struct Dependency {
    pub(crate) name: String,
    /// Whether it is named by path, and not left to a registry.
    pub(crate) is_local: bool,
}

impl Workspace {
    pub(crate) fn load() -> Result<Self> {
        let here = Path::new(env!("CARGO_MANIFEST_DIR"));
        let text = cargo(here, "metadata --format-version 1 --no-deps").read()?;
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

    /// Cargo at the root, with `arguments` split at spaces.
    pub(crate) fn cargo(&self, arguments: &str) -> Command {
        cargo(&self.root, arguments)
    }
}

impl Package {
    fn parse(package: &Value) -> Option<Self> {
        let dependencies = package["dependencies"].as_array()?.iter();
        let dependencies = dependencies.filter(|found| found["kind"] != "dev").map(|found| {
            let name = found["name"].as_str()?.into();
            Some(Dependency { name, is_local: found["path"].is_string() })
        });
        Some(Self {
            name: package["name"].as_str()?.into(),
            folder: Path::new(package["manifest_path"].as_str()?).parent()?.into(),
            // `publish = false` appears as an empty list of registries.
            is_published: !package["publish"].as_array().is_some_and(Vec::is_empty),
            dependencies: dependencies.collect::<Option<_>>()?,
        })
    }

    /// The name that Rust code knows its library by.
    pub(crate) fn crate_name(&self) -> String {
        self.name.replace('-', "_")
    }
}
