//! Finding the words of one request.
//!
//! The parser is shown the same request again as more of it arrives, and goes on where it stopped.
//! What it finds does not depend on how the bytes were split. A stated count or length is checked
//! and then only compared with: memory follows the bytes that have come.

use std::ops::Range;

use kist_commands::parse_integer;

use super::{KEPT_BYTES, Words, split_words};
use crate::Limits;

const MAX_INLINE_BYTES: usize = 64 << 10;

/// The longest `i64`, with its sign.
const MAX_NUMBER_BYTES: usize = 20;

const HTTP_METHODS: [&str; 9] =
    ["GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH"];

/// How large a request may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bounds {
    words: usize,
    pub(crate) word_bytes: usize,
    pub(crate) request_bytes: usize,
    authenticated: bool,
}

impl Bounds {
    pub(crate) const BEFORE_AUTH: Self =
        Self { words: 10, word_bytes: 16 << 10, request_bytes: 192 << 10, authenticated: false };

    pub(crate) fn of(limits: &Limits) -> Self {
        Self {
            words: limits.arguments,
            word_bytes: kistdb::MAX_BYTES,
            request_bytes: limits.request_bytes,
            authenticated: true,
        }
    }

    fn check_words(self, words: usize) -> Result<(), Malformed> {
        match words <= self.words {
            true => Ok(()),
            false if self.authenticated => Err(Malformed::TooManyWords(self.words)),
            false => Err(Malformed::CountBeforeAuth),
        }
    }

    /// Checks a word of `len` bytes that ends at `end` of its request.
    fn check_word(self, len: usize, end: usize) -> Result<(), Malformed> {
        if len > self.word_bytes {
            return Err(Malformed::LengthBeforeAuth);
        }
        if end > self.request_bytes {
            return Err(Malformed::TooLarge(self.request_bytes));
        }
        Ok(())
    }
}

/// Input after which a connection cannot go on. Where Redis has a text for it, this is that text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Malformed {
    #[error("invalid multibulk length")]
    Count,
    #[error("invalid multibulk length: the limit is {0} arguments")]
    TooManyWords(usize),
    #[error("unauthenticated multibulk length")]
    CountBeforeAuth,
    #[error("expected '$', got '{}'", .0.escape_ascii())]
    NotBulk(u8),
    #[error("invalid bulk length")]
    Length,
    #[error("unauthenticated bulk length")]
    LengthBeforeAuth,
    #[error("expected CRLF after a bulk string")]
    Unterminated,
    #[error("the request is over the limit of {0} bytes")]
    TooLarge(usize),
    #[error("too big inline request")]
    LongLine,
    #[error("unbalanced quotes in request")]
    Quotes,
    /// A web page can make a browser send commands as the body of a request.
    #[error("this is HTTP")]
    Http,
}

#[derive(Debug, Default)]
pub(super) struct Parser {
    /// How much of the request has been understood.
    at: usize,
    /// The words still to come, once their count is known.
    missing: Option<usize>,
    spans: Vec<Range<usize>>,
    /// The words of an inline command, which quoting keeps from being borrowed.
    inline: Vec<Vec<u8>>,
}

impl Parser {
    /// Whether `bytes` start with a whole request. It may have no words.
    #[inline]
    pub(super) fn advance(&mut self, bytes: &[u8], bounds: Bounds) -> Result<bool, Malformed> {
        match bytes.first() {
            None => Ok(false),
            Some(_) if self.missing == Some(0) => Ok(true),
            Some(b'*') => self.advance_array(bytes, bounds),
            Some(_) => self.advance_inline(bytes, bounds),
        }
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.spans.capacity() * size_of::<Range<usize>>()
    }

    pub(super) fn has_words(&self) -> bool {
        !self.spans.is_empty() || !self.inline.is_empty()
    }

    #[inline]
    pub(super) fn words<'a>(&'a self, bytes: &'a [u8]) -> Words<'a> {
        if self.inline.is_empty() {
            self.spans.iter().map(|span| &bytes[span.clone()]).collect()
        } else {
            self.inline.iter().map(Vec::as_slice).collect()
        }
    }

