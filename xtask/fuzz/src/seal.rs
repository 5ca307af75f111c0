//! Makes the checksums of a database file right, whatever its bytes, so that a mutation reaches
//! the code behind them. It shares nothing with the pager but the layout.

use std::collections::BTreeSet;
use std::ops::Range;

use fmt_space::PAGE_BYTES;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// Offsets in a superblock.
mod superblock {
    pub(super) const CHECKSUM: usize = 16;
    pub(super) const LOG_SALT: usize = 88;
    pub(super) const LOG_BASE: usize = 96;
    pub(super) const LOG_START: usize = 104;
    pub(super) const LOG_CHAIN: usize = 112;
    pub(super) const LOG_EXTENT_COUNT: usize = 120;
    pub(super) const DIRECTORY: usize = 128;
    pub(super) const FREE_MAP: usize = 256;
    pub(super) const PATCH_QUEUE: usize = 384;
    pub(super) const LOG_EXTENTS: usize = 512;
}

/// Offsets in a record of the log.
mod record {
    pub(super) const LEN: usize = 24;
    pub(super) const CHAIN: usize = 32;
    pub(super) const CHECKSUM: usize = 40;
    pub(super) const EDITS: usize = 48;
}

const POINTER_BYTES: usize = 16;
const TABLE_BYTES: usize = 128;
const TABLE_HEIGHT: usize = 8;
const TABLE_ROOTS: usize = 16;
const MAX_HEIGHT: u8 = 5;

/// What the data pages of a table hold.
#[derive(Clone, Copy)]
enum Holds {
    Tables,
    Bytes,
}

fn word(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(*bytes[at..].first_chunk().expect("a field lies within its page"))
}

fn set_word(bytes: &mut [u8], at: usize, value: u64) {
    bytes[at..at + 8].copy_from_slice(&value.to_le_bytes());
}

/// The bytes of `count` pages from `first`, if they follow the superblocks and are in the file.
fn pages(image: &[u8], first: u64, count: u64) -> Option<Range<usize>> {
    let end = first.checked_add(count)?;
    (first >= 2 && end <= (image.len() / PAGE_BYTES) as u64)
        .then(|| first as usize * PAGE_BYTES..end as usize * PAGE_BYTES)
}

fn superblocks(image: &[u8]) -> impl Iterator<Item = usize> + use<> {
    (0..(image.len() / PAGE_BYTES).min(2)).map(|page| page * PAGE_BYTES)
}

/// Returns the offset of each page that a table reaches.
pub(crate) fn seal(image: &mut [u8]) -> BTreeSet<usize> {
    let mut seen = BTreeSet::new();
    for at in superblocks(image) {
        seal_table(image, at + superblock::DIRECTORY, Holds::Tables, &mut seen);
        seal_table(image, at + superblock::FREE_MAP, Holds::Bytes, &mut seen);
        seal_table(image, at + superblock::PATCH_QUEUE, Holds::Bytes, &mut seen);
        seal_log(image, at);
        let (before, rest) = image[at..][..PAGE_BYTES].split_at(superblock::CHECKSUM);
        let checksum = xxh3_64_with_seed(&rest[8..], xxh3_64(before));
        set_word(image, at + superblock::CHECKSUM, checksum);
    }
    seen
}

/// Makes a sound file the same on every run: fixes the log's random salt, and blanks the free
/// pages, where records of earlier logs lie.
pub(crate) fn normalize(image: &mut [u8]) {
    for at in superblocks(image) {
        set_word(image, at + superblock::LOG_SALT, 1);
    }
    let (reached, log) = (seal(image), log_extents(image, 0));
    for (at, page) in (0..).step_by(PAGE_BYTES).zip(image.chunks_mut(PAGE_BYTES)).skip(2) {
        if !reached.contains(&at) && !log.iter().any(|extent| extent.contains(&at)) {
            page.fill(0);
        }
    }
}

/// The places in the file of the log's extents, in order.
pub(crate) fn log_extents(image: &[u8], at: usize) -> Vec<Range<usize>> {
    let slots = (at + superblock::LOG_EXTENTS..at + PAGE_BYTES).step_by(16);
    let slots = slots.take(word(image, at + superblock::LOG_EXTENT_COUNT) as usize);
    let mut room = image.len();
    let extents = slots.map_while(|slot| {
        let extent = pages(image, word(image, slot), word(image, slot + 8))?;
        room = room.checked_sub(extent.len())?;
        Some(extent)
    });
    extents.collect()
}

fn seal_table(image: &mut [u8], at: usize, holds: Holds, seen: &mut BTreeSet<usize>) {
    let height = image[at + TABLE_HEIGHT].min(MAX_HEIGHT);
    seal_pointers(image, at + TABLE_ROOTS..at + TABLE_BYTES, height, holds, seen);
}

/// Seals children before their parents. `seen` ends a cycle, whose checksums cannot all be right.
fn seal_pointers(
    image: &mut [u8],
    pointers: Range<usize>,
    level: u8,
    holds: Holds,
    seen: &mut BTreeSet<usize>,
) {
    for at in pointers.step_by(POINTER_BYTES) {
        let Some(page) = pages(image, word(image, at), 1) else { continue };
        match (level, holds) {
            _ if !seen.insert(page.start) => {}
            (0, Holds::Bytes) => {}
            (0, Holds::Tables) => {
                for table in page.clone().step_by(TABLE_BYTES) {
                    seal_table(image, table, Holds::Bytes, seen);
                }
            }
            _ => seal_pointers(image, page.clone(), level - 1, holds, seen),
        }
        let checksum = xxh3_64(&image[page]);
        set_word(image, at + 8, checksum);
    }
}

/// Seals each header that knows its own position. One that does not is left as a gap, so that
/// there can be damage before a sound record.
fn seal_log(image: &mut [u8], at: usize) {
    let extents = log_extents(image, at);
    let pieces: Vec<_> = extents.iter().map(|extent| &image[extent.clone()]).collect();
    let mut stream = pieces.concat();
    let field = |offset| word(image, at + offset);
    let (salt, base) = (field(superblock::LOG_SALT), field(superblock::LOG_BASE));
    let mut chain = field(superblock::LOG_CHAIN);
    let mut skip = field(superblock::LOG_START).saturating_sub(base) as usize;
    while let Some(rest) = stream.get_mut(skip..).filter(|rest| rest.len() >= record::EDITS) {
        if word(rest, 0) != base.wrapping_add(skip as u64) {
            skip += 8;
            continue;
        }
        let (header, rest) = rest.split_at_mut(record::EDITS);
        let edits = rest.get(..word(header, record::LEN) as usize).unwrap_or_default();
        chain = xxh3_64_with_seed(edits, chain);
        set_word(header, record::CHAIN, chain);
        set_word(header, record::CHECKSUM, xxh3_64_with_seed(&header[..record::CHECKSUM], salt));
        skip += record::EDITS + edits.len().next_multiple_of(8);
    }
    scatter(image, &extents, &stream);
}

/// Writes as much of `stream` as fits over `extents`.
pub(crate) fn scatter(image: &mut [u8], extents: &[Range<usize>], mut stream: &[u8]) {
    for extent in extents {
        let piece;
        (piece, stream) = stream.split_at(extent.len().min(stream.len()));
        image[extent.start..][..piece.len()].copy_from_slice(piece);
    }
}
