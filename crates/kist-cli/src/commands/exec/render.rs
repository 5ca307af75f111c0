//! Replies as `redis-cli` prints them.

use std::io::Write;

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
    pub(super) fn render(self, reply: Reply, out: &mut Vec<u8>) {
        match self {
            Self::Readable => readable(&reply.into_resp2(), 0, out),
            Self::Raw => raw(&reply.into_resp2(), out),
        }
    }
}

fn raw(reply: &Reply, out: &mut Vec<u8>) {
    match reply {
        Reply::Status(text) => out.extend(text.bytes()),
        Reply::Error(text) => out.extend(one_line(text).bytes().chain([b'\n'])),
        Reply::Integer(number) => _ = write!(out, "{number}"),
        Reply::Bulk(bytes) => out.extend(bytes),
        Reply::Array(items) if !items.is_empty() => {
            return items.iter().for_each(|item| raw(item, out));
        }
        _ => {}
    }
    out.push(b'\n');
}

/// Lines after the first are indented by `margin`.
fn readable(reply: &Reply, margin: usize, out: &mut Vec<u8>) {
    match reply {
        Reply::Status(text) => out.extend(escape(text).bytes()),
        Reply::Error(text) => _ = write!(out, "(error) {}", escape(&one_line(text))),
        Reply::Integer(number) => _ = write!(out, "(integer) {number}"),
        Reply::Bulk(bytes) => quoted(bytes, out),
        Reply::Array(items) if items.is_empty() => out.extend(b"(empty array)"),
        Reply::Array(items) => {
            let digits = items.len().ilog10() as usize + 1;
            for (index, item) in items.iter().enumerate() {
                let width = digits + if index == 0 { 0 } else { margin };
                _ = write!(out, "{:width$}) ", index + 1);
                readable(item, margin + digits + 2, out);
            }
            return;
        }
        _ => out.extend(b"(nil)"),
    }
    out.push(b'\n');
}

/// An error may repeat an argument, and the protocol has no room for a line end in one.
fn one_line(text: &str) -> String {
    text.replace(['\r', '\n'], " ")
}

/// `bytes` in double quotes, in ASCII, as a line of commands would have them.
pub(super) fn quoted(bytes: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    for &byte in bytes {
        match byte {
            b'\'' => out.push(byte),
            0x07 => out.extend(b"\\a"),
            0x08 => out.extend(b"\\b"),
            _ => out.extend(byte.escape_ascii()),
        }
    }
    out.push(b'"');
}
