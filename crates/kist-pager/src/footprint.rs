//! The most free pages that a checkpoint of a version can need.
//!
//! Between two counts, each edit adds what it could need to its transaction's
//! [`Tally`](crate::overlay::Tally). So a count also takes in what an edit would not add again: the
//! table page over every node of a trie, and the path to the start of every space that was loaded.

use crate::epoch::{CHUNK_PAGES, TABLES_PER_PAGE};
use crate::overlay::{Change, Overlay, Stamp};
use crate::page::PAGE_LEN;
use crate::table::{FANOUT, LEVEL_BITS, Table};
use crate::trie::Part;
use crate::version::{SpaceId, Version};

/// A new level of a table is written twice, and lengthens the path to the start of its space.
pub(crate) const PAGES_PER_NEW_LEVEL: u64 = 3;

impl Version {
    /// The pages to store this version in. With `running`, those that are left once the checkpoint
    /// of that commit has been folded in.
    pub(crate) fn pages_to_store(&self, running: Option<Stamp>) -> u64 {
        let spaces = self.changed.leaves();
        let of_spaces: u64 = spaces.iter().map(|(_, space)| space.pages_to_store(running)).sum();

        let height = directory_height(self.next_space);
        let of_level = |level: u32| {
            let page = |id: u64| (id / TABLES_PER_PAGE) >> (level * LEVEL_BITS);
            spaces.chunk_by(|(one, _), (other, _)| page(*one) == page(*other)).count() as u64
        };
        let new_levels = height.saturating_sub(self.epoch.roots.directory.height());
        let of_directory =
            (0..=height).map(of_level).sum::<u64>() + u64::from(new_levels) * PAGES_PER_NEW_LEVEL;

        let chunks = (self.store().file_pages() + of_spaces + of_directory) / CHUNK_PAGES + 1;
        let levels = u64::from(Table::height_for(chunks * PAGE_LEN));
        of_spaces + of_directory + chunks + levels * (chunks / FANOUT as u64 + PAGES_PER_NEW_LEVEL)
    }
}

/// The height of a directory with all ids before `next_space`.
pub(crate) fn directory_height(next_space: SpaceId) -> u32 {
    Table::height_for(next_space.get() * size_of::<Table>() as u64)
}

impl Overlay {
    fn pages_to_store(&self, running: Option<Stamp>) -> u64 {
        let height = Table::height_for(self.len);
        let new_levels = height.saturating_sub(self.base.height());
        let mut pages = u64::from(height) + u64::from(new_levels) * (PAGES_PER_NEW_LEVEL - 1);
        self.changes.visit(|part| {
            pages += u64::from(match part {
                Part::Node { bits } => bits.is_multiple_of(LEVEL_BITS),
                Part::Leaf(Change::Dirty { written, .. }) => {
                    running.is_none_or(|running| written.is_after(running))
                }
                Part::Leaf(_) => false,
            });
        });
        pages
    }
}

#[cfg(test)]
mod tests {
    use fmt_space::{Offset, Result, Space, SpaceRef};

    use super::*;
    use crate::Options;
    use crate::draft::Draft;
    use crate::simulate::SimulatedDisk;

    /// An edit near the start of a space, or where its table has one more level or several.
    fn edit(draft: &mut Draft, rng: &mut fastrand::Rng) -> Result<()> {
        (0..[0, 0, 0, 1, 300][rng.usize(..5)]).try_for_each(|_| draft.create_space().map(drop))?;
        let id = SpaceId::new(rng.u64(..draft.version.next_space.get().min(4)));
        let id =
            if rng.u8(..8) == 0 { SpaceId::new(draft.version.next_space.get() - 1) } else { id };
        let mut place = || {
            let pages = [8, 300, 3000, 1 << 20, 1 << 34][rng.usize(..5)];
            rng.u64(..pages) * PAGE_LEN + 7
        };
        let (at, other, mut space) = (place(), place(), draft.space_mut(id)?);
        let len = space.view().len();
        match rng.u8(..8) {
            0 => space.resize(at),
            1 => space.discard(Offset::new(at.min(len)), other.min(len - at.min(len))),
            _ => space.resize(len.max(at + 1)).and_then(|()| space.write(Offset::new(at), &[1])),
        }
    }

    #[test]
    fn a_count_and_the_tally_since_cover_the_checkpoint() {
        for seed in 0..60 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let disk = SimulatedDisk::new(Vec::new()).unwrap();
            let pager = disk.open(&Options::new()).unwrap();
            for _ in 0..6 {
                let mut tx = pager.begin().unwrap();
                let draft = tx.draft_mut();
                (0..rng.u8(..20)).try_for_each(|_| edit(draft, &mut rng)).unwrap();
                let (counted, before) = (draft.version.pages_to_store(None), draft.tally);
                (0..rng.u8(..20)).try_for_each(|_| edit(draft, &mut rng)).unwrap();
                let bound = counted + draft.tally.pages_to_store() - before.pages_to_store();
                tx.commit().unwrap();

                let start = disk.events();
                pager.checkpoint().unwrap();
                let taken = disk.history()[start..].iter().fold(0, |pages, event| match event {
                    crate::simulate::Event::Write { offset, bytes } if offset.page() > 1 => {
                        pages + bytes.len() as u64 / PAGE_LEN
                    }
                    _ => pages,
                });
                assert!(taken <= bound, "seed {seed}: {taken} pages, for {bound}");
            }
        }
    }
}
