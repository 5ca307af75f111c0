//! Each kind of breach, and each near miss, in a small made-up crate; and a breach in the real ones.

use std::fs;
use std::process::Command;

use serde_json::json;

use super::*;
use crate::process::Run;

const UP: &str = "reaches up from the floor `middle` to `high`";
const THROUGH_ROOT: &str = "goes through lib.rs; import the item from its own floor";

/// A package with the floors `low`, `middle` and `high`. `files` add to its sources or replace them.
fn made_up(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let defaults = [
        ("lib.rs", "mod low;\npub mod middle;\nmod high;\npub use crate::high::Top;"),
        ("low.rs", ""),
        ("middle/mod.rs", "mod inner;"),
        ("middle/inner.rs", ""),
        ("high.rs", "use crate::{low::A, middle::B};"),
    ];
    for (name, source) in defaults.iter().chain(files) {
        let path = folder.path().join("src").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, source).unwrap();
    }
    folder
}

fn breaches_with(floors: &[&str], files: &[(&str, &str)]) -> Vec<String> {
    let floors: Vec<_> = floors.iter().map(|&floor| floor.to_owned()).collect();
    breaches(made_up(files).path(), "made-up", &floors).unwrap()
}

fn breaches_in(files: &[(&str, &str)]) -> Vec<String> {
    breaches_with(&["low", "middle", "high"], files)
}

/// Asserts that `source`, as the module `middle::inner`, has exactly one breach, on its last line.
#[track_caller]
fn assert_breach(source: &str, path: &str, fault: &str) {
    let expected = format!("src/middle/inner.rs:{}: `{path}` {fault}", source.lines().count());
    assert_eq!(breaches_in(&[("middle/inner.rs", source)]), [expected]);
}

#[test]
fn paths_that_stay_level_or_go_down_pass() {
    for source in [
        "use crate::low::{self, A, high::B}; use crate::middle::high; use crate::low::*;",
        "use super::*; use super::high; use self::high::A; use super::super::low::A;",
        "use super::{self as parent, high, super::low};",
        "mod tests { use super::*; use super::super::*; use super::super::high; }",
        "macro_rules! m { ($name:ident) => { mod $name { use super::super::high; } } }",
        "pub(crate) struct A(pub(super) u8); pub(in super::super) fn f() {} extern crate alloc;",
        "impl A { fn f(self) -> u8 { self as u8 } }",
        "/// [`crate::high::Top`]\nconst A: &str = \"crate::high\"; // crate::high\n/* crate::* */",
    ] {
        assert_eq!(breaches_in(&[("middle/inner.rs", source)]), [""; 0], "{source}");
    }
}

#[test]
fn a_path_to_a_higher_floor_is_reported_wherever_it_stands() {
    for source in [
        "\n\nuse crate::high::Top;",
        "fn f(a:crate::high::Top) {}",
        "fn f() { crate::high::Top::<u8>(); }",
        "struct A(pub (crate::high::Top, u8));",
        "#[cfg(test)]\nmod tests { fn f() { assert!(matches!(a, crate::high::Top)); } }",
        "macro_rules! m { () => { $crate::high::Top } }",
        "use crate::r#high::Top;",
        "use {std::fmt, crate::high::Top};",
    ] {
        assert_breach(source, "crate::high::Top", UP);
    }
    assert_breach("use ::made_up::high::Top;", "made_up::high::Top", UP);
}

#[test]
fn each_item_of_a_nested_group_is_judged_on_its_own_line() {
    assert_breach("use crate::{\nlow::{a, b::{c}},\nhigh::{d, e::{f}}};", "crate::high", UP);
    assert_breach("use crate::{{low, {high::Top as T}},};", "crate::high::Top", UP);
    assert_breach("use super::{a, super::{low, high}};", "super::super::high", UP);
}

#[test]
fn super_is_counted_from_the_module_that_it_stands_in() {
    assert_breach("use super::super::high;", "super::super::high", UP);
    assert_breach("use self::super::super::high;", "self::super::super::high", UP);
    assert_breach("mod a { use super::super::super::high; }", "super::super::super::high", UP);
    assert_breach("mod a {}\nfn f() { super::super::high::g() }", "super::super::high::g", UP);
    assert_eq!(
        breaches_in(&[("middle/mod.rs", "use super::high;")]),
        [format!("src/middle/mod.rs:1: `super::high` {UP}")]
    );
}

#[test]
fn modules_are_found_in_every_layout() {
    let up = "reaches up from the floor `low` to `middle`";
    let files = [("low.rs", "mod a { mod b; }"), ("low/a/b.rs", "use crate::middle;")];
    assert_eq!(breaches_in(&files), [format!("src/low/a/b.rs:1: `crate::middle` {up}")]);
    let files = [("lib.rs", "mod middle; mod high;\nmod low { use super::middle; }")];
    assert_eq!(breaches_in(&files), [format!("src/lib.rs:2: `super::middle` {up}")]);
}

