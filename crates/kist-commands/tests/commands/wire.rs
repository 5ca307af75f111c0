//! Replies as they travel, so that ours and Redis's can be compared and shown.

use std::fmt;
use std::io::BufRead;

use kist_commands::{Protocol, Reply};

/// Each variant starts with the byte that marks its type.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Wire {
    Line(u8, String),
    Blob(u8, Vec<u8>),
    /// The items of a map alternate between keys and values.
    Many(u8, Vec<Wire>),
}

impl Wire {
    pub(crate) fn of(reply: &Reply, protocol: Protocol) -> Self {
        let mut bytes = Vec::new();
        reply.encode(protocol, &mut bytes);
        let mut rest = &bytes[..];
        let wire = Self::read(&mut rest);
        assert!(rest.is_empty(), "bytes follow {wire:?}");
        wire
    }

    pub(crate) fn read(input: &mut impl BufRead) -> Self {
        let mut line = Vec::new();
        input.read_until(b'\n', &mut line).unwrap();
        let [mark, text @ .., b'\r', b'\n'] = &line[..] else { panic!("not a line: {line:?}") };
        let text = String::from_utf8_lossy(text).into_owned();
        match (mark, text.parse::<usize>()) {
            (b'$' | b'=', Ok(len)) => {
                let mut bytes = vec![0; len + 2];
                input.read_exact(&mut bytes).unwrap();
                assert_eq!(bytes.split_off(len), b"\r\n");
                Self::Blob(*mark, bytes)
            }
            (b'*' | b'~' | b'%' | b'>', Ok(len)) => {
                let len = if *mark == b'%' { len * 2 } else { len };
                Self::Many(*mark, (0..len).map(|_| Self::read(input)).collect())
            }
            _ => Self::Line(*mark, text),
        }
    }

    pub(crate) fn error(&self) -> Option<&str> {
        if let Self::Line(b'-', text) = self { Some(text) } else { None }
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self, Self::Line(b'_' | b'$' | b'*', _))
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        match self {
            Self::Line(_, text) => text.as_bytes(),
            Self::Blob(_, bytes) => bytes,
            Self::Many(..) => panic!("not a single value: {self:?}"),
        }
    }

    pub(crate) fn integer(&self) -> i64 {
        let Self::Line(b':', digits) = self else { panic!("not an integer: {self:?}") };
        digits.parse().unwrap()
    }

    pub(crate) fn items(&self) -> &[Self] {
        let Self::Many(_, items) = self else { panic!("not an aggregate: {self:?}") };
        items
    }

    /// A reply of `XINFO` or `XPENDING` with 0 for the figures of Redis's radix tree, and for each
    /// time. The times are added to `times`.
    pub(crate) fn without_stream_times(&self, times: &mut Vec<i64>) -> Self {
        let Self::Many(mark, items) = self else { return self.clone() };
        // The row of a pending entry starts with its id, and ends with a time and a count.
        let is_row = items.len() <= 4
            && matches!(items[..], [Self::Blob(..), .., Self::Line(b':', _), Self::Line(b':', _)]);
        let mut label = &b""[..];
        let items = items.iter().enumerate().map(|(at, item)| {
            let own = if let Self::Blob(_, bytes) = item { &bytes[..] } else { b"" };
            let label = std::mem::replace(&mut label, own);
            let Self::Line(b':', _) = item else { return item.without_stream_times(times) };
            if (is_row && at == items.len() - 2) || matches!(label, b"idle" | b"seen-time") {
                times.push(item.integer());
            } else if !label.starts_with(b"radix-tree-") {
                return item.clone();
            }
            Self::Line(b':', "0".into())
        });
        Self::Many(*mark, items.collect())
    }

    /// The same, with its items sorted in groups of `stride`.
    pub(crate) fn sorted(self, stride: usize) -> Self {
        let Self::Many(mark, items) = self else { return self };
        let mut groups: Vec<_> = items.chunks(stride).collect();
        groups.sort_unstable();
        Self::Many(mark, groups.concat())
    }
}

/// The notation of the scripts. Sets and maps are sorted.
impl fmt::Debug for Wire {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(b'_', _) => f.write_str("null"),
            Self::Line(b'+' | b':', text) => f.write_str(text),
            Self::Line(b'-', text) => write!(f, "! {text}"),
            Self::Line(b',', text) => write!(f, "({text})"),
            Self::Line(mark, text) => write!(f, "{}{text}", char::from(*mark)),
            Self::Blob(_, bytes) => write!(f, "\"{}\"", bytes.escape_ascii()),
            Self::Many(b'~', _) => f.debug_set().entries(self.clone().sorted(1).items()).finish(),
            Self::Many(b'%', _) => {
                let sorted = self.clone().sorted(2);
                f.debug_map().entries(sorted.items().chunks(2).map(|p| (&p[0], &p[1]))).finish()
            }
            Self::Many(_, items) => f.debug_list().entries(items).finish(),
        }
    }
}
