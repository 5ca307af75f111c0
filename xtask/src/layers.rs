//! The crate layers of the architecture: a crate depends only on layers below its own.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};

use crate::workspace::Package;

/// What `kistdb` depends on without features. Every program that uses it builds these.
const FACADE_DEPENDENCIES: &[&str] = &[
    "bitflags",
    "dindex-heap",
    "fastrand",
    "fmt-btree-index",
    "fmt-hashmap",
    "fmt-list",
    "fmt-space",
    "foldhash",
    "intset",
    "kist-pager",
    "parking_lot",
    "postcard",
    "rehash-dict",
    "serde",
    "serde_json",
    "smallvec",
    "snapshot-idset",
    "tempfile",
    "thiserror",
    "zerocopy",
    "ziplist",
];

/// From the bottom up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Layer {
    InMemory,
    Ground,
    FileFormats,
    Storage,
    Interchange,
    Macros,
    Facade,
    Tabular,
    Commands,
    Scripts,
    Server,
    Program,
}

impl Layer {
    pub(crate) fn of(package: &str) -> Option<Self> {
        Some(match package {
            "kist-cli" => Self::Program,
            "kist-server" => Self::Server,
            "kist-lua" => Self::Scripts,
            "kist-commands" => Self::Commands,
            "kist-tabular" => Self::Tabular,
            "kistdb" => Self::Facade,
            "kist-derive" => Self::Macros,
            "kist-rdb" => Self::Interchange,
            "kist-pager" => Self::Storage,
            "fmt-list" | "fmt-hashmap" | "fmt-btree-index" => Self::FileFormats,
            "fmt-space" => Self::Ground,
            "intset" | "ziplist" | "rehash-dict" | "snapshot-idset" | "dindex-heap" => {
                Self::InMemory
            }
            _ => return None,
        })
    }

    /// The lower layers that this one must not depend on directly.
    fn hidden(self) -> &'static [Self] {
        match self {
            Self::Program => &[Self::Macros, Self::Storage, Self::FileFormats, Self::Ground],
            Self::Server | Self::Scripts | Self::Commands => {
                &[Self::Tabular, Self::Macros, Self::Storage, Self::FileFormats, Self::Ground]
            }
            Self::Tabular => {
                &[Self::Macros, Self::Interchange, Self::Storage, Self::FileFormats, Self::Ground]
            }
            Self::Facade => &[Self::Interchange],
            Self::Macros => &[Self::Interchange, Self::Storage, Self::FileFormats, Self::Ground],
            Self::Interchange => &[Self::Storage],
            Self::Storage => &[Self::FileFormats],
            Self::FileFormats | Self::Ground | Self::InMemory => &[],
        }
    }
}

pub(crate) fn check(packages: &[Package]) -> Result<()> {
    let breaches = breaches(packages);
    ensure!(breaches.is_empty(), "the crate layers are broken:\n  {}", breaches.join("\n  "));
    let changes = facade_changes(packages);
    ensure!(
        changes.is_empty(),
        "without features, kistdb must have just the dependencies of `FACADE_DEPENDENCIES`:\n  {}",
        changes.join("\n  ")
    );
    Ok(())
}

/// How the facade differs from [`FACADE_DEPENDENCIES`] for a program that asks for no feature.
fn facade_changes(packages: &[Package]) -> Vec<String> {
    let Some(facade) = packages.iter().find(|package| package.name == "kistdb") else {
        return vec!["the workspace has no kistdb".into()];
    };
    let required = facade.needs().filter(|dependency| !dependency.is_optional);
    let required: BTreeSet<_> = required.map(|dependency| dependency.name.as_str()).collect();
    let listed: BTreeSet<_> = FACADE_DEPENDENCIES.iter().copied().collect();
    let added = required.difference(&listed).map(|name| format!("{name} is not optional"));
    let gone = listed.difference(&required).map(|name| format!("{name} is listed but not needed"));
    let mut changes: Vec<_> = added.chain(gone).collect();
    if facade.features.iter().any(|feature| feature == "default") {
        changes.push("it has default features, which can turn on optional dependencies".into());
    }
    changes
}

