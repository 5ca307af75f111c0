//! Replies as `redis-cli` prints them.

use std::io::{self, Write};

use kist_commands::Reply;

use crate::text::escape;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Style {
    /// With types, numbers and quotes.
    Readable,
    /// The bytes of each value, and a line end.
    Raw,
}

impl Style {
    pub(super) fn render(self, reply: Reply, out: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Readable => readable(&reply.into_resp2(), 0, out),
            Self::Raw => raw(&reply.into_resp2(), out),
        }
    }
}

fn raw(reply: &Reply, out: &mut impl Write) -> io::Result<()> {
    match reply {
        Reply::Status(text) => out.write_all(text.as_bytes())?,
        Reply::Error(text) => writeln!(out, "{}", one_line(text))?,
        Reply::Integer(number) => write!(out, "{number}")?,
        Reply::Bulk(bytes) => out.write_all(bytes)?,
        Reply::Array(items) if !items.is_empty() => {
            return items.iter().try_for_each(|item| raw(item, out));
        }
        _ => {}
    }
    out.write_all(b"\n")
}

/// Lines after the first are indented by `margin`.
fn readable(reply: &Reply, margin: usize, out: &mut impl Write) -> io::Result<()> {
    match reply {
        Reply::Status(text) => write!(out, "{}", escape(text))?,
        Reply::Error(text) => write!(out, "(error) {}", escape(&one_line(text)))?,
        Reply::Integer(number) => write!(out, "(integer) {number}")?,
        Reply::Bulk(bytes) => quoted(bytes, out)?,
        Reply::Array(items) if items.is_empty() => out.write_all(b"(empty array)")?,
        Reply::Array(items) => {
            let digits = items.len().ilog10() as usize + 1;
            for (index, item) in items.iter().enumerate() {
                let width = digits + if index == 0 { 0 } else { margin };
                write!(out, "{:width$}) ", index + 1)?;
                readable(item, margin + digits + 2, out)?;
            }
            return Ok(());
        }
        _ => out.write_all(b"(nil)")?,
    }
    out.write_all(b"\n")
}

/// An error may repeat an argument, and the protocol has no room for a line end in one.
fn one_line(text: &str) -> String {
    text.replace(['\r', '\n'], " ")
}

/// `bytes` in double quotes, in ASCII, as a line of commands would have them.
pub(super) fn quoted(bytes: &[u8], out: &mut impl Write) -> io::Result<()> {
    out.write_all(b"\"")?;
    for &byte in bytes {
        match byte {
            b'\'' => out.write_all(b"'")?,
            0x07 => out.write_all(b"\\a")?,
            0x08 => out.write_all(b"\\b")?,
            _ => byte.escape_ascii().try_for_each(|escaped| out.write_all(&[escaped]))?,
        }
    }
    out.write_all(b"\"")
}
