//! Shows that the in-memory crates, and all that they depend on, do without `std`.
//!
//! `#![no_std]` alone does not: any dependency may bring `std` back. A crate with a panic handler
//! of its own cannot be compiled beside `std`, so one that names them all proves it, and needs no
//! bare-metal target to be installed.

use std::fmt::Write;
use std::fs;

use anyhow::{Context, Result};

use crate::layers::Layer;
use crate::process::{Run, cargo};
use crate::scratch::{quoted, write_project};
use crate::workspace::{Workspace, crate_name};

const PROBE: &str = "#![no_std]

#[panic_handler]
fn halt(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {}
}
";

pub(crate) fn check(workspace: &Workspace) -> Result<()> {
    let (mut tables, mut source) = (String::from("[dependencies]\n"), String::from(PROBE));
    for package in &workspace.packages {
        if Layer::of(&package.name) == Some(Layer::InMemory) {
            let (name, path) = (&package.name, quoted(&package.folder));
            writeln!(tables, "{name} = {{ path = {path}, default-features = false }}")?;
            writeln!(source, "extern crate {};", crate_name(name))?;
        }
    }
    let folder = workspace.target.join("no-std-probe");
    write_project(&folder, &tables, "lib.rs", &source)?;
    fs::copy(workspace.root.join("Cargo.lock"), folder.join("Cargo.lock"))?;
    let checked = cargo(&folder, "check --target-dir").arg(&workspace.target).run();
    checked.context("an in-memory crate does not build without `std`")
}
