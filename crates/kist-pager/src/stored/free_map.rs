//! The free map of a checkpoint, which has one bit for every page of the file.
//!
//! A bit is set if the checkpoint's directory or one of its spaces uses that page. The map is
//! stored as a space without an id. It leaves out its own pages, so that storing it does not change
//! it. The pages of the file that one page of the map describes are called a chunk (128 MiB).

use fmt_space::PAGE_BYTES;

use crate::ids::{Page, PageNumber};

/// How many pages of the file one page of a free map describes.
pub(crate) const CHUNK_PAGES: u64 = PAGE_BYTES as u64 * 8;
const CHUNK_WORDS: usize = CHUNK_PAGES as usize / 64;

/// Finds the bit of `page`: the index of the map's page, the byte in that page, and the bit's mask.
pub(crate) fn bit_of(page: PageNumber) -> (u64, usize, u8) {
    (page.0 / CHUNK_PAGES, (page.0 % CHUNK_PAGES / 8) as usize, 1 << (page.0 % 8))
}

/// One bit for each page of a chunk of the file.
#[derive(Clone, Debug)]
pub(crate) struct Bits([u64; CHUNK_WORDS]);

impl Bits {
    pub(crate) const NONE: Self = Self([0; CHUNK_WORDS]);
    pub(crate) const ALL: Self = Self([u64::MAX; CHUNK_WORDS]);

    /// Sets every bit that is set in `stored`, a page of a free map.
    pub(crate) fn include(&mut self, stored: &Page) {
        let stored: [u64; CHUNK_WORDS] = bytemuck::cast(*stored);
        for (word, stored) in self.0.iter_mut().zip(stored) {
            *word |= u64::from_le(stored);
        }
    }

    pub(crate) fn unite(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(word, other)| *word |= other);
    }

    /// The words of the bits that are set here and not in `other`.
    pub(crate) fn words_without(&self, other: &Self) -> impl Iterator<Item = u64> {
        self.0.iter().zip(&other.0).map(|(word, other)| word & !other)
    }

    pub(crate) fn set(&mut self, page: PageNumber, on: bool) {
        let (word, bit) = (&mut self.0[page.0 as usize / 64 % CHUNK_WORDS], 1 << (page.0 % 64));
        *word = if on { *word | bit } else { *word & !bit };
    }

    /// The index of the first bit at or after `from` that equals `on`, or the chunk's length if
    /// there is none.
    pub(crate) fn next(&self, from: u64, on: bool) -> u64 {
        let mut mask = u64::MAX << (from % 64);
        for (index, &word) in (0..).zip(&self.0).skip(from as usize / 64) {
            let wanted = if on { word } else { !word } & mask;
            if wanted != 0 {
                return index * 64 + u64::from(wanted.trailing_zeros());
            }
            mask = u64::MAX;
        }
        CHUNK_PAGES
    }

    /// How many of the bits before index `end` are clear.
    pub(crate) fn clear_before(&self, end: u64) -> u64 {
        let (whole, rest) = self.0.split_at(end as usize / 64);
        let last = rest.first().map(|word| word | (u64::MAX << (end % 64)));
        whole.iter().copied().chain(last).map(|word| u64::from(word.count_zeros())).sum()
    }

    /// The index of the last bit that is set.
    pub(crate) fn last(&self) -> Option<u64> {
        let index = self.0.iter().rposition(|&word| word != 0)?;
        Some(index as u64 * 64 + u64::from(self.0[index].ilog2()))
    }
}
