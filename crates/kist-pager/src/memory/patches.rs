//! Patches: the few short ranges in which a page differs from its stored copy.
//!
//! A frame costs 4096 bytes to copy, to hold and to store, however little of it has changed.
//! Patches cost about what changed. Those of one page are one immutable allocation, which an edit
//! replaces:
//!
//! ```text
//! | count | span | span | ... | the bytes of the first span | of the second | ...
//! ```
//!
//! The spans are in order, and do not overlap.

use std::fmt;
use std::sync::OnceLock;

use fmt_space::{PAGE_BYTES, prefetch};
use triomphe::ThinArc;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::ids::{Page, Stamp};
use crate::stored::gauge::{Charge, Gauge};

/// A page becomes a frame once its patches pass either of these. Longer lists would be slow to copy
/// and to search, and save little.
const MAX_BYTES: usize = PAGE_BYTES / 2;
const MAX_SPANS: usize = 64;
/// The memory that a list takes beside its count, spans and bytes, with the allocator's share.
const OVERHEAD_BYTES: usize = 64;
const LINE_BYTES: usize = 64;
/// A read is likely to go on for this many bytes.
const NEAR_BYTES: usize = 4 * LINE_BYTES;

#[derive(Clone)]
pub(crate) struct Patches(ThinArc<Header, u8>);

struct Header {
    memory: Charge,
    /// The page in one piece, once a reader has asked for that.
    whole: OnceLock<Box<(Page, Charge)>>,
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, packed)]
struct Span {
    /// Where it starts in the page.
    start: u16,
    /// Where its bytes end among those of all spans.
    data_end: u16,
    written: Stamp,
}

/// One range of a page, and its new bytes.
#[derive(Clone, Copy)]
pub(crate) struct Patch<'a> {
    pub(crate) start: usize,
    pub(crate) bytes: &'a [u8],
    /// The last commit that wrote to the range.
    pub(crate) written: Stamp,
}

/// What lies at some place in a patched page.
pub(crate) enum Piece<'a> {
    Patched(&'a [u8]),
    /// The stored page is right up to `end`.
    Stored {
        end: usize,
    },
}

/// The patches of a page, decoded. The default is none.
#[derive(Clone, Copy, Default)]
pub(crate) struct List<'a> {
    spans: &'a [Span],
    data: &'a [u8],
}

/// A buffer in which new lists are put together.
#[derive(Debug, Default)]
pub(crate) struct Workbench(Vec<u8>);

impl Patch<'_> {
    pub(crate) fn end(self) -> usize {
        self.start + self.bytes.len()
    }
}

impl Patches {
    #[inline]
    pub(crate) fn list(&self) -> List<'_> {
        let (count, rest) = self.0.slice.split_first_chunk().expect("a list starts with its count");
        let count = u16::from_ne_bytes(*count).into();
        let (spans, data) =
            <[Span]>::ref_from_prefix_with_elems(rest, count).expect("the spans follow the count");
        List { spans, data }
    }

    /// The memory that they take.
    pub(crate) fn memory_bytes(&self) -> u16 {
        (OVERHEAD_BYTES + self.0.slice.len()) as u16
    }

    /// Starts loading the first `bytes` of their memory, without waiting for any of it.
    #[inline]
    pub(crate) fn prefetch(&self, bytes: usize) {
        for skip in (0..bytes).step_by(LINE_BYTES) {
            fmt_space::prefetch_address(self.0.heap_ptr().wrapping_byte_add(skip));
        }
    }

    /// The page in one piece. It is put together on first use, and then lives as long as the list.
    #[cold]
    pub(crate) fn whole(&self, stored: &Page) -> &Page {
        let header = &self.0.header.header;
        let make = || (self.list().applied_to(stored), header.memory.another(PAGE_BYTES as u64));
        &header.whole.get_or_init(|| Box::new(make())).0
    }
}

impl<'a> List<'a> {
    #[inline]
    fn data_start(self, index: usize) -> usize {
        self.spans.get(index.wrapping_sub(1)).map_or(0, |before| before.data_end.into())
    }

