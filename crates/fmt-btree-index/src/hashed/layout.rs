//! The hashed layout: the 64-bit tree, from a string's seeded XXH3-64 to the offset of a record.
//!
//! A record is a [`RecordHead`], then the key as a stored string. Records lie in *slabs*: pages of a
//! [`SlabHead`] and then slots of one size, the smallest that holds the record. The header is
//! followed by [`OpenSlabs`].

use fmt_space::PAGE_BYTES;
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::paged::{Header, PageId};

pub(super) const SLAB_MARK: u8 = b'S';
/// The size of a slot in each class of slab.
pub(super) const SLOT_BYTES: [usize; 23] = [
    24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 232, 288, 336, 400, 504, 576, 672, 808,
    1016, 1352, 2032,
];
pub(super) const MAX_RECORD_BYTES: usize = SLOT_BYTES[SLOT_BYTES.len() - 1];
/// The most that a key takes in its record. The rest of it overflows.
pub(super) const KEY_ROOM_BYTES: usize = MAX_RECORD_BYTES - size_of::<RecordHead>();
/// The bytes of a slab that are divided into slots. What no record takes is zeros.
pub(super) const SLAB_BYTES: usize = PAGE_BYTES - size_of::<SlabHead>();
pub(super) const OPEN_SLABS_START: usize = size_of::<Header>();

/// For each class, the first in the list of its slabs that have a free slot.
pub(super) type OpenSlabs = [PageId; SLOT_BYTES.len()];
/// A bit for each slot of a slab, lowest first.
pub(super) type Bitmap = [u8; 22];

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct RecordHead {
    /// The offset of the next record with the same hash, which is always a higher one.
    pub(super) next: U64,
    pub(super) pointer: U64,
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct SlabHead {
    pub(super) mark: u8,
    pub(super) class: u8,
    /// The slots that hold a record. A slab with none is freed.
    pub(super) used: Bitmap,
    /// Its neighbours in the list of open slabs. A full slab has none.
    pub(super) previous: PageId,
    pub(super) next: PageId,
}

const _: () = assert!(size_of::<RecordHead>() == 16 && size_of::<SlabHead>() == 32);
const _: () = assert!(SLAB_BYTES / SLOT_BYTES[0] <= 8 * size_of::<Bitmap>());
const _: () = assert!(SLAB_BYTES / MAX_RECORD_BYTES == 2 && size_of::<OpenSlabs>() == 92);
