//! Pins that a reader in another process holds, as locks.
//!
//! A reader pins a checkpoint by locking one byte for each root of its free map. The position of
//! that byte gives the root's page and a part of its checksum. So the writer needs nothing else to
//! learn which pages the reader needs, even if it started long after that checkpoint was replaced.
//!
//! A reader locks first, and then confirms that the superblock still names the checkpoint. Until it
//! has, its locks may name pages that were reused. The writer therefore copies the pages that a lock
//! leads to, never borrows them, and ignores a lock whose pages fail their checksums.

use std::collections::BTreeMap;
use std::sync::Arc;

use fmt_space::Result;
use parking_lot::Mutex;

use crate::disk::locks::byte;
use crate::disk::locks::layout::{PINS, Slot};
use crate::file::page_file::PageFile;
use crate::file::pointer::checksum;
use crate::ids::{CommitNumber, PageNumber, ZEROS};
use crate::stored::free_map::{Bits, CHUNK_PAGES};
use crate::stored::page_table::{MAX_HEIGHT, entries, span};
use crate::stored::roots::Roots;
use crate::stored::store::Store;

/// The widths of the fields of a pin's position, from its second-lowest bit up.
pub(crate) const CHECKSUM_BITS: u32 = 21;
pub(crate) const PAGE_BITS: u32 = 34;
pub(crate) const PLACE_BITS: u32 = 3;
pub(crate) const HEIGHT_BITS: u32 = 3;

const _: () = assert!(2 << (CHECKSUM_BITS + PAGE_BITS + PLACE_BITS + HEIGHT_BITS) == PINS.start);

/// One root of a free map, as the position of a lock describes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct PinnedRoot {
    /// The low bits of the page's checksum.
    checksum: u64,
    page: PageNumber,
    /// Which of the table's roots it is.
    place: u64,
    height: u32,
}

impl PinnedRoot {
    fn position(self) -> u64 {
        let fields = [
            (self.height.into(), HEIGHT_BITS),
            (self.place, PLACE_BITS),
            (self.page.0, PAGE_BITS),
            (self.checksum, CHECKSUM_BITS),
        ];
        let packed = fields.iter().fold(0, |high, &(field, bits)| high << bits | low(field, bits));
        PINS.start + 2 * packed
    }

    fn at(position: u64) -> Self {
        let mut packed = (position - PINS.start) / 2;
        let [checksum, page, place, height] = [CHECKSUM_BITS, PAGE_BITS, PLACE_BITS, HEIGHT_BITS]
            .map(|bits| {
                let field = low(packed, bits);
                packed >>= bits;
                field
            });
        Self { checksum, page: PageNumber(page), place, height: (height as u32).min(MAX_HEIGHT) }
    }
}

fn low(number: u64, bits: u32) -> u64 {
    number & ((1 << bits) - 1)
}

/// How many guards hold each byte that this reader has locked. Two checkpoints can share a root,
/// and the system does not count.
#[derive(Debug, Default)]
pub(crate) struct HeldBytes(Mutex<BTreeMap<u64, u64>>);

/// A reader's guard, which keeps the writer from reusing the pages of one checkpoint.
#[derive(Debug)]
pub(crate) struct LockPin {
    store: Arc<Store>,
    positions: Vec<u64>,
}

impl LockPin {
    /// Pins the checkpoint of `commit`. That holds only if the superblock still names it afterwards.
    pub(crate) fn new(store: &Arc<Store>, roots: &Roots, commit: CommitNumber) -> Result<Self> {
        let height = roots.free_map.height();
        let pointers = (0..).zip(roots.free_map.roots).filter(|(_, root)| !root.is_hole());
        let pinned = pointers.map(|(place, root)| {
            PinnedRoot { checksum: root.checksum(), page: root.page(), place, height }.position()
        });
        let mut pin = Self { store: store.clone(), positions: Vec::new() };
        for position in pinned.chain([Slot::of_this_process().position_of(commit)]) {
            let mut held = store.held_bytes.0.lock();
            store.file.hold_lock(byte(position))?;
            *held.entry(position).or_default() += 1;
            pin.positions.push(position);
        }
        Ok(pin)
    }
}

impl Drop for LockPin {
    fn drop(&mut self) {
        // A forked child shares its parent's locks.
        if !self.store.file.opener.is_this_process() {
            return;
        }
        let mut held = self.store.held_bytes.0.lock();
        for &position in &self.positions {
            let guards = held.remove(&position).expect("a guard's bytes are counted");
            if guards > 1 {
                held.insert(position, guards - 1);
            } else {
                // After a failure the pages stay pinned until the file is closed.
                let _ = self.store.file.release_lock(byte(position));
            }
        }
    }
}

/// The pages that one lock pins, by chunk of the file. The free map's own pages are among them.
#[derive(Debug, Default)]
pub(crate) struct PinnedPages(BTreeMap<u64, Box<Bits>>);

