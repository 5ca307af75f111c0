//! Listpacks, which are the only form that a stream's entries have in a dump.

use crate::format::listpack::{COUNT_UNKNOWN, END_MARK, FullSizes, HEADER_BYTES};

/// A run of encoded listpack entries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Items {
    bytes: Vec<u8>,
    count: u64,
    pub(super) full_sizes: FullSizes,
}

impl Items {
    pub(super) fn new(full_sizes: FullSizes) -> Self {
        Self { bytes: Vec::new(), count: 0, full_sizes }
    }

    pub(super) fn count(&self) -> u64 {
        self.count
    }

    pub(super) fn len_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// Adds a string of less than 4 GiB, as an integer if it spells one.
    pub(super) fn text(&mut self, text: &[u8]) {
        if let Some(integer) = ziplist::parse_decimal(text) {
            return self.integer(integer);
        }
        let [l0, l1, l2, l3] = (text.len() as u32).to_le_bytes();
        match text.len() {
            ..0x40 => self.push(&[0x80 | l0], text),
            0x40..0x1000 => self.push(&[0xE0 | l1, l0], text),
            _ => self.push(&[0xF0, l0, l1, l2, l3], text),
        }
    }

    pub(super) fn integer(&mut self, integer: i64) {
        let bytes = integer.to_le_bytes();
        let fits = |bits: u32| (-1 << (bits - 1)..1 << (bits - 1)).contains(&integer);
        match integer {
            0..0x80 => self.push(&bytes[..1], &[]),
            _ if fits(13) => self.push(&[0xC0 | bytes[1] & 0x1F], &bytes[..1]),
            _ if fits(16) => self.push(&[0xF1], &bytes[..2]),
            _ if fits(24) => self.push(&[0xF2], &bytes[..3]),
            _ if fits(32) => self.push(&[0xF3], &bytes[..4]),
            _ => self.push(&[0xF4], &bytes),
        }
    }

    pub(super) fn append(&mut self, other: &Self) {
        self.bytes.extend_from_slice(&other.bytes);
        self.count += other.count;
    }

    /// The listpack of these items and then `rest`, which together have less than 4 GiB.
    pub(super) fn listpack_with(&self, rest: &Self) -> Vec<u8> {
        let total = (HEADER_BYTES + self.bytes.len() + rest.bytes.len() + 1) as u32;
        let count = u16::try_from(self.count + rest.count).unwrap_or(COUNT_UNKNOWN);
        [&total.to_le_bytes()[..], &count.to_le_bytes(), &self.bytes, &rest.bytes, &[END_MARK]]
            .concat()
    }

    fn push(&mut self, encoding: &[u8], content: &[u8]) {
        self.bytes.extend_from_slice(encoding);
        self.bytes.extend_from_slice(content);
        let size = encoding.len() + content.len();
        let pads = self.full_sizes == FullSizes::Padded && size >= 0x80;
        let groups = (size + usize::from(pads)).ilog2() / 7 + 1;
        self.bytes.extend((0..groups).rev().map(|group| {
            let flag = if group + 1 == groups { 0 } else { 0x80 };
            (size >> (7 * group)) as u8 & 0x7F | flag
        }));
        self.count += 1;
    }
}
