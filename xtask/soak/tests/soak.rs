//! What the program says and returns on a machine that cannot mount.

use std::process::{Command, Output};

/// With an empty search path, the programs that mount cannot be started.
fn run_without_mounts(arguments: &[&str]) -> Output {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let mut command = Command::new(env!("CARGO_BIN_EXE_kist-soak"));
    command.env("PATH", folder.path()).args(["--only", "mounts", "--folder"]).arg(folder.path());
    command.args(arguments).output().expect("the program starts")
}

#[test]
fn skipped_mounts_are_not_reported_as_passed() {
    let output = run_without_mounts(&[]);
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success() && text.contains("== Mounts was SKIPPED"), "{text}");
}

#[test]
fn required_mounts_cannot_be_skipped() {
    let output = run_without_mounts(&["--require-mounts"]);
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(!output.status.success() && text.contains("required cases were skipped"), "{text}");
}