#[test]
fn an_import_through_the_root_is_reported() {
    assert_breach("use crate::Top;", "crate::Top", THROUGH_ROOT);
    assert_breach("use crate::{low::A, Top};", "crate::Top", THROUGH_ROOT);
    assert_breach("use super::super::Top;", "super::super::Top", THROUGH_ROOT);
    assert_breach("use made_up::Top;", "made_up::Top", THROUGH_ROOT);
    assert_breach("macro_rules! m { ($a:ident) => { $crate::$a } }", "crate::$a", THROUGH_ROOT);
}

#[test]
fn a_glob_or_an_alias_of_the_root_is_reported() {
    let (glob, alias) = ("imports all of lib.rs", "gives the crate's root another name");
    assert_breach("use crate::*;", "crate::*", glob);
    assert_breach("use crate::{low, *};", "crate::*", glob);
    assert_breach("use super::super::*;", "super::super::*", glob);
    assert_breach("use crate as root;", "crate", alias);
    assert_breach("use crate::{self as root};", "crate::self", alias);
    assert_breach("use super::super as root;", "super::super", alias);
    assert_breach("extern crate self as root;", "extern crate self", alias);
}

#[test]
fn source_that_is_named_by_its_file_is_reported() {
    let fault = "brings in a file whose floor cannot be told";
    assert_breach("#[path = \"../high.rs\"] mod borrowed;", "#[path]", fault);
    assert_breach("include!(\"../high.rs\");", "include!", fault);
}

#[test]
fn the_list_of_floors_must_match_the_modules() {
    assert_eq!(
        breaches_with(&["low", "middle"], &[]),
        ["src/lib.rs:3: the module `high` is in no floor"]
    );
    assert_eq!(
        breaches_with(&["low", "middle", "high", "attic", "low"], &[]),
        [
            "Cargo.toml: the floor `attic` is not a module of lib.rs",
            "Cargo.toml: the floor `low` is listed twice",
        ]
    );
}

#[test]
fn the_check_reads_the_floors_from_the_metadata_of_a_package() {
    let folder = made_up(&[]);
    let mut workspace = Workspace::load().unwrap();
    workspace.root = folder.path().parent().unwrap().into();
    workspace.packages.retain(|package| package.name == "intset");
    workspace.packages[0].folder = folder.path().into();
    let mut check_with = |floors| {
        workspace.packages[0].metadata = json!({ "kist": { "floors": floors } });
        check(&workspace).map_err(|error| error.to_string())
    };
    assert_eq!(check_with(json!(["low", "middle", "high"])), Ok(()));
    let expected = format!(
        "the floors of a crate are broken:\n  {}/src/high.rs:1: \
         `crate::middle::B` reaches up from the floor `high` to `middle`",
        folder.path().file_name().unwrap().display()
    );
    assert_eq!(check_with(json!(["low", "high", "middle"])), Err(expected));
    let expected = "the floors of intset are not a list of names";
    assert_eq!(check_with(json!("low")), Err(expected.into()));
}

#[test]
fn the_facade_and_the_pager_must_declare_floors() {
    let mut workspace = Workspace::load().unwrap();
    for package in &mut workspace.packages {
        package.metadata = json!(null);
    }
    let error = check(&workspace).unwrap_err().to_string();
    for name in ["kistdb", "kist-pager"] {
        assert!(error.contains(&format!("\n  {name} declares no floors")), "{error}");
    }
}

#[test]
fn an_upward_import_in_a_copy_of_a_real_crate_is_reported() {
    let workspace = Workspace::load().unwrap();
    for name in MUST_HAVE_FLOORS {
        let package = workspace.package(name).unwrap();
        let floors = declared_floors(package).unwrap().expect("the package declares floors");
        let copy = tempfile::tempdir().unwrap();
        Command::new("cp")
            .arg("-R")
            .arg(package.folder.join("src"))
            .arg(copy.path())
            .run()
            .unwrap();
        assert_eq!(breaches(copy.path(), name, &floors).unwrap(), [""; 0]);

        let (bottom, above) = (&floors[0], &floors[1]);
        let files = [format!("src/{bottom}.rs"), format!("src/{bottom}/mod.rs")];
        let file = files.iter().find(|file| copy.path().join(file).exists()).unwrap();
        let source = fs::read_to_string(copy.path().join(file)).unwrap();
        let source = format!("{source}use crate::{above}::Thing;\n");
        fs::write(copy.path().join(file), &source).unwrap();
        let expected = format!(
            "{file}:{}: `crate::{above}::Thing` reaches up from the floor `{bottom}` to `{above}`",
            source.lines().count()
        );
        assert_eq!(breaches(copy.path(), name, &floors).unwrap(), [expected]);
    }
}
