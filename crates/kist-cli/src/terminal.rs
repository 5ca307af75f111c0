//! Standard output and error.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::text::escape;

static PIPE_CLOSED: AtomicBool = AtomicBool::new(false);

/// Standard output. It records a broken pipe, so that the exit code can tell a closed pipe, which
/// is no failure, from the same error on a socket.
#[derive(Debug)]
pub(crate) struct Stdout(io::Stdout);

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).map_err(|error| watch(&error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush().map_err(|error| watch(&error))
    }
}

fn watch(error: &io::Error) -> io::Error {
    if error.kind() == io::ErrorKind::BrokenPipe {
        PIPE_CLOSED.store(true, Ordering::Relaxed);
    }
    io::Error::new(error.kind(), format!("cannot write to standard output: {error}"))
}

/// Buffered standard output. The caller flushes it, so that a failure is seen.
pub(crate) fn stdout() -> BufWriter<Stdout> {
    BufWriter::with_capacity(64 << 10, Stdout(io::stdout()))
}

/// Writes all of `text` to standard output.
pub(crate) fn print(text: impl Display) -> io::Result<()> {
    let mut out = stdout();
    write!(out, "{text}")?;
    out.flush()
}

/// Whether `path` stands for standard input or output.
pub(crate) fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub(crate) fn stdout_is_terminal() -> bool {
    io::stdout().is_terminal()
}

/// Whether a write has found standard output's pipe closed.
pub(crate) fn pipe_closed() -> bool {
    PIPE_CLOSED.load(Ordering::Relaxed)
}

/// Writes a line to standard error.
pub(crate) fn say(message: impl Display) {
    // With standard error gone there is nowhere left to complain.
    let _ = writeln!(io::stderr(), "kist: {}", escape(&message.to_string()));
}

pub(crate) fn warn(message: impl Display) {
    say(format_args!("warning: {message}"));
}

/// Counts cases, and keeps the first few to name in a warning.
#[derive(Debug, Default)]
pub(crate) struct Examples {
    first: Vec<String>,
    total: u64,
}

impl Examples {
    const KEPT: usize = 100;

    pub(crate) fn add(&mut self, describe: impl FnOnce() -> String) {
        self.total += 1;
        if self.first.len() < Self::KEPT {
            self.first.push(describe());
        }
    }

    pub(crate) fn total(&self) -> u64 {
        self.total
    }

    pub(crate) fn warn(&self, what: &str) {
        for example in &self.first {
            warn(format_args!("{what}: {example}"));
        }
        if let more @ 1.. = self.total - self.first.len() as u64 {
            warn(format_args!("{what}: {more} more"));
        }
    }
}
