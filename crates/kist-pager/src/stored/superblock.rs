//! The superblock: the page that names the last checkpoint and the log, and holds the feature
//! flags.
//!
//! Pages 0 and 1 each hold a copy, so that one is whole while the other is being written.
//! Everything that a new file needs lies in the first sector, so creating a file is atomic.

use fmt_space::{Error, ErrorKind, Offset, PAGE_BYTES, Result};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned, transmute};

use crate::features::Features;
use crate::ids::{CommitNumber, MAX_SPACE_BYTES, PAGE_LEN, Page, PageNumber, Run, SpaceId};
use crate::log::format::{Cursor, Layout, Position, Salt};
use crate::stored::page_table::PageTable;
use crate::stored::roots::Roots;

/// The line ending reveals a file that was mangled by a transfer in text mode.
pub(crate) const MAGIC: [u8; 8] = *b"kistdb\r\n";
pub(crate) const FORMAT_VERSION: u32 = 1;
pub(crate) const MAX_LOG_EXTENTS: usize = 224;
/// Counters stay below this, so that no sum of them overflows.
pub(crate) const MAX_COUNT: u64 = 1 << 62;

/// One of the two copies of the superblock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SuperblockCopy {
    First,
    Second,
}

impl SuperblockCopy {
    pub(crate) fn page(self) -> PageNumber {
        PageNumber(self as u64)
    }

    pub(crate) fn other(self) -> Self {
        match self {
            Self::First => Self::Second,
            Self::Second => Self::First,
        }
    }
}

/// The superblock as it lies in the file.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct RawSuperblock {
    pub(crate) magic: [u8; 8],
    pub(crate) format_version: U32,
    pub(crate) page_bytes: U32,
    /// XXH3-64 of the bytes after this field, seeded with that of the bytes before it.
    pub(crate) checksum: U64,
    /// Flags that a program must know to read the file.
    pub(crate) read_features: U64,
    /// Flags that a program must know to write the file.
    pub(crate) write_features: U64,
    pub(crate) generation: U64,
    pub(crate) commit: U64,
    pub(crate) next_space: U64,
    pub(crate) least_pages: U64,
    pub(crate) checkpoint_end: U64,
    pub(crate) used_pages: U64,
    pub(crate) log_salt: U64,
    pub(crate) log_base: U64,
    pub(crate) log_start: U64,
    pub(crate) log_chain: U64,
    pub(crate) log_extent_count: U64,
    pub(crate) directory: PageTable,
    pub(crate) free_map: PageTable,
    /// This is read only with [`Features::PATCH_QUEUE`].
    pub(crate) patch_queue: PageTable,
    /// The first page and the number of pages of each extent of the log.
    pub(crate) log_extents: [[U64; 2]; MAX_LOG_EXTENTS],
}

const _: () = assert!(size_of::<RawSuperblock>() == PAGE_BYTES);

impl RawSuperblock {
    fn features(&self) -> Features {
        Features { read: self.read_features.get(), write: self.write_features.get() }
    }

    fn compute_checksum(&self) -> u64 {
        let (before, rest) = self.as_bytes().split_at(std::mem::offset_of!(Self, checksum));
        xxh3_64_with_seed(&rest[size_of::<U64>()..], xxh3_64(before))
    }
}

/// A decoded superblock, whose fields are known to agree with each other.
#[derive(Clone, Debug)]
pub(crate) struct Superblock {
    /// The number of updates so far, which tells the newer copy from the older.
    pub(crate) generation: u64,
    pub(crate) commit: CommitNumber,
    pub(crate) next_space: SpaceId,
    pub(crate) roots: Roots,
    pub(crate) log: Layout,
    /// Where replay starts: at the record of the commit after `commit`.
    pub(crate) log_start: Cursor,
    /// The flags that the checkpoint, or any record in the log, may need.
    pub(crate) features: Features,
    /// Whether it has [`Features::MARK`].
    pub(crate) is_marked: bool,
}

