//! The tasks that are programs of their own: each is built in release, and given the arguments.

use std::ffi::OsString;
use std::process::Command;

use anyhow::Result;
use clap::Args;

use crate::process::Run;
use crate::workspace::Workspace;

#[derive(Args)]
pub(crate) struct Arguments {
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

/// The benchmarks also drive the `kist` program, which they find beside their own.
pub(crate) fn bench(workspace: &Workspace, arguments: &Arguments) -> Result<()> {
    let packages = "--package kist-cli --package kist-bench --features kist-bench/peers";
    launch(workspace, packages, "kist-bench", arguments)
}

pub(crate) fn simulate(workspace: &Workspace, arguments: &Arguments) -> Result<()> {
    launch(workspace, "--package kist-simulate", "kist-simulate", arguments)
}

pub(crate) fn soak(workspace: &Workspace, arguments: &Arguments) -> Result<()> {
    launch(workspace, "--package kist-soak", "kist-soak", arguments)
}

fn launch(workspace: &Workspace, packages: &str, program: &str, given: &Arguments) -> Result<()> {
    workspace.cargo(&format!("build --release {packages}")).run()?;
    let program = workspace.target.join("release").join(program);
    Command::new(program).current_dir(&workspace.root).args(&given.arguments).run()
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use crate::Task;

    #[test]
    fn every_argument_is_passed_through() {
        for task in ["bench", "simulate", "soak"] {
            for given in [&["--help"][..], &["-h"], &["--seed", "7", "get", "--help"], &[]] {
                let parsed = Task::try_parse_from(["xtask", task].iter().chain(given)).unwrap();
                let (Task::Bench(found) | Task::Simulate(found) | Task::Soak(found)) = parsed
                else {
                    panic!()
                };
                assert_eq!(found.arguments, given);
            }
        }
    }
}
