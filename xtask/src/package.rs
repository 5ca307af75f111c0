//! `cargo xtask package`: uses the crates as someone without the checkout would.
//!
//! The packages are made from the working tree, and what goes through git from the last commit.
//! Builds are unoptimized, since only whether they work is in question.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::process::{Run, cargo};
use crate::scratch::{quoted, write_project};
use crate::workspace::{Package, Workspace, crate_name};

struct Trial<'a> {
    workspace: &'a Workspace,
    published: Vec<&'a Package>,
    /// A folder outside the checkout, where no configuration of ours applies.
    outside: &'a Path,
    /// The target folder that all builds share.
    build: PathBuf,
    git_url: String,
}

pub(crate) fn run(workspace: &Workspace) -> Result<()> {
    let outside = tempfile::tempdir()?;
    let trial = Trial {
        workspace,
        published: workspace.packages.iter().filter(|package| package.is_published).collect(),
        outside: outside.path(),
        build: workspace.target.join("packaging"),
        git_url: format!("file://{}", workspace.root.display()),
    };
    // The steps are slow, so one run reports all that is wrong.
    let mut failures = Vec::new();
    let mut step = |title: &str, work: &dyn Fn() -> Result<()>| {
        println!("== {title}");
        failures.extend(work().err().map(|error| format!("{title}: {error:#}")));
    };
    step("Metadata", &|| trial.check_metadata());
    step("cargo package", &|| trial.package());
    for package in &trial.published {
        let name = &package.name;
        if package.is_published_library() {
            step(&format!("A project that depends on {name}"), &|| trial.depend_on(package));
        } else {
            step(&format!("{name} from its package"), &|| trial.install_packaged(package));
            step(&format!("{name} from git"), &|| trial.install_from_git(package));
        }
    }
    ensure!(failures.is_empty(), "not fit to release:\n  {}", failures.join("\n  "));
    println!("== Passed: {} packages", trial.published.len());
    Ok(())
}

impl Trial<'_> {
    fn cargo(&self, folder: &Path, arguments: &str) -> Command {
        let mut command = cargo(folder, arguments);
        command.env("CARGO_TARGET_DIR", &self.build).env("CARGO_INCREMENTAL", "0");
        command.env("CARGO_PROFILE_DEV_OPT_LEVEL", "0").env("CARGO_PROFILE_DEV_DEBUG", "false");
        command
    }

    fn check_metadata(&self) -> Result<()> {
        let lacking = self.published.iter().filter(|package| !package.missing_fields.is_empty());
        let lacking: Vec<_> = lacking
            .map(|package| format!("{} lacks {}", package.name, package.missing_fields.join(", ")))
            .collect();
        ensure!(lacking.is_empty(), "{}", lacking.join("; "));
        Ok(())
    }

    /// Packages all crates at once, which lets cargo verify each against the others' packages.
    fn package(&self) -> Result<()> {
        let names = self.published.iter().flat_map(|package| ["--package", &package.name]);
        self.cargo(&self.workspace.root, "package --allow-dirty").args(names).run()?;
        for package in &self.published {
            let archive = self.build.join("package").join(format!("{}.crate", stem(package)));
            Command::new("tar").arg("-xzf").arg(archive).current_dir(self.outside).run()?;
        }
        Ok(())
    }

    /// Builds the program from the packages alone, which stand in for a registry.
    fn install_packaged(&self, program: &Package) -> Result<()> {
        let folder = self.outside.join(stem(program));
        ensure!(folder.is_dir(), "it was not packaged");
        let libraries = self.published.iter().filter(|package| package.is_published_library());
        let patches: Vec<_> = libraries
            .map(|package| {
                let path = quoted(&self.outside.join(stem(package)));
                format!("--config=patch.crates-io.{}.path={path}", package.name)
            })
            .collect();
        self.check_sources(&folder, &patches)?;
        self.install(program, self.cargo(&folder, "install --path .").args(&patches))
    }

    fn install_from_git(&self, program: &Package) -> Result<()> {
        let source = ["--git", &self.git_url, &program.name];
        self.install(program, self.cargo(self.outside, "install").args(source))
    }

    /// Finishes `install`, then stores a value with one run of `kist` and reads it with another.
    fn install(&self, program: &Package, install: &mut Command) -> Result<()> {
        let root = tempfile::tempdir_in(self.outside)?;
        install.args(["--debug", "--root"]).arg(root.path()).run()?;
        for (arguments, expected) in [
            ("--version", format!("kist {}", program.version).as_str()),
            ("exec trial.kist SET greeting hello", "OK"),
            ("exec trial.kist GET greeting", "hello"),
        ] {
            let mut kist = Command::new(root.path().join("bin/kist"));
            let printed = kist.args(arguments.split(' ')).current_dir(&root).read()?;
            ensure!(printed.trim() == expected, "`kist {arguments}` printed {printed:?}");
        }
        Ok(())
    }

    /// Runs the examples of the library's README in a new project.
    fn depend_on(&self, library: &Package) -> Result<()> {
        let readme = fs::read_to_string(library.folder.join("README.md")).context("no README")?;
        let folder = self.outside.join(format!("uses-{}", library.name));
        let tables = dependency_table(library, &readme, &self.git_url);
        write_project(&folder, &tables, "lib.rs", "#![doc = include_str!(\"../README.md\")]\n")?;
        fs::write(folder.join("README.md"), readme)?;
        self.check_sources(&folder, &[])?;
        let mut passed = 0;
        self.cargo(&folder, "test --doc").read_lines(|line| {
            println!("{line}");
            passed += usize::from(line.starts_with("test ") && line.ends_with(" ... ok"));
        })?;
        ensure!(passed > 0, "its README has no example to run");
        Ok(())
    }

    /// Fails if the project in `folder` would take one of our names from a registry, where
    /// `intset` is an unrelated crate.
    fn check_sources(&self, folder: &Path, arguments: &[String]) -> Result<()> {
        let text = self.cargo(folder, "metadata --format-version 1").args(arguments).read()?;
        let names: Vec<_> = self.published.iter().map(|package| package.name.as_str()).collect();
        let strangers = from_registry(&serde_json::from_str(&text)?, &names)?;
        ensure!(strangers.is_empty(), "a registry supplied {}", strangers.join(", "));
        Ok(())
    }
}