impl Superblock {
    pub(crate) fn empty() -> Self {
        Self {
            generation: 0,
            commit: CommitNumber::default(),
            next_space: SpaceId::new(SpaceId::FIRST.get() + 1),
            roots: Roots::EMPTY,
            log: Layout::default(),
            log_start: Cursor::default(),
            features: Features::NONE,
            is_marked: false,
        }
    }

    /// The least number of pages that the file has, unless it was cut short.
    pub(crate) fn least_pages(&self) -> u64 {
        self.log.extents.iter().map(|extent| extent.end()).fold(self.roots.end, Ord::max).0
    }

    pub(crate) fn encode(&self) -> Page {
        let flag = |is_set: bool, flag: Features| if is_set { flag } else { Features::NONE };
        let own = flag(self.roots.patch_queue != PageTable::EMPTY, Features::PATCH_QUEUE)
            .union(flag(self.is_marked, Features::MARK));
        let mut raw = RawSuperblock {
            magic: MAGIC,
            format_version: FORMAT_VERSION.into(),
            page_bytes: (PAGE_BYTES as u32).into(),
            read_features: self.features.union(own).read.into(),
            write_features: self.features.write.into(),
            generation: self.generation.into(),
            commit: self.commit.get().into(),
            next_space: self.next_space.get().into(),
            least_pages: self.least_pages().into(),
            checkpoint_end: self.roots.end.0.into(),
            used_pages: self.roots.used_pages.into(),
            log_salt: self.log.salt.0.into(),
            log_base: self.log.base.0.into(),
            log_start: self.log_start.position.0.into(),
            log_chain: self.log_start.chain.into(),
            log_extent_count: (self.log.extents.len() as u64).into(),
            directory: self.roots.directory,
            free_map: self.roots.free_map,
            patch_queue: self.roots.patch_queue,
            ..RawSuperblock::new_zeroed()
        };
        for (slot, extent) in raw.log_extents.iter_mut().zip(&self.log.extents) {
            *slot = [extent.first.0.into(), extent.pages.into()];
        }
        raw.checksum = raw.compute_checksum().into();
        transmute!(raw)
    }

    /// Decodes the copy that was read from `offset`. It rejects one with a read feature that is not
    /// `known`, without looking at the fields whose meaning that feature may have changed.
    pub(crate) fn decode(page: &Page, offset: Offset, known: Features) -> Result<Self, Rejection> {
        let raw: RawSuperblock = transmute!(*page);
        if raw.magic != MAGIC {
            return Err(Rejection::Foreign);
        }
        let intact = raw.checksum.get() == raw.compute_checksum();
        let version = raw.format_version.get();
        let unknown = raw.features().without(known.union(Features::PAGER)).read;
        if version > FORMAT_VERSION || (intact && unknown != 0) {
            let error = newer_format(version, unknown);
            return Err(if intact { Rejection::Newer(error) } else { Rejection::Damaged(error) });
        }
        let damaged = |expected| Rejection::Damaged(Error::corrupt(offset, expected));
        if !intact {
            return Err(damaged("a superblock that matches its checksum"));
        }
        Self::from_raw(&raw).ok_or_else(|| damaged("a superblock whose fields agree"))
    }

