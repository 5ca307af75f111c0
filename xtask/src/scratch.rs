//! Throwaway projects that use our crates from outside the workspace.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

/// Writes a project of one source file, `src/{file}`. `tables` ends its manifest.
pub(crate) fn write_project(folder: &Path, tables: &str, file: &str, source: &str) -> Result<()> {
    let name = folder.file_name().context("a project's folder needs a name")?.display();
    let manifest =
        format!("[workspace]\n\n[package]\nname = \"{name}\"\nedition = \"2024\"\n\n{tables}");
    fs::create_dir_all(folder.join("src"))
        .and_then(|()| fs::write(folder.join("Cargo.toml"), manifest))
        .and_then(|()| fs::write(folder.join("src").join(file), source))
        .with_context(|| format!("cannot write a project to {}", folder.display()))
}

/// `path` as a string of TOML, whose escapes are those of JSON.
pub(crate) fn quoted(path: &Path) -> String {
    serde_json::Value::from(path.to_string_lossy()).to_string()
}

/// Removes `folder` with all that is in it, if it exists.
pub(crate) fn remove(folder: &Path) -> Result<()> {
    if folder.exists() {
        fs::remove_dir_all(folder)
            .with_context(|| format!("cannot remove {}", folder.display()))?;
    }
    Ok(())
}
