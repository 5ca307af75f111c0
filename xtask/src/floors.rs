//! The floors inside one crate: a module imports only from its own floor and those below it.
//!
//! A floor is a top-level module of `lib.rs`. A crate lists its floors in its manifest, from the
//! bottom up:
//!
//! ```toml
//! [package.metadata.kist]
//! floors = ["model", "store", "api"]
//! ```
//!
//! Code in `store` may then name `crate::model::Name`, but not `crate::api::Database`. Nor may it
//! name `crate::Name`, because a re-export in `lib.rs` hides which floor an item comes from. The
//! rules hold for test modules and macro bodies too. Only `lib.rs` itself may name anything.
//!
//! The check reads paths and does not resolve types. So it cannot see a call to a method that a
//! higher floor adds to a lower floor's type, or a macro that is in scope through `#[macro_use]`.

mod scan;
#[cfg(test)]
mod tests;

use std::path::Path;

use anyhow::{Context, Result, ensure};

use self::scan::{Outline, Reference, Target};
use crate::workspace::{Package, Workspace, crate_name};

/// The packages that must declare floors, so that deleting the list cannot turn the check off.
const MUST_HAVE_FLOORS: [&str; 2] = ["kistdb", "kist-pager"];

pub(crate) fn check(workspace: &Workspace) -> Result<()> {
    let mut found = Vec::new();
    for package in &workspace.packages {
        if let Some(floors) = declared_floors(package)? {
            let folder = package.folder.strip_prefix(&workspace.root)?;
            let breaches = breaches(&package.folder, &package.name, &floors)?;
            found.extend(breaches.iter().map(|breach| format!("{}/{breach}", folder.display())));
        } else if MUST_HAVE_FLOORS.contains(&package.name.as_str()) {
            found.push(format!("{} declares no floors in [package.metadata.kist]", package.name));
        }
    }
    ensure!(found.is_empty(), "the floors of a crate are broken:\n  {}", found.join("\n  "));
    Ok(())
}

fn declared_floors(package: &Package) -> Result<Option<Vec<String>>> {
    serde_json::from_value(package.metadata["kist"]["floors"].clone())
        .with_context(|| format!("the floors of {} are not a list of names", package.name))
}

/// Describes every breach in the package at `folder`. Each starts with a path within that folder.
fn breaches(folder: &Path, package: &str, floors: &[String]) -> Result<Vec<String>> {
    let Outline { modules, references } = scan::outline(folder, &crate_name(package))?;
    let mut found = Vec::new();
    for (level, floor) in floors.iter().enumerate() {
        if floors[..level].contains(floor) {
            found.push(format!("Cargo.toml: the floor `{floor}` is listed twice"));
        } else if !modules.iter().any(|module| module.name == *floor) {
            found.push(format!("Cargo.toml: the floor `{floor}` is not a module of lib.rs"));
        }
    }
    for module in modules.iter().filter(|module| !floors.contains(&module.name)) {
        found.push(format!("{}: the module `{}` is in no floor", module.location, module.name));
    }
    for reference in &references {
        if let Some(fault) = fault(reference, floors) {
            found.push(format!("{}: `{}` {fault}", reference.location, reference.text));
        }
    }
    Ok(found)
}

/// What is wrong with `reference`, if anything.
fn fault(reference: &Reference, floors: &[String]) -> Option<String> {
    let level_of = |name: &str| floors.iter().position(|floor| floor == name);
    // A module that is in no floor is reported once, and not again for each of its imports.
    let own_level = level_of(&reference.from)?;
    Some(match &reference.target {
        Target::Name(name) => match level_of(name) {
            Some(level) if level <= own_level => return None,
            Some(_) => format!("reaches up from the floor `{}` to `{name}`", reference.from),
            None => "goes through lib.rs; import the item from its own floor".into(),
        },
        Target::Glob => "imports all of lib.rs".into(),
        Target::Alias => "gives the crate's root another name".into(),
        Target::OtherFile => "brings in a file whose floor cannot be told".into(),
    })
}