    fn from_raw(raw: &RawSuperblock) -> Option<Self> {
        let count = |field: U64| Some(field.get()).filter(|&count| count < MAX_COUNT);
        let extents = raw.log_extents.get(..usize::try_from(raw.log_extent_count.get()).ok()?)?;
        let extents = extents.iter().map(|&[first, pages]| {
            let run = Run { first: PageNumber(first.get()), pages: pages.get() };
            (run.first >= PageNumber::FIRST_DATA && run.pages < 1 << 32).then_some(run)
        });
        let has_queue = raw.features().contains(Features::PATCH_QUEUE);
        let superblock = Self {
            generation: count(raw.generation)?,
            commit: CommitNumber(count(raw.commit)?),
            next_space: SpaceId::new(raw.next_space.get()),
            roots: Roots {
                directory: raw.directory,
                free_map: raw.free_map,
                patch_queue: if has_queue { raw.patch_queue } else { PageTable::EMPTY },
                used_pages: count(raw.used_pages)?,
                end: PageNumber(raw.checkpoint_end.get()),
            },
            log: Layout {
                salt: Salt(raw.log_salt.get()),
                base: Position(count(raw.log_base)?),
                extents: extents.collect::<Option<_>>()?,
            },
            log_start: Cursor {
                position: Position(raw.log_start.get()),
                chain: raw.log_chain.get(),
            },
            features: raw.features().without(Features::PAGER),
            is_marked: raw.features().contains(Features::MARK),
        };
        let Self { log, log_start, .. } = &superblock;
        let agree = raw.format_version.get() == FORMAT_VERSION
            && raw.page_bytes.get() as usize == PAGE_BYTES
            && raw.least_pages.get() == superblock.least_pages()
            && superblock.next_space <= SpaceId::LIMIT
            && superblock.roots.patch_queue.len().is_multiple_of(PAGE_LEN)
            && superblock.roots.patch_queue.len() <= MAX_SPACE_BYTES / 2
            && (superblock.generation > 0 || superblock.least_pages() == 1)
            && (log.base..=log.end()).contains(&log_start.position)
            // A writer starts a new log from the default cursor.
            && (!log.extents.is_empty() || *log_start == Cursor::default());
        agree.then_some(superblock)
    }
}

/// Whether `copy` is invalid in a way that no crash explains, judging by the `other` copy.
///
/// A torn update leaves each sector either as it was or as it was to become. The first sector has
/// the generation and the checksum, and the other sectors have only the log's extents.
pub(crate) fn is_damaged(copy: &Page, other: &Page) -> bool {
    const HEAD_BYTES: usize = std::mem::offset_of!(RawSuperblock, log_extents);
    let is_valid = |page| Superblock::decode(page, Offset::ZERO, Features::ALL).is_ok();
    if is_valid(copy) {
        return false;
    }
    let (torn, whole): (RawSuperblock, RawSuperblock) = (transmute!(*copy), transmute!(*other));
    let is_neighbour = torn.magic == MAGIC
        && torn.generation.get().abs_diff(whole.generation.get()) == 1
        && torn.checksum != whole.checksum;
    // Setting or removing the mark leaves the generation as it is.
    let mut remarked: RawSuperblock = transmute!(*other);
    remarked.read_features ^= Features::MARK.read;
    remarked.checksum = remarked.compute_checksum().into();
    let is_twin =
        [other, remarked.as_bytes()].iter().any(|twin| twin[..HEAD_BYTES] == copy[..HEAD_BYTES]);
    let is_torn = (is_neighbour || is_twin)
        && torn.log_extents.iter().all(|[first, pages]| (first.get() == 0) == (pages.get() == 0));
    // A new file gets its second copy with its first write.
    !(is_valid(other) && (is_torn || whole.generation.get() == 0))
}

/// Why a page is not a usable superblock.
#[derive(Debug)]
pub(crate) enum Rejection {
    /// The page does not begin with the magic bytes.
    Foreign,
    /// The page is damaged or torn. The other copy may serve in its place.
    Damaged(Error),
    /// A newer program wrote the page, so the other copy is stale at best and must not be used.
    Newer(Error),
}

fn newer_format(version: u32, features: u64) -> Error {
    let found = if version > FORMAT_VERSION {
        format!("format version {version}")
    } else {
        format!("features {features:#x}")
    };
    let message = format_args!(
        "written by a newer kistdb, with {found}; this one reads format version {FORMAT_VERSION}"
    );
    Error::new(ErrorKind::NewerFormat, message)
}
