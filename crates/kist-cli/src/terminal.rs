//! Standard output and error, and text that is safe to show on them.

use std::borrow::Cow;
use std::fmt::{Display, Write as _};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use kistdb::KeyspaceId;

/// How much of a value a message shows, in characters.
const QUOTED_CHARS: usize = 60;

static PIPE_CLOSED: AtomicBool = AtomicBool::new(false);

/// Standard output. It remembers that its reader has left, which tells that from a broken socket.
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

/// `text` with escapes for the characters that a terminal would obey and not show.
pub(crate) fn escape(text: &str) -> Cow<'_, str> {
    replace_unsafe(text, char::escape_default)
}

/// Like [`escape`], for JSON, which by itself escapes only the controls below U+0020.
pub(crate) fn escape_json(json: &str) -> Cow<'_, str> {
    replace_unsafe(json, |character| format!("\\u{:04x}", u32::from(character)))
}

fn replace_unsafe<T: Display>(text: &str, spell: impl Fn(char) -> T) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        if is_unsafe(character) {
            let _ = write!(escaped, "{}", spell(character));
        } else {
            escaped.push(character);
        }
    }
    Cow::Owned(escaped)
}

/// Control characters, and the marks that reorder the text after them.
fn is_unsafe(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The start of `text` in quotes, for a message.
pub(crate) fn quote(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARS) {
        Some((end, _)) => format!("\"{}\"...", escape(&text[..end])),
        None => format!("\"{}\"", escape(text)),
    }
}

/// `1 row`, `2 rows`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A key for a message, with its keyspace unless that is the default one.
pub(crate) fn key_name(keyspace: KeyspaceId, key: &[u8]) -> String {
    let quoted = quote(&lossless(&key[..key.len().min(4 * QUOTED_CHARS + 1)]));
    match keyspace.get() {
        0 => quoted,
        number => format!("{quoted} in keyspace {number}"),
    }
}

/// `bytes` as text, with `\xff` for each byte that is not UTF-8.
pub(crate) fn lossless(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        let _ = write!(text, "{}{}", chunk.valid(), chunk.invalid().escape_ascii());
    }
    text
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
