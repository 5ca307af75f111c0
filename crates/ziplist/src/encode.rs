//! Writing one entry, always in the smallest encoding that holds it.

use alloc::vec::Vec;

use crate::Entry;
use crate::layout::{
    Field, IMMEDIATE_0, INT_8, INT_16, INT_24, INT_32, INT_64, LONG_PREVIOUS, STRING_14, STRING_32,
};

/// The long previous length, a tag, and the widest integer.
const MAX_HEAD_BYTES: usize = 5 + 1 + 8;

/// An entry that is measured and ready to append.
pub(crate) struct Encoded<'a> {
    head: [u8; MAX_HEAD_BYTES],
    head_len: usize,
    content: &'a [u8],
}

impl<'a> Encoded<'a> {
    /// The caller refuses an entry that is too long for a list before it appends it.
    pub(crate) fn new(previous_len: usize, entry: Entry<'a>) -> Self {
        let mut encoded = Self::with_field(previous_len);
        match entry.to_int().map_or(entry, Entry::Int) {
            Entry::Int(value) => encoded.put_int(value),
            Entry::Bytes(bytes) => encoded.put_string(bytes),
        }
        encoded
    }

    /// An existing entry's tag and content, unchanged, behind a new previous length.
    pub(crate) fn relinked(previous_len: usize, body: &'a [u8]) -> Self {
        Self { content: body, ..Self::with_field(previous_len) }
    }

    pub(crate) fn len(&self) -> usize {
        self.head_len + self.content.len()
    }

    pub(crate) fn append_to(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.head[..self.head_len]);
        out.extend_from_slice(self.content);
    }

    fn with_field(previous_len: usize) -> Self {
        let field = Field::holding(previous_len);
        let mut head = [0; MAX_HEAD_BYTES];
        write_previous_len(&mut head, field, previous_len);
        Self { head, head_len: field.len(), content: &[] }
    }

    fn put_int(&mut self, value: i64) {
        let (tag, width) = match value {
            0..=12 => (IMMEDIATE_0 + value as u8, 0),
            -0x80..0x80 => (INT_8, 1),
            -0x8000..0x8000 => (INT_16, 2),
            -0x80_0000..0x80_0000 => (INT_24, 3),
            -0x8000_0000..0x8000_0000 => (INT_32, 4),
            _ => (INT_64, 8),
        };
        self.put(tag, &value.to_le_bytes()[..width]);
    }

    fn put_string(&mut self, bytes: &'a [u8]) {
        match bytes.len() {
            len @ ..0x40 => self.put(len as u8, &[]),
            len @ 0x40..0x4000 => self.put(STRING_14 | (len >> 8) as u8, &[len as u8]),
            len => self.put(STRING_32, &(len as u32).to_be_bytes()),
        }
        self.content = bytes;
    }

    fn put(&mut self, tag: u8, operand: &[u8]) {
        self.head[self.head_len] = tag;
        self.head[self.head_len + 1..][..operand.len()].copy_from_slice(operand);
        self.head_len += 1 + operand.len();
    }
}

/// Fills the field at the start of `entry`, which must be large enough for `previous_len`.
pub(crate) fn write_previous_len(entry: &mut [u8], field: Field, previous_len: usize) {
    match field {
        Field::Short => entry[0] = previous_len as u8,
        Field::Long => {
            entry[0] = LONG_PREVIOUS;
            entry[1..field.len()].copy_from_slice(&(previous_len as u32).to_le_bytes());
        }
    }
}
