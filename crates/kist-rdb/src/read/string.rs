//! Lengths, strings, scores and times: what values and records are made of.

use super::input::Source;
use super::lzf;
use crate::error::Quoted;
use crate::format::{NO_TIME, prefix};
use crate::{Error, MAX_STRING_BYTES, Result, UnixMillis};

/// What the first bytes of a string say of the rest.
enum Head {
    Plain { len: u64 },
    Integer(i64),
    Compressed { stored_len: u64, len: u64 },
}

impl Source<'_> {
    /// A length, or any other number that is stored as one.
    pub(super) fn length(&mut self) -> Result<u64> {
        let first = self.byte()?;
        self.length_from(first)
    }

    pub(super) fn skip_lengths(&mut self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| self.length().map(drop))
    }

    /// Replaces `out` with the next string.
    pub(super) fn string(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let offset = self.offset();
        let bounded = |len| match usize::try_from(len) {
            Ok(len @ ..=MAX_STRING_BYTES) => Ok(len),
            _ => Err(Error::too_large(len).at(offset)),
        };
        match self.head()? {
            Head::Plain { len } => self.bytes(bounded(len)?, out),
            Head::Integer(value) => {
                replace(out, value.into());
                Ok(())
            }
            Head::Compressed { stored_len, len } => {
                let (len, mut stored) = (bounded(len)?, Vec::new());
                self.bytes(bounded(stored_len)?, &mut stored)?;
                lzf::expand(&stored, len, out).map_err(|flaw| Error::corrupt(offset, flaw))
            }
        }
    }

    /// Passes over strings without keeping or expanding them.
    pub(super) fn skip_strings(&mut self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| match self.head()? {
            Head::Plain { len } | Head::Compressed { stored_len: len, .. } => self.skip(len),
            Head::Integer(_) => Ok(()),
        })
    }

    /// A time of 8 bytes.
    pub(super) fn optional_time(&mut self) -> Result<Option<UnixMillis>> {
        Ok(to_time(i64::from_le_bytes(self.array()?)))
    }

    pub(super) fn binary_score(&mut self) -> Result<f64> {
        let offset = self.offset();
        not_nan(f64::from_le_bytes(self.array()?), offset)
    }

    /// A length byte and that many characters, where the three highest lengths stand for values.
    pub(super) fn text_score(&mut self, scratch: &mut Vec<u8>) -> Result<f64> {
        let offset = self.offset();
        match self.byte()? {
            253 => not_nan(f64::NAN, offset),
            254 => Ok(f64::INFINITY),
            255 => Ok(f64::NEG_INFINITY),
            len => {
                self.bytes(len.into(), scratch)?;
                parse_score(scratch, offset)
            }
        }
    }

    fn head(&mut self) -> Result<Head> {
        Ok(match self.byte()? {
            prefix::INT_8 => Head::Integer(i8::from_le_bytes(self.array()?).into()),
            prefix::INT_16 => Head::Integer(i16::from_le_bytes(self.array()?).into()),
            prefix::INT_32 => Head::Integer(i32::from_le_bytes(self.array()?).into()),
            prefix::LZF => Head::Compressed { stored_len: self.length()?, len: self.length()? },
            first => Head::Plain { len: self.length_from(first)? },
        })
    }

    fn length_from(&mut self, first: u8) -> Result<u64> {
        match first {
            ..prefix::LEN_14 => Ok(first.into()),
            prefix::LEN_14..prefix::LEN_32 => {
                Ok(u16::from_be_bytes([first - prefix::LEN_14, self.byte()?]).into())
            }
            prefix::LEN_32 => Ok(u32::from_be_bytes(self.array()?).into()),
            prefix::LEN_64 => Ok(u64::from_be_bytes(self.array()?)),
            _ => Err(Error::corrupt(
                self.offset() - 1,
                format_args!("no length starts with {first:#04x}"),
            )),
        }
    }
}

/// Replaces `out` with a string, or with the digits of an integer.
pub(super) fn replace(out: &mut Vec<u8>, entry: ziplist::Entry<'_>) {
    out.clear();
    out.extend_from_slice(&entry.to_bytes());
}

/// Redis takes -1 for no time, and any other negative time as long past.
pub(super) fn to_time(millis: i64) -> Option<UnixMillis> {
    (millis != NO_TIME).then(|| UnixMillis(millis.try_into().unwrap_or(0)))
}

pub(super) fn parse_score(text: &[u8], offset: u64) -> Result<f64> {
    match str::from_utf8(text).ok().and_then(|text| text.parse().ok()) {
        Some(score) => not_nan(score, offset),
        None => {
            Err(Error::corrupt(offset, format_args!("the score {} is no number", Quoted(text))))
        }
    }
}

fn not_nan(score: f64, offset: u64) -> Result<f64> {
    if score.is_nan() { Err(Error::corrupt(offset, "a score is NaN")) } else { Ok(score) }
}
