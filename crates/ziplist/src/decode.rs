//! Reading one entry from untrusted bytes.
//!
//! Validation and iteration share this one decoder. It accepts what Redis accepts: a wider
//! encoding than the value needs, and any low bits in the tag of a 32-bit string length.

use crate::layout::{
    END_MARK, FIRST_INT_TAG, Field, IMMEDIATE_0, IMMEDIATE_12, INT_8, INT_16, INT_24, INT_32,
    INT_64, LONG_PREVIOUS, STRING_14, STRING_32,
};
use crate::{Entry, Error};

/// An entry whose bounds are known and whose value is not yet decoded.
#[derive(Clone, Copy)]
pub(crate) struct RawEntry<'a> {
    pub(crate) previous_len: usize,
    pub(crate) field: Field,
    /// Of the whole entry.
    pub(crate) len: usize,
    tag: u8,
    content: &'a [u8],
}

/// Why no entry starts at some offset.
#[derive(Clone, Copy)]
pub(crate) enum Flaw {
    EndMark,
    Encoding(u8),
    Overrun,
}

impl Flaw {
    #[cold]
    pub(crate) fn at(self, offset: usize) -> Error {
        match self {
            Self::EndMark => Error::EarlyEnd { offset },
            Self::Encoding(encoding) => Error::UnknownEncoding { offset, encoding },
            Self::Overrun => Error::Overrun { offset },
        }
    }
}

impl<'a> RawEntry<'a> {
    /// The entry at the start of `bytes`, and what follows it.
    #[expect(clippy::inline_always, reason = "each loop keeps only the parts that it uses")]
    #[inline(always)]
    pub(crate) fn split(bytes: &'a [u8]) -> Result<(Self, &'a [u8]), Flaw> {
        let (previous_len, field, tag, rest) = match *bytes {
            [short, tag, ref rest @ ..] if short < LONG_PREVIOUS => {
                (usize::from(short), Field::Short, tag, rest)
            }
            [LONG_PREVIOUS, b0, b1, b2, b3, tag, ref rest @ ..] => {
                (u32::from_le_bytes([b0, b1, b2, b3]) as usize, Field::Long, tag, rest)
            }
            [END_MARK, ..] => return Err(Flaw::EndMark),
            _ => return Err(Flaw::Overrun),
        };
        let (content_len, rest) = if tag < STRING_14 {
            (usize::from(tag), rest)
        } else if tag >= FIRST_INT_TAG {
            (int_bytes(tag).ok_or(Flaw::Encoding(tag))?, rest)
        } else if tag < STRING_32 {
            let (&low, rest) = rest.split_first().ok_or(Flaw::Overrun)?;
            (usize::from(u16::from_be_bytes([tag - STRING_14, low])), rest)
        } else {
            let (&len, rest) = rest.split_first_chunk().ok_or(Flaw::Overrun)?;
            (u32::from_be_bytes(len) as usize, rest)
        };
        let (content, rest) = rest.split_at_checked(content_len).ok_or(Flaw::Overrun)?;
        Ok((Self { previous_len, field, len: bytes.len() - rest.len(), tag, content }, rest))
    }

    #[inline]
    pub(crate) fn value(self) -> Entry<'a> {
        if self.tag < FIRST_INT_TAG {
            return Entry::Bytes(self.content);
        }
        Entry::Int(match *self.content {
            [b0] => i8::from_le_bytes([b0]).into(),
            [b0, b1] => i16::from_le_bytes([b0, b1]).into(),
            [b0, b1, b2] => (i32::from_le_bytes([0, b0, b1, b2]) >> 8).into(),
            [b0, b1, b2, b3] => i32::from_le_bytes([b0, b1, b2, b3]).into(),
            [b0, b1, b2, b3, b4, b5, b6, b7] => {
                i64::from_le_bytes([b0, b1, b2, b3, b4, b5, b6, b7])
            }
            _ => (self.tag - IMMEDIATE_0).into(),
        })
    }
}

#[inline]
fn int_bytes(tag: u8) -> Option<usize> {
    match tag {
        IMMEDIATE_0..=IMMEDIATE_12 => Some(0),
        INT_8 => Some(1),
        INT_16 => Some(2),
        INT_24 => Some(3),
        INT_32 => Some(4),
        INT_64 => Some(8),
        _ => None,
    }
}
