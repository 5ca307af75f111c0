//! A sliding buffer over a text file. It grows until it holds at least one whole row.

use std::fs::File;
use std::io::{self, Read, Take};

use super::source::Source;
use crate::error::{Error, ErrorKind, Result};
use crate::event::Progress;

const READ_BYTES: usize = 256 << 10;
/// The limit on a row's length, which keeps an unclosed quote from pulling a whole file into
/// memory.
const MAX_ROW_BYTES: usize = 512 << 20;

/// Counts lines in text that is passed to it in pieces. LF, CRLF and CR each end a line.
#[derive(Debug, Default, Clone, Copy)]
pub(super) struct LineCounter {
    ended: u64,
    after_cr: bool,
}

impl LineCounter {
    pub(super) fn pass(&mut self, bytes: &[u8]) {
        for at in memchr::memchr2_iter(b'\r', b'\n', bytes) {
            let after_cr = if at == 0 { self.after_cr } else { bytes[at - 1] == b'\r' };
            self.ended += u64::from(bytes[at] == b'\r' || !after_cr);
        }
        if let Some(&last) = bytes.last() {
            self.after_cr = last == b'\r';
        }
    }

    pub(super) fn line(self) -> u64 {
        self.ended + 1
    }
}

/// The buffered text, which can be parsed several times without being consumed.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sample<'a> {
    pub(super) text: &'a str,
    pub(super) lines: LineCounter,
    pub(super) is_last: bool,
}

impl<'a> Sample<'a> {
    /// Consumes one line, and returns it without its line end, unless it is not all there.
    pub(super) fn next_line(&mut self) -> Option<&'a str> {
        let length = match memchr::memchr2(b'\r', b'\n', self.text.as_bytes()) {
            Some(at) if at + 1 < self.text.len() => {
                at + 1 + usize::from(self.text[at..].starts_with("\r\n"))
            }
            _ if self.is_last && !self.text.is_empty() => self.text.len(),
            _ => return None,
        };
        let line;
        (line, self.text) = self.text.split_at(length);
        self.lines.pass(line.as_bytes());
        Some(line.trim_end_matches(['\r', '\n']))
    }
}

#[derive(Debug)]
pub(super) struct Window<'a> {
    reader: Take<&'a File>,
    progress: Progress,
    text: String,
    start: usize,
    /// Bytes that were read but are not yet in `text`. Between calls, this is at most the start of
    /// one UTF-8 character.
    pending: Vec<u8>,
    lines: LineCounter,
    is_last: bool,
}

impl<'a> Window<'a> {
    pub(super) fn new(source: &'a Source, progress: Progress) -> Result<Self> {
        Ok(Self {
            reader: source.reader()?,
            progress,
            text: String::new(),
            start: 0,
            pending: Vec::new(),
            lines: LineCounter::default(),
            is_last: false,
        })
    }

    /// The text that is loaded and not yet consumed.
    pub(super) fn rest(&self) -> &str {
        &self.text[self.start..]
    }

    /// Whether [`rest`](Self::rest) reaches the end of the file.
    pub(super) fn is_last(&self) -> bool {
        self.is_last
    }

    /// The line on which [`rest`](Self::rest) starts.
    pub(super) fn line(&self) -> u64 {
        self.lines.line()
    }

    pub(super) fn sample(&self) -> Sample<'_> {
        Sample { text: self.rest(), lines: self.lines, is_last: self.is_last }
    }

    pub(super) fn consume(&mut self, length: usize) {
        self.lines.pass(&self.text.as_bytes()[self.start..self.start + length]);
        self.start += length;
    }

    /// Consumes one line if `test` passes for it, and says whether it did.
    pub(super) fn skip_line_if(&mut self, test: impl Fn(&str) -> bool) -> Result<bool> {
        loop {
            let mut sample = self.sample();
            match sample.next_line() {
                Some(line) if !test(line) => return Ok(false),
                Some(_) => {
                    self.consume(self.rest().len() - sample.text.len());
                    return Ok(true);
                }
                None if self.is_last => return Ok(false),
                None => self.extend()?,
            }
        }
    }

    /// Consumes one line with its line end, or else the rest of the file. Returns false if nothing
    /// was left.
    pub(super) fn skip_line(&mut self) -> Result<bool> {
        self.skip_line_if(|_| true)
    }

    /// Reads more of the file. The unconsumed text at least doubles each time, so parsing a long
    /// row again after each call takes linear time in all.
    pub(super) fn extend(&mut self) -> Result<()> {
        self.text.drain(..self.start);
        self.start = 0;
        if self.text.len() >= MAX_ROW_BYTES {
            let message = "the row is longer than 512 MiB; is a quote left open?";
            return Err(Error::new(ErrorKind::TooLarge, message).in_row(self.line()));
        }
        let wanted = READ_BYTES.max(self.text.len()).min(MAX_ROW_BYTES - self.text.len());
        let length = self.reader.by_ref().take(wanted as u64).read_to_end(&mut self.pending)?;
        self.progress.advance(length as u64);
        self.is_last = length < wanted;
        let whole = match str::from_utf8(&self.pending) {
            Ok(whole) => whole,
            Err(cut) if cut.error_len().is_none() && !self.is_last => {
                str::from_utf8(&self.pending[..cut.valid_up_to()])
                    .expect("that much was found valid")
            }
            Err(_) => {
                let message = "the file changed while it was being read";
                return Err(io::Error::new(io::ErrorKind::InvalidData, message).into());
            }
        };
        self.text.push_str(whole);
        self.pending.drain(..whole.len());
        Ok(())
    }
}