    #[inline]
    fn patch(self, index: usize) -> Patch<'a> {
        let Span { start, data_end, written } = self.spans[index];
        let bytes = &self.data[self.data_start(index)..data_end.into()];
        Patch { start: start.into(), bytes, written }
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Patch<'a>> + Clone {
        (0..self.spans.len()).map(move |index| self.patch(index))
    }

    /// How many spans start before `offset`.
    #[inline]
    fn starting_before(self, offset: usize) -> usize {
        self.spans.partition_point(|span| usize::from(span.start) < offset)
    }

    #[inline]
    pub(crate) fn piece(self, offset: usize) -> Piece<'a> {
        let next = self.starting_before(offset + 1);
        if let Some(index) = next.checked_sub(1)
            && let patch = self.patch(index)
            && offset < patch.end()
        {
            let rest = &patch.bytes[offset - patch.start..];
            prefetch_near(rest);
            return Piece::Patched(rest);
        }
        let end = self.spans.get(next).map_or(PAGE_BYTES, |span| span.start.into());
        // A reader who needs more than this piece goes on to the next patch.
        if end - offset < NEAR_BYTES {
            prefetch_near(&self.data[self.data_start(next)..]);
        }
        Piece::Stored { end }
    }

    pub(crate) fn apply(self, page: &mut Page) {
        for patch in self.iter() {
            page[patch.start..patch.end()].copy_from_slice(patch.bytes);
        }
    }

    pub(crate) fn applied_to(self, stored: &Page) -> Page {
        let mut page = *stored;
        self.apply(&mut page);
        page
    }

    /// Whether a patch of `len` more bytes is sure to keep the list within its limits.
    #[inline]
    pub(crate) fn has_room_for(self, len: usize) -> bool {
        self.spans.len() < MAX_SPANS && self.data.len() + len <= MAX_BYTES
    }
}

impl Workbench {
    /// Returns `old` with one more patch, which is joined with those that it overlaps, and the
    /// length of the joined one.
    pub(crate) fn add(&mut self, gauge: &Gauge, old: List<'_>, new: Patch<'_>) -> (Patches, usize) {
        let (mut first, after) = (old.starting_before(new.start), old.starting_before(new.end()));
        let reaches_in = first.checked_sub(1).map(|index| old.patch(index));
        let kept_front = reaches_in.filter(|patch| patch.end() > new.start).map_or(0, |patch| {
            first -= 1;
            new.start - patch.start
        });
        let kept_back =
            if first < after { old.patch(after - 1).end().saturating_sub(new.end()) } else { 0 };
        let replaced = old.data_start(first) + kept_front..old.data_start(after) - kept_back;
        let growth = (new.bytes.len() - replaced.len()) as u16;
        let joined = kept_front + new.bytes.len() + kept_back;
        let span = Span {
            start: (new.start - kept_front) as u16,
            data_end: (old.data_start(first) + joined) as u16,
            written: new.written,
        };

        self.start(old.spans.len() - (after - first) + 1);
        self.0.extend_from_slice(old.spans[..first].as_bytes());
        self.0.extend_from_slice(span.as_bytes());
        for &later in &old.spans[after..] {
            self.0
                .extend_from_slice(Span { data_end: later.data_end + growth, ..later }.as_bytes());
        }
        for bytes in [&old.data[..replaced.start], new.bytes, &old.data[replaced.end..]] {
            self.0.extend_from_slice(bytes);
        }
        (self.finish(gauge), joined)
    }

    /// Makes a list of `patches`, which are in order and do not overlap, unless there are none.
    pub(crate) fn collect<'a>(
        &mut self,
        gauge: &Gauge,
        patches: impl Iterator<Item = Patch<'a>> + Clone,
    ) -> Option<Patches> {
        self.start(Some(patches.clone().count()).filter(|&count| count > 0)?);
        let mut data_end = 0;
        for Patch { start, bytes, written } in patches.clone() {
            data_end += bytes.len() as u16;
            self.0.extend_from_slice(Span { start: start as u16, data_end, written }.as_bytes());
        }
        patches.for_each(|patch| self.0.extend_from_slice(patch.bytes));
        Some(self.finish(gauge))
    }

    /// The patches that turn `old` into `new`, if there are some and they leave room for more.
    pub(crate) fn difference(
        &mut self,
        gauge: &Gauge,
        [old, new]: [&Page; 2],
        written: Stamp,
    ) -> Option<Patches> {
        const WORD_BYTES: usize = 16;
        let (mut ranges, mut count, mut bytes) = ([(0, 0); MAX_SPANS / 2], 0, 0);
        let words = old.as_chunks::<WORD_BYTES>().0.iter().zip(new.as_chunks().0).enumerate();
        for (index, _) in words.filter(|(_, (old, new))| old != new) {
            let start = index * WORD_BYTES;
            if count == 0 || ranges[count - 1].1 != start {
                ranges.get_mut(count)?.0 = start;
                count += 1;
            }
            ranges[count - 1].1 = start + WORD_BYTES;
            bytes += WORD_BYTES;
            if bytes > MAX_BYTES / 2 {
                return None;
            }
        }
        let patch = |&(start, end)| Patch { start, bytes: &new[start..end], written };
        self.collect(gauge, ranges[..count].iter().map(patch))
    }

    fn start(&mut self, count: usize) {
        self.0.clear();
        self.0.extend_from_slice(&(count as u16).to_ne_bytes());
    }

    fn finish(&self, gauge: &Gauge) -> Patches {
        let memory = gauge.charge((OVERHEAD_BYTES + self.0.len()) as u64);
        let header = Header { memory, whole: OnceLock::new() };
        Patches(ThinArc::from_header_and_slice(header, &self.0))
    }
}

