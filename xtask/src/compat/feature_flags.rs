//! A released `kist` meets files from the future.
//!
//! The `kist-flagged` program writes one database with a read feature, with a write feature and
//! with neither, and two with real read features, each both closed and as a crash leaves it.
//! Every subcommand of the released `kist` then runs on a fresh copy of each file:
//!
//! | The file's feature | A command that reads | A command that writes |
//! |---|---|---|
//! | None (the control) | Works | Works |
//! | Write | Works | Is refused |
//! | Read | Is refused | Is refused |
//!
//! A refusal must blame a newer kistdb and not damage, or a user would salvage a sound file and
//! lose the newer data. Only a write that works may change a byte of the file.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::command_line;
use super::running::{LISTENING, NEWER_FORMAT, Running, WORDS_OF_DAMAGE};
use crate::process::Run;
use crate::workspace::Workspace;

/// The subcommands that open no database.
const WITHOUT_DATABASE: [&str; 1] = ["completions"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Access {
    Read,
    Write,
}

/// One run of `kist`, in a folder that holds the database as `db` and a CSV file as `more.csv`.
#[derive(Clone, Copy)]
struct Trial {
    access: Access,
    /// The arguments, split at spaces. `URL` stands for a scratch server that this check starts.
    arguments: &'static str,
    input: &'static str,
    /// A part of what the command prints when it works.
    prints: &'static str,
}

const fn reads(arguments: &'static str, prints: &'static str) -> Trial {
    Trial { access: Access::Read, arguments, input: "", prints }
}

const fn writes(arguments: &'static str, prints: &'static str) -> Trial {
    Trial { access: Access::Write, arguments, input: "", prints }
}

const TRIALS: &[Trial] = &[
    reads("exec db HGET user:1 name", "Ada"),
    // The commit that requires the feature wrote the first word. The second is from a later
    // commit, which a crashed file has only in its log.
    reads("exec db GETRANGE banner 0 13", "flagged logged"),
    reads("query db cities --where population>500000 --select name", "name\nOslo\n"),
    reads("export db - --table cities", "Bergen,290000"),
    reads("export db out --format rdb", "2 keys"),
    reads("migrate db URL --replace", "2 keys"),
    reads("stats db", "cities"),
    reads("check db", "ok: 3 collections"),
    reads("backup db out", "Copied 3 collections"),
    reads("backup db out --salvage", "Copied 3 collections"),
    writes("exec db SET greeting hello", "OK"),
    // With commands on its standard input, `exec` opens the file for writing before it reads them.
    Trial { input: "HINCRBY user:1 visits 1\n", ..writes("exec db", "42") },
    writes("import db more.csv --table cities --append", "1 row"),
    writes("compact db", "Compacted"),
    writes("serve db --bind 127.0.0.1 --port 0", LISTENING),
];

/// The kind of feature that a file requires.
#[derive(Clone, Copy, Debug)]
enum Feature {
    None,
    Write,
    Read,
    /// Read bit 5, which none of the releases knows.
    AppVersion,
    /// Read bit 4, which none of them knows either.
    ExtendedTable,
}

impl Feature {
    /// How `kist-flagged` starts the names of such files.
    fn name(self) -> &'static str {
        match self {
            Self::None => "plain",
            Self::Write => "write",
            Self::Read => "read",
            Self::AppVersion => "app-version",
            Self::ExtendedTable => "extended-table",
        }
    }

    fn allows(self, access: Access) -> bool {
        match self {
            Self::None => true,
            Self::Write => access == Access::Read,
            Self::Read | Self::AppVersion | Self::ExtendedTable => false,
        }
    }
}

/// What one trial did.
#[derive(Clone, Debug)]
struct Outcome {
    succeeded: bool,
    /// The standard output, followed by the standard error.
    printed: String,
    changed_database: bool,
    left_new_files: bool,
}

pub(super) fn check(workspace: &Workspace, kist: &Path) -> Result<()> {
    ensure_all_are_tried(&command_line::subcommands(kist)?)?;
    let files = tempfile::tempdir()?;
    workspace.cargo("run --quiet --package kist-flagged").arg(files.path()).run()?;

    let mut serve = Command::new(kist);
    serve.args(["serve", "scratch", "--bind", "127.0.0.1", "--port", "0"]).current_dir(&files);
    let mut server = Running::start(serve.stdin(Stdio::null()).stderr(Stdio::null()))?;
    let greeting = server.read_until_listening()?;
    let address = greeting.strip_prefix(LISTENING).context("the scratch server did not start")?;
    let url = format!("redis://{}", address.trim());

    let mut faults = Vec::new();
    for feature in
        [Feature::None, Feature::Write, Feature::Read, Feature::AppVersion, Feature::ExtendedTable]
    {
        for state in ["closed", "crashed"] {
            let name = format!("{}-{state}.kist", feature.name());
            let database = fs::read(files.path().join(&name)).context(name.clone())?;
            for trial in TRIALS {
                let outcome = trial.run(kist, &database, &url)?;
                if let Some(fault) = trial.fault(feature, &outcome) {
                    let (arguments, printed) = (trial.arguments, outcome.printed.trim());
                    faults.push(format!("{name}: `kist {arguments}` {fault}: {printed:?}"));
                }
            }
        }
    }
    ensure!(faults.is_empty(), "the released program misbehaves:\n  {}", faults.join("\n  "));
    println!("{} commands behave as they must on each file", TRIALS.len());
    Ok(())
}