/// Tests may use any crate, and so may the packages that are never published.
fn breaches(packages: &[Package]) -> Vec<String> {
    let mut found = Vec::new();
    for package @ Package { name, is_published, .. } in packages {
        let Some(layer) = Layer::of(name) else {
            found.extend(is_published.then(|| format!("{name} is published but has no layer")));
            continue;
        };
        for dependency in package.needs() {
            let fault = match (Layer::of(&dependency.name), dependency.is_local) {
                (None, true) => "has no layer",
                (Some(_), false) => "comes from a registry and not from this workspace",
                (Some(other), true) if other >= layer => "is not in a lower layer",
                (Some(other), true) if layer.hidden().contains(&other) => "it must not know of",
                (Some(_), true) | (None, false) => continue,
            };
            found.push(format!("{name} depends on {}, which {fault}", dependency.name));
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workspace::{Dependency, Workspace};

    /// What the check says of the real workspace with one dependency added.
    fn with_dependency(from: &str, to: &str, is_local: bool) -> String {
        let mut packages = Workspace::load().unwrap().packages;
        let package = packages.iter_mut().find(|package| package.name == from).unwrap();
        package.dependencies.push(Dependency {
            name: to.into(),
            is_local,
            ..Dependency::default()
        });
        check(&packages).map_or_else(|error| error.to_string(), |()| String::new())
    }

    #[test]
    fn a_dependency_on_a_lower_layer_or_an_outside_crate_passes() {
        assert_eq!(with_dependency("fmt-list", "ziplist", true), "");
        assert_eq!(with_dependency("intset", "itoa", false), "");
        assert_eq!(with_dependency("test-redis", "kist-cli", true), "");
    }

    #[test]
    fn each_kind_of_breach_is_named() {
        for (from, to, is_local, fault) in [
            ("fmt-list", "kist-pager", true, "is not in a lower layer"),
            ("fmt-list", "fmt-hashmap", true, "is not in a lower layer"),
            ("kist-pager", "fmt-hashmap", true, "it must not know of"),
            ("kist-cli", "kist-pager", true, "it must not know of"),
            ("kistdb", "kist-tabular", true, "is not in a lower layer"),
            ("kist-tabular", "kist-commands", true, "is not in a lower layer"),
            ("kist-tabular", "kist-pager", true, "it must not know of"),
            ("kist-tabular", "fmt-list", true, "it must not know of"),
            ("kist-commands", "kist-tabular", true, "it must not know of"),
            ("kist-server", "kist-tabular", true, "it must not know of"),
            ("kist-derive", "kistdb", true, "is not in a lower layer"),
            ("kist-cli", "kist-derive", true, "it must not know of"),
            ("kist-rdb", "test-redis", true, "has no layer"),
            ("kist-rdb", "intset", false, "comes from a registry and not from this workspace"),
        ] {
            let expected =
                format!("the crate layers are broken:\n  {from} depends on {to}, which {fault}");
            assert_eq!(with_dependency(from, to, is_local), expected);
        }
    }

    #[test]
    fn the_facade_needs_only_the_listed_dependencies_without_features() {
        assert!(with_dependency("kistdb", "itoa", false).ends_with(":\n  itoa is not optional"));

        let mut packages = Workspace::load().unwrap().packages;
        assert_eq!(facade_changes(&packages), [""; 0]);
        let facade = packages.iter_mut().find(|package| package.name == "kistdb").unwrap();
        facade.dependencies.retain(|dependency| dependency.name != "foldhash");
        for dependency in &mut facade.dependencies {
            dependency.is_optional &= dependency.name != "kist-derive";
        }
        facade.features.push("default".into());
        let expected = [
            "kist-derive is not optional",
            "foldhash is listed but not needed",
            "it has default features, which can turn on optional dependencies",
        ];
        assert_eq!(facade_changes(&packages), expected);
    }

    #[test]
    fn a_new_published_crate_must_be_given_a_layer() {
        let mut packages = Workspace::load().unwrap().packages;
        packages.iter_mut().find(|package| package.name == "xtask").unwrap().is_published = true;
        assert_eq!(breaches(&packages), ["xtask is published but has no layer"]);
    }

    #[test]
    fn the_dependencies_of_the_build_are_read_and_those_of_tests_are_not() {
        let packages = Workspace::load().unwrap().packages;
        let pager = packages.iter().find(|package| package.name == "kist-pager").unwrap();
        let local = pager.needs().filter(|dependency| dependency.is_local);
        let local: Vec<_> = local.map(|dependency| dependency.name.as_str()).collect();
        assert!(local.contains(&"fmt-space") && !local.contains(&"fmt-hashmap"), "{local:?}");
    }
}