/// The name of a package's archive, and of the folder in it.
fn stem(package: &Package) -> String {
    format!("{}-{}", package.name, package.version)
}

/// Those of `names` that `cargo metadata` has resolved to a registry.
fn from_registry(metadata: &Value, names: &[&str]) -> Result<Vec<String>> {
    let packages = metadata["packages"].as_array().context("`cargo metadata` lists nothing")?;
    let found = packages.iter().filter_map(|package| {
        let (name, source) = (package["name"].as_str()?, package["source"].as_str()?);
        (names.contains(&name) && !source.starts_with("git+")).then(|| name.into())
    });
    Ok(found.collect())
}

/// The library, and of its own dependencies only those that `readme` uses by name.
fn dependency_table(library: &Package, readme: &str, git_url: &str) -> String {
    let from_git = format!("{{ git = {} }}", json!(git_url));
    let mut lines = BTreeMap::from([(&library.name, from_git.clone())]);
    for dependency in &library.dependencies {
        if readme.contains(&format!("{}::", crate_name(&dependency.name))) {
            let (version, features) = (json!(dependency.requirement), json!(dependency.features));
            let outside = format!("{{ version = {version}, features = {features} }}");
            let source = match (dependency.is_local, library.is_proc_macro()) {
                (false, _) => outside,
                (true, false) => from_git.clone(),
                // A macro is used through a feature of the crate that re-exports it.
                (true, true) => format!("{{ git = {}, features = {features} }}", json!(git_url)),
            };
            lines.insert(&dependency.name, source);
        }
    }
    let lines = lines.iter().flat_map(|(name, source)| [name, " = ", source, "\n"]);
    ["[dependencies]\n"].into_iter().chain(lines).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_name_from_a_registry_is_found() {
        let metadata = json!({ "packages": [
            { "name": "intset", "source": "registry+elsewhere" },
            { "name": "itoa", "source": "registry+elsewhere" },
            { "name": "ziplist", "source": "git+file:///checkout" },
            { "name": "kistdb", "source": null },
        ]});
        assert_eq!(from_registry(&metadata, &["intset", "ziplist", "kistdb"]).unwrap(), ["intset"]);
    }

    #[test]
    fn a_project_depends_on_no_more_than_its_example_names() {
        let packages = Workspace::load().unwrap().packages;
        let list = packages.iter().find(|package| package.name == "fmt-list").unwrap();
        let table = dependency_table(list, "fmt_space::FlatFile, tempfile::tempdir", "file:///k");
        let expected = "[dependencies]\nfmt-list = { git = \"file:///k\" }\n\
            fmt-space = { git = \"file:///k\" }\ntempfile = { version = \"^3\", features = [] }\n";
        assert_eq!(table, expected);
    }

    #[test]
    fn a_macro_is_a_library_that_is_used_through_a_feature() {
        let workspace = Workspace::load().unwrap();
        let derive = workspace.package("kist-derive").unwrap();
        assert!(derive.is_published_library());
        let expected = "[dependencies]\nkist-derive = { git = \"file:///k\" }\n\
            kistdb = { git = \"file:///k\", features = [\"derive\"] }\n";
        assert_eq!(dependency_table(derive, "kistdb::Key", "file:///k"), expected);
    }
}