/// Starts loading as much of `bytes` as a read is likely to need.
#[inline]
pub(crate) fn prefetch_near(bytes: &[u8]) {
    for skip in [0, 1, 2, 3].map(|line| line * LINE_BYTES) {
        if let Some(byte) = bytes.get(skip) {
            prefetch(byte);
        }
    }
}

impl fmt::Debug for Patches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.list().iter().map(|patch| patch.start..patch.end())).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ids::CommitNumber;

    fn read_in_pieces(list: List<'_>, stored: &Page) -> Vec<u8> {
        let mut page = Vec::new();
        while page.len() < PAGE_BYTES {
            page.extend_from_slice(match list.piece(page.len()) {
                Piece::Patched(bytes) => bytes,
                Piece::Stored { end } => &stored[page.len()..end],
            });
        }
        page
    }

    #[test]
    fn patches_read_as_the_page_that_was_written_and_all_memory_comes_back() {
        let (gauge, mut bench) = (Gauge::default(), Workbench::default());
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (stored, longest) = ([seed as u8; PAGE_BYTES], [3, 40, 700][seed as usize % 3]);
            let (mut expected, mut stamps, mut patches) =
                (stored, vec![0; PAGE_BYTES], None::<Patches>);
            let window = [80, PAGE_BYTES][random.usize(..2)].max(longest);
            for commit in 1..40 {
                let mut bytes = vec![0; random.usize(1..=longest)];
                random.fill(&mut bytes);
                let start = PAGE_BYTES - random.usize(bytes.len()..=window);
                let new = Patch { start, bytes: &bytes, written: Stamp::of(CommitNumber(commit)) };
                expected[start..new.end()].copy_from_slice(&bytes);
                stamps[start..new.end()].fill(commit);
                let old = patches.as_ref().map(Patches::list).unwrap_or_default();
                let (added, joined) = bench.add(&gauge, old, new);
                let list = added.list();
                assert_eq!(read_in_pieces(list, &stored), expected, "seed {seed}");
                assert!(list.iter().any(|p| p.written == new.written && p.bytes.len() == joined));
                // No byte is under a stamp older than its own, or a checkpoint would pass it over.
                for patch in list.iter() {
                    let newest = stamps[patch.start..patch.end()].iter().max().unwrap();
                    assert_eq!(patch.written, Stamp::of(CommitNumber(*newest)));
                }
                patches = Some(added);
            }
            let patches = patches.unwrap();
            assert_eq!(*patches.whole(&stored), expected);
            assert_eq!(gauge.bytes(), u64::from(patches.memory_bytes()) + PAGE_BYTES as u64);
        }
        assert_eq!(gauge.bytes(), 0);
    }

    #[test]
    fn a_difference_gives_the_new_page_unless_it_is_large() {
        let (gauge, mut bench, old) = (Gauge::default(), Workbench::default(), [1; PAGE_BYTES]);
        let mut difference = |changed: &mut dyn Iterator<Item = usize>| {
            let mut new = old;
            changed.for_each(|at| new[at] = 2);
            let found = bench.difference(&gauge, [&old, &new], Stamp::default())?;
            assert_eq!(found.list().applied_to(&old), new);
            Some(found.list().iter().count())
        };
        assert_eq!(difference(&mut [0, 15, 16, 100, 4095].into_iter()), Some(3));
        assert_eq!(difference(&mut (0..1024)), Some(1));
        assert_eq!(difference(&mut (0..1025)), None);
        assert_eq!(difference(&mut (0..PAGE_BYTES).step_by(100)), None);
        assert_eq!(difference(&mut (0..0)), None);
    }
}