/// What the writer has learned of the locks that it found at its last look, by their positions.
#[derive(Debug, Default)]
pub(crate) struct LockPins(BTreeMap<u64, Arc<PinnedPages>>);

impl LockPins {
    /// Finds the pages that other processes pin now.
    pub(crate) fn current(&mut self, file: &PageFile) -> Result<Vec<Arc<PinnedPages>>> {
        let mut known = std::mem::take(&mut self.0);
        for position in file.find_locked_bytes(PINS)? {
            let pages = match known.remove(&position) {
                None => PinnedPages::read(file, PinnedRoot::at(position))?.map(Arc::new),
                known => known,
            };
            self.0.extend(pages.map(|pages| (position, pages)));
        }
        Ok(self.0.values().cloned().collect())
    }
}

impl PinnedPages {
    /// Reads the part of a free map that lies under `root`, unless a page of it has been reused.
    fn read(file: &PageFile, root: PinnedRoot) -> Result<Option<Self>> {
        let (mut pinned, mut bytes) = (Self::default(), ZEROS);
        let mut unread =
            vec![(root.page, root.checksum, root.height, root.place * span(root.height))];
        let mut reads = 0;
        while let Some((page, expected, level, chunk)) = unread.pop() {
            // No page that is pinned has been cut off, and a tree reaches no page twice.
            reads += 1;
            if page.0.max(reads) >= file.pages() {
                return Ok(None);
            }
            file.read_at(page.offset(), &mut bytes)?;
            if low(checksum(&bytes) ^ expected, CHECKSUM_BITS) != 0 {
                return Ok(None);
            }
            pinned.bits_mut(page.0 / CHUNK_PAGES).set(page, true);
            let Some(level) = level.checked_sub(1) else {
                pinned.bits_mut(chunk).include(&bytes);
                continue;
            };
            for (place, child) in (0..).zip(entries(&bytes)).filter(|(_, child)| !child.is_hole()) {
                unread.push((child.page(), child.checksum(), level, chunk + place * span(level)));
            }
        }
        Ok(Some(pinned))
    }

    fn bits_mut(&mut self, chunk: u64) -> &mut Bits {
        self.0.entry(chunk).or_insert_with(|| Box::new(Bits::NONE))
    }

    pub(crate) fn bits(&self, chunk: u64) -> Option<&Bits> {
        self.0.get(&chunk).map(Box::as_ref)
    }

    /// The page after the last one that is pinned.
    pub(crate) fn end(&self) -> PageNumber {
        let last = self.0.iter().rev().find_map(|(chunk, bits)| Some((chunk, bits.last()?)));
        PageNumber(last.map_or(0, |(chunk, index)| chunk * CHUNK_PAGES + index + 1))
    }
}

#[cfg(test)]
mod tests {
    use fmt_space::Access;
    use zerocopy::IntoBytes;

    use super::*;
    use crate::disk::simulated::SimulatedDisk;
    use crate::file::length::Length;
    use crate::file::pointer::Pointer;
    use crate::ids::{PAGE_LEN, Page};
    use crate::stored::page_table::FANOUT;

    /// The free map of a file of 40 GiB has a level of table pages.
    #[test]
    fn a_lock_pins_what_lies_under_its_root_unless_that_was_reused() {
        let disk = SimulatedDisk::new(Vec::new()).unwrap().opening(Access::Write);
        let file = PageFile::new(Box::new(disk), Length::new(40 << 30, u64::MAX));
        let (mut leaf, mut table) = (ZEROS, [Pointer::HOLE; FANOUT]);
        leaf[1] = 0b100;
        table[44] = Pointer::new(PageNumber(3), &leaf);
        let table: &Page = table.as_bytes().try_into().unwrap();
        file.write_at(PageNumber(2).offset(), &[*table, leaf].concat()).unwrap();

        let root =
            PinnedRoot { checksum: checksum(table), page: PageNumber(2), place: 1, height: 1 };
        let pinned = PinnedPages::read(&file, root).unwrap().unwrap();
        assert_eq!(pinned.end(), PageNumber(300 * CHUNK_PAGES + 11));
        let own = pinned.bits(0).unwrap();
        assert_eq!((own.next(0, true), own.last()), (2, Some(3)));

        file.write_at(PageNumber(3).offset() + (PAGE_LEN - 1), &[1]).unwrap();
        assert!(PinnedPages::read(&file, root).unwrap().is_none());
    }

    #[test]
    fn a_position_gives_back_the_root_and_lies_among_the_pins() {
        let (checksum, page) = (low(u64::MAX, CHECKSUM_BITS), PageNumber((1 << PAGE_BITS) - 1));
        let greatest = PinnedRoot { checksum, page, place: 6, height: MAX_HEIGHT };
        let small = PinnedRoot { checksum: 0x1_2345, page: PageNumber(74), place: 1, height: 0 };
        for root in [greatest, small] {
            assert_eq!(PinnedRoot::at(root.position()), root);
            assert!(PINS.contains(&root.position()) && root.position().is_multiple_of(2));
        }
    }
}
