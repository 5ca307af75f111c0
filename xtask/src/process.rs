//! Starting other programs. A failure names the command line.

use std::env;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};

use anyhow::{Context, Result, ensure};

/// The cargo that started this program, in `folder`, with `arguments` split at spaces.
pub(crate) fn cargo(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    command.current_dir(folder).args(arguments.split(' '));
    command
}

pub(crate) trait Run {
    /// Runs to a successful end.
    fn run(&mut self) -> Result<()>;

    /// Runs to a successful end, and returns the standard output without showing it.
    fn read(&mut self) -> Result<String>;

    /// Runs to a successful end, and gives `visit` each line of the standard output as it comes.
    fn read_lines(&mut self, visit: impl FnMut(&str)) -> Result<()>;
}

impl Run for Command {
    fn run(&mut self) -> Result<()> {
        let status = self.status().with_context(|| cannot_start(self))?;
        ensure_success(self, status)
    }

    fn read(&mut self) -> Result<String> {
        let mut text = String::new();
        self.read_lines(|line| text.extend([line, "\n"]))?;
        Ok(text)
    }

    fn read_lines(&mut self, visit: impl FnMut(&str)) -> Result<()> {
        let mut child = self.stdout(Stdio::piped()).spawn().with_context(|| cannot_start(self))?;
        let visited = for_each_line(child.stdout.take().expect("the output is piped"), visit);
        ensure_success(self, child.wait()?).and(visited)
    }
}

/// Programs under test may print any bytes, so invalid UTF-8 is replaced and not refused.
pub(crate) fn for_each_line(source: impl Read, mut visit: impl FnMut(&str)) -> Result<()> {
    for line in BufReader::new(source).split(b'\n') {
        visit(&String::from_utf8_lossy(&line?));
    }
    Ok(())
}

fn ensure_success(command: &Command, status: ExitStatus) -> Result<()> {
    ensure!(status.success(), "`{}` failed ({status})", command_line(command));
    Ok(())
}

fn cannot_start(command: &Command) -> String {
    format!("cannot start `{}`", command_line(command))
}

fn command_line(command: &Command) -> String {
    let program = Path::new(command.get_program()).file_name();
    let words = program.into_iter().chain(command.get_args());
    words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ")
}