    /// Gets ready for the next request, and gives the length of this one.
    #[inline]
    pub(super) fn finish(&mut self) -> usize {
        self.missing = None;
        self.inline = Vec::new();
        self.spans.clear();
        self.spans.shrink_to(KEPT_BYTES / size_of::<Range<usize>>());
        std::mem::take(&mut self.at)
    }

    #[inline]
    fn advance_array(&mut self, bytes: &[u8], bounds: Bounds) -> Result<bool, Malformed> {
        if self.missing.is_none() {
            let Some((count, used)) = header(bytes, Malformed::Count)? else { return Ok(false) };
            let count = i32::try_from(count.max(0)).map_err(|_| Malformed::Count)? as usize;
            bounds.check_words(count)?;
            (self.at, self.missing) = (used, Some(count));
        }
        while let Some(missing @ 1..) = self.missing {
            let rest = &bytes[self.at..];
            if let Some(&mark) = rest.first().filter(|&&mark| mark != b'$') {
                return Err(Malformed::NotBulk(mark));
            }
            let Some((len, used)) = header(rest, Malformed::Length)? else { return Ok(false) };
            let len = usize::try_from(len).ok().filter(|&len| len <= kistdb::MAX_BYTES);
            let len = len.ok_or(Malformed::Length)?;
            let span = self.at + used..self.at + used + len;
            bounds.check_word(len, span.end + 2)?;
            match bytes.get(span.end..span.end + 2) {
                None => return Ok(false),
                Some(b"\r\n") => {}
                Some(_) => return Err(Malformed::Unterminated),
            }
            (self.at, self.missing) = (span.end + 2, Some(missing - 1));
            self.spans.push(span);
        }
        Ok(true)
    }

    fn advance_inline(&mut self, bytes: &[u8], bounds: Bounds) -> Result<bool, Malformed> {
        let window = &bytes[..bytes.len().min(MAX_INLINE_BYTES + 1)];
        let Some(more) = window[self.at..].iter().position(|&byte| byte == b'\n') else {
            self.at = window.len();
            return if self.at > MAX_INLINE_BYTES { Err(Malformed::LongLine) } else { Ok(false) };
        };
        let line = &bytes[..self.at + more];
        let words = split_words(line.strip_suffix(b"\r").unwrap_or(line));
        let words = words.ok_or(Malformed::Quotes)?;
        if is_http(&words) {
            return Err(Malformed::Http);
        }
        bounds.check_words(words.len())?;
        words.iter().try_for_each(|word| bounds.check_word(word.len(), line.len()))?;
        (self.at, self.missing, self.inline) = (line.len() + 1, Some(0), words);
        Ok(true)
    }
}

/// The number after the mark that `bytes` start with, and the length of that line.
#[inline]
fn header(bytes: &[u8], invalid: Malformed) -> Result<Option<(i64, usize)>, Malformed> {
    // Nearly all counts and lengths have one or two digits.
    match *bytes {
        [_, ones @ b'0'..=b'9', b'\r', b'\n', ..] => Ok(Some((i64::from(ones - b'0'), 4))),
        [_, tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', b'\n', ..] => {
            Ok(Some((i64::from((tens - b'0') * 10 + (ones - b'0')), 5)))
        }
        _ => any_header(bytes, invalid),
    }
}

fn any_header(bytes: &[u8], invalid: Malformed) -> Result<Option<(i64, usize)>, Malformed> {
    let Some(end) = bytes.iter().take(MAX_NUMBER_BYTES + 2).position(|&byte| byte == b'\r') else {
        return if bytes.len() > MAX_NUMBER_BYTES + 1 { Err(invalid) } else { Ok(None) };
    };
    match (parse_integer(&bytes[1..end]), bytes.get(end + 1)) {
        (Some(number), Some(b'\n')) => Ok(Some((number, end + 2))),
        (Some(_), None) => Ok(None),
        _ => Err(invalid),
    }
}

fn is_http(words: &[Vec<u8>]) -> bool {
    match words {
        [name, ..] if name.eq_ignore_ascii_case(b"post") || name.eq_ignore_ascii_case(b"host:") => {
            true
        }
        [method, _, version] => {
            version.starts_with(b"HTTP/") && HTTP_METHODS.iter().any(|it| it.as_bytes() == method)
        }
        _ => false,
    }
}