/// Fails if a release has gained a subcommand that [`TRIALS`] leaves out.
fn ensure_all_are_tried(subcommands: &[String]) -> Result<()> {
    for name in subcommands.iter().map(String::as_str) {
        let is_tried = TRIALS.iter().any(|trial| trial.arguments.split(' ').next() == Some(name));
        ensure!(is_tried || WITHOUT_DATABASE.contains(&name), "`kist {name}` has no trial");
    }
    Ok(())
}

impl Trial {
    fn run(&self, kist: &Path, database: &[u8], url: &str) -> Result<Outcome> {
        let folder = tempfile::tempdir()?;
        let files = [
            ("db", database),
            ("more.csv", b"name,population\nBodo,53000\n"),
            ("stdin", self.input.as_bytes()),
            ("stderr", b""),
        ];
        let path = |name: &str| folder.path().join(name);
        for (name, bytes) in files {
            fs::write(path(name), bytes)?;
        }
        let mut command = Command::new(kist);
        command.args(self.arguments.split(' ').map(|word| if word == "URL" { url } else { word }));
        command.stdin(File::open(path("stdin"))?).stderr(File::create(path("stderr"))?);

        let mut running = Running::start(command.current_dir(&folder))?;
        let output = running.read_until_listening()?;
        // A server that listens has accepted the file, and would never end by itself.
        let succeeded = output.contains(LISTENING) || running.0.wait()?.success();
        drop(running);
        Ok(Outcome {
            succeeded,
            printed: output + &fs::read_to_string(path("stderr"))?,
            changed_database: fs::read(path("db"))? != database,
            left_new_files: fs::read_dir(&folder)?.count() > files.len(),
        })
    }

    /// What is wrong with `outcome`, on a file that requires `feature`.
    fn fault(&self, feature: Feature, outcome: &Outcome) -> Option<&'static str> {
        let printed = |words: &str| outcome.printed.contains(words);
        let faults: &[(bool, &'static str)] = if feature.allows(self.access) {
            &[
                (!outcome.succeeded, "failed"),
                (!printed(self.prints), "printed the wrong result"),
                (outcome.changed_database && self.access == Access::Read, "changed the file"),
            ]
        } else {
            &[
                (outcome.succeeded, "was not refused"),
                (outcome.changed_database, "changed the file"),
                (outcome.left_new_files, "left a file behind"),
                (!printed(NEWER_FORMAT), "did not blame a newer format"),
                (WORDS_OF_DAMAGE.into_iter().any(printed), "spoke of damage"),
            ]
        };
        faults.iter().find(|(is_found, _)| *is_found).map(|(_, fault)| *fault)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(succeeded: bool, printed: &str) -> Outcome {
        let printed = printed.into();
        Outcome { succeeded, printed, changed_database: false, left_new_files: false }
    }

    #[test]
    fn a_refusal_must_blame_a_newer_format_and_touch_nothing() {
        let refusal = outcome(false, "db: written by a newer kistdb");
        for (feature, trial) in [(Feature::Read, reads("", "")), (Feature::Write, writes("", ""))] {
            assert_eq!(trial.fault(feature, &refusal), None);
            for (outcome, fault) in [
                (Outcome { succeeded: true, ..refusal.clone() }, "was not refused"),
                (Outcome { changed_database: true, ..refusal.clone() }, "changed the file"),
                (Outcome { left_new_files: true, ..refusal.clone() }, "left a file behind"),
                (outcome(false, "db: locked"), "did not blame a newer format"),
                (outcome(false, "damaged by a newer kistdb"), "spoke of damage"),
            ] {
                assert_eq!(trial.fault(feature, &outcome), Some(fault));
            }
        }
    }

    #[test]
    fn an_allowed_command_must_work_and_only_a_write_may_change_the_file() {
        let (read, write) = (reads("", "Ada"), writes("", "Ada"));
        let changing = Outcome { changed_database: true, ..outcome(true, "Ada") };
        assert_eq!(read.fault(Feature::Write, &outcome(true, "Ada")), None);
        assert_eq!(read.fault(Feature::Write, &outcome(false, "Ada")), Some("failed"));
        assert_eq!(read.fault(Feature::None, &outcome(true, "")), Some("printed the wrong result"));
        assert_eq!(read.fault(Feature::Write, &changing), Some("changed the file"));
        assert_eq!(write.fault(Feature::None, &changing), None);
    }

    #[test]
    fn a_subcommand_without_a_trial_is_named() {
        let subcommands = ["check", "completions", "repair"].map(String::from);
        let error = ensure_all_are_tried(&subcommands).unwrap_err();
        assert_eq!(error.to_string(), "`kist repair` has no trial");
    }
}
