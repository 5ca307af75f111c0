//! The subcommands, flags and listed values of a `kist` program, as its `-h` shows them.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::process::Run;

/// clap indents a flag by at most this, and a description on a line of its own by more.
const FLAG_INDENT: usize = 6;

pub(super) fn compare(today: &Path, old: &Path) -> Result<()> {
    let (offered, promised) = (usages(today, &[])?, usages(old, &[])?);
    let lost: Vec<_> = promised.difference(&offered).map(|usage| format!("`{usage}`")).collect();
    ensure!(lost.is_empty(), "today's program lacks {}", lost.join(", "));
    println!("All {} subcommands, flags and values still exist", promised.len());
    Ok(())
}

/// The top-level subcommands of `kist`.
pub(super) fn subcommands(kist: &Path) -> Result<Vec<String>> {
    let help = Command::new(kist).arg("-h").read()?;
    let found: Vec<_> = subcommands_in(&help).map(String::from).collect();
    ensure!(!found.is_empty(), "`kist -h` lists no subcommand");
    Ok(found)
}

/// Everything that can follow the words `command`, each written out as in `kist export --force`.
fn usages(kist: &Path, command: &[&str]) -> Result<BTreeSet<String>> {
    let help = Command::new(kist).args(command).arg("-h").read()?;
    let start = [&["kist"], command].concat().join(" ");
    let options = options_in(&help);
    ensure!(options.contains("--help"), "the help of `{start}` is not in the expected layout");
    let mut found: BTreeSet<_> = options.iter().map(|option| format!("{start} {option}")).collect();
    for subcommand in subcommands_in(&help) {
        found.extend(usages(kist, &[command, &[subcommand]].concat())?);
    }
    found.insert(start);
    Ok(found)
}

/// Leaves out clap's own `help`, which takes no `-h`.
fn subcommands_in(help: &str) -> impl Iterator<Item = &str> {
    let section = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    section.map_while(|line| line.split_whitespace().next()).filter(|name| *name != "help")
}

/// Each flag by each of its names, and each listed value of a flag or a positional argument.
fn options_in(help: &str) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    // What stands before a value of the latest option: `--format ` for a flag, or else nothing.
    let mut before_value = String::new();
    for line in help.lines() {
        let text = line.trim_start();
        if (1..=FLAG_INDENT).contains(&(line.len() - text.len())) {
            before_value.clear();
            // Two spaces set the description apart, and it may mention other flags.
            let names = text.split("  ").next().unwrap_or_default().split([' ', ',']);
            for name in
                names.filter(|name| !name.is_empty()).take_while(|name| name.starts_with('-'))
            {
                found.insert(name.to_owned());
                before_value = format!("{name} ");
            }
        }
        if let Some((_, rest)) = text.split_once("[possible values: ") {
            let values = rest.split(']').next().unwrap_or_default().split(", ");
            found.extend(values.map(|value| format!("{before_value}{value}")));
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    const HELP: &str = "\
Usage: kist [OPTIONS] <COMMAND>

Commands:
  exec  Run a command
  help  Print this message
  dump  Write a dump

Arguments:
  <SHELL>  The shell [possible values: bash, zsh]

Options:
  -n, --keyspace <N>  As after --select [default: 0]
      --raw           - or nothing
      --format <FORMAT>
          -1 is no flag [default: csv] [possible values: csv, rdb]

Examples:
  kist exec --gone
";

    #[test]
    fn subcommands_flags_and_values_are_read_and_prose_is_not() {
        assert_eq!(subcommands_in(HELP).collect::<Vec<_>>(), ["exec", "dump"]);
        let expected = [
            "--format",
            "--format csv",
            "--format rdb",
            "--keyspace",
            "--raw",
            "-n",
            "bash",
            "zsh",
        ];
        assert_eq!(Vec::from_iter(options_in(HELP)), expected);
    }
}
