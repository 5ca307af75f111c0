//! The layout of the log: the header of a record, and how positions in the stream map to the file.

use fmt_space::Offset;
use xxhash_rust::xxh3::xxh3_64_with_seed;
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::ids::Run;

pub(crate) const HEADER_BYTES: usize = 48;
/// Records start at multiples of this, which lets a reader search for them.
pub(crate) const ALIGNMENT: usize = 8;

/// An offset in the log's stream, in bytes. Positions only grow, so a stale record in a reused
/// extent gives itself away by the position in its header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position(pub(crate) u64);

/// A random seed for the checksums of one log, so that neither stored data nor an earlier log can
/// pass for one of its records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Salt(pub(crate) u64);

/// The position of a record, and the checksum of the record before it, which seeds its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Cursor {
    pub(crate) position: Position,
    pub(crate) chain: u64,
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Header {
    pub(crate) position: U64,
    pub(crate) commit: U64,
    /// The last commit that was known to be synced when this record was written.
    pub(crate) synced: U64,
    /// The length of the edits, which follow, padded with zeros.
    pub(crate) len: U64,
    /// XXH3-64 of the edits, seeded with this field of the record before.
    pub(crate) chain: U64,
    /// XXH3-64 of the fields above, seeded with the salt.
    pub(crate) checksum: U64,
}

const _: () = assert!(size_of::<Header>() == HEADER_BYTES);

impl Header {
    pub(crate) fn compute_checksum(&self, salt: Salt) -> u64 {
        xxh3_64_with_seed(&self.as_bytes()[..std::mem::offset_of!(Self, checksum)], salt.0)
    }
}

/// Where the stream lies in the file. A file that was closed cleanly has no extents.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    pub(crate) salt: Salt,
    /// The position of the first extent's first byte.
    pub(crate) base: Position,
    pub(crate) extents: Vec<Run>,
}

impl Layout {
    pub(crate) fn bytes(&self) -> u64 {
        self.extents.iter().map(|extent| extent.bytes()).sum()
    }

    pub(crate) fn end(&self) -> Position {
        Position(self.base.0 + self.bytes())
    }

    /// Whether a record of `len` bytes fits at `cursor`.
    pub(crate) fn has_room(&self, cursor: Cursor, len: usize) -> bool {
        cursor.position.0 + len.next_multiple_of(ALIGNMENT) as u64 <= self.end().0
    }

    /// Moves the extents that lie wholly before `start` to the end.
    pub(crate) fn recycle(&mut self, start: Position) {
        while let Some(first) = self.extents.first().filter(|first| first.pages > 0)
            && self.base.0 + first.bytes() <= start.0
        {
            self.base.0 += first.bytes();
            self.extents.rotate_left(1);
        }
    }

    /// The offset in the file of `position`, and how many bytes follow in the same extent.
    pub(super) fn locate(&self, position: Position) -> Option<(Offset, u64)> {
        let mut skip = position.0.checked_sub(self.base.0)?;
        for extent in &self.extents {
            if skip < extent.bytes() {
                return Some((extent.first.offset() + skip, extent.bytes() - skip));
            }
            skip -= extent.bytes();
        }
        None
    }
}
