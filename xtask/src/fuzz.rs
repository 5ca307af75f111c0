//! `cargo xtask fuzz`: the targets of `kist-fuzz` under libFuzzer, one after another.
//!
//! Seeds, the corpus that each run adds to, logs and findings are all in `target/fuzz`.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;

use crate::process::{Run, for_each_line};
use crate::workspace::Workspace;

/// The crate that links the targets with libFuzzer.
const WRAPPER: &str = "xtask/fuzz/libfuzzer";

/// One input that takes longer than this is a hang.
const HANG_SECONDS: u32 = 60;

#[derive(Args)]
pub(crate) struct Options {
    /// The targets to run [default: all].
    targets: Vec<String>,
    /// How long to run each target.
    #[arg(long, default_value_t = 300, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
    /// The memory that a target may take, in MiB.
    #[arg(long, default_value_t = 2048, value_parser = clap::value_parser!(u32).range(1..))]
    memory_mib: u32,
    /// Names the targets, and runs none.
    #[arg(long, conflicts_with = "targets")]
    list: bool,
    /// Runs this one input, such as a finding, and shows what happens.
    #[arg(long, value_name = "FILE", requires = "targets")]
    replay: Option<PathBuf>,
}

struct Fuzzer<'a> {
    program: PathBuf,
    folder: PathBuf,
    options: &'a Options,
}

/// The figures of one line of libFuzzer's progress.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Progress {
    executions: u64,
    edges: u64,
    inputs: u64,
}

pub(crate) fn run(workspace: &Workspace, options: &Options) -> Result<()> {
    let folder = workspace.target.join("fuzz");
    let known = write_seeds(workspace, &folder.join("seeds"))?;
    if options.list {
        println!("{}", known.join("\n"));
        return Ok(());
    }
    if let Some(unknown) = options.targets.iter().find(|name| !known.contains(name)) {
        bail!("there is no target `{unknown}`; there are {}", known.join(", "));
    }
    let targets = if options.targets.is_empty() { &known } else { &options.targets };
    let fuzzer = Fuzzer { program: build(workspace, &folder)?, folder, options };
    if let Some(input) = &options.replay {
        ensure!(input.is_file(), "{} is not a file", input.display());
        return targets.iter().try_for_each(|target| fuzzer.command(target).arg(input).run());
    }
    let mut failed = Vec::new();
    for target in targets {
        if !fuzzer.fuzz(target)? {
            failed.push(target.as_str());
        }
    }
    ensure!(failed.is_empty(), "these targets failed: {}", failed.join(", "));
    Ok(())
}

/// The wrapper's folder, with its dependencies locked to the versions of the workspace.
pub(crate) fn wrapper(workspace: &Workspace) -> Result<PathBuf> {
    let folder = workspace.root.join(WRAPPER);
    fs::copy(workspace.root.join("Cargo.lock"), folder.join("Cargo.lock"))?;
    Ok(folder)
}

/// Writes the seeds anew, and returns the names of the targets.
fn write_seeds(workspace: &Workspace, folder: &Path) -> Result<Vec<String>> {
    crate::scratch::remove(folder)?;
    workspace.cargo("run --quiet --package kist-fuzz --bin write-seeds").arg(folder).run()?;
    let names = fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name().display().to_string()));
    let mut names = names.collect::<Result<Vec<_>>>()?;
    names.sort();
    Ok(names)
}

/// Builds with assertions and overflow checks. There is no sanitizer: those need a nightly
/// compiler, and the parsers have no `unsafe` for them to watch.
fn build(workspace: &Workspace, folder: &Path) -> Result<PathBuf> {
    let installed = workspace.cargo("fuzz --version").read();
    installed.context("cargo-fuzz is needed: `cargo install cargo-fuzz`")?;
    let host = &workspace.host()?;
    workspace
        .cargo("fuzz build --sanitizer none --debug-assertions --codegen-units 4")
        .arg("--fuzz-dir")
        .arg(wrapper(workspace)?)
        .args(["--target", host, "--target-dir"])
        .arg(folder.join("build"))
        .run()?;
    Ok(folder.join("build").join(host).join("release/kist-libfuzzer"))
}

impl Fuzzer<'_> {
    fn command(&self, target: &str) -> Command {
        let mut command = Command::new(&self.program);
        command.env("KIST_FUZZ_TARGET", target).arg(format!("-timeout={HANG_SECONDS}"));
        command.arg(format!("-rss_limit_mb={}", self.options.memory_mib));
        // The targets of whole files write one for each input.
        if Path::new("/dev/shm").is_dir() {
            command.env("TMPDIR", "/dev/shm");
        }
        command
    }

    /// Runs one target for its time, and says whether it found nothing.
    fn fuzz(&self, target: &str) -> Result<bool> {
        let [corpus, findings, seeds] =
            ["corpus", "findings", "seeds"].map(|part| self.folder.join(part).join(target));
        fs::create_dir_all(&corpus).and_then(|()| fs::create_dir_all(&findings))?;
        let log_path = self.folder.join(format!("{target}.log"));
        let mut log = File::create(&log_path)?;
        println!("{target}: running for {} s", self.options.seconds);
        let mut child = self
            .command(target)
            .arg(format!("-max_total_time={}", self.options.seconds))
            .arg(format!("-artifact_prefix={}/", findings.display()))
            .args(["-entropic_scale_per_exec_time=1", "-print_funcs=0"])
            .args([corpus, seeds])
            .stderr(Stdio::piped())
            .spawn()
            .context("cannot start the fuzzer")?;

        let (mut at_start, mut last) = (Progress::default(), Progress::default());
        let (mut since_progress, mut logged) = (Vec::new(), Ok(()));
        for_each_line(child.stderr.take().expect("the output is piped"), |line| {
            if logged.is_ok() {
                logged = writeln!(log, "{line}");
            }
            let Some(progress) = Progress::parse(line) else {
                return since_progress.push(line.to_owned());
            };
            since_progress.clear();
            last = progress;
            if line.contains("INITED") {
                at_start = progress;
            }
        })?;
        let status = child.wait()?;
        logged.with_context(|| format!("cannot write {}", log_path.display()))?;

        let Progress { executions, edges, inputs } = last;
        println!(
            "{target}: {executions} executions, {edges} edges covered ({} at the start), \
             {inputs} inputs kept",
            at_start.edges
        );
        if !status.success() {
            println!("{}\n{target}: FAILED ({status})", since_progress.join("\n"));
            println!("Run an input again with `cargo xtask fuzz {target} --replay FILE`.");
        }
        Ok(status.success())
    }
}

impl Progress {
    fn parse(line: &str) -> Option<Self> {
        let number_after = |label: &str| {
            let rest = line.split_once(label)?.1;
            rest.split(|next: char| !next.is_ascii_digit()).next()?.parse().ok()
        };
        Some(Self {
            executions: number_after("#").filter(|_| line.starts_with('#'))?,
            edges: number_after(" cov: ")?,
            inputs: number_after(" corp: ")?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Progress;

    #[test]
    fn only_lines_of_progress_give_figures() {
        let line = "#90210\tDONE   cov: 512 ft: 2048 corp: 77/9Kb lim: 4096 exec/s: 300 rss: 31Mb";
        let expected = Progress { executions: 90_210, edges: 512, inputs: 77 };
        assert_eq!(Progress::parse(line), Some(expected));
        assert_eq!(Progress::parse("###### Recommended dictionary. ######"), None);
        assert_eq!(Progress::parse("INFO: seed corpus: files: 15 min: 56b"), None);
    }
}
