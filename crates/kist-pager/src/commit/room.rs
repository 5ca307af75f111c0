//! Sets free pages aside for checkpoints, so that a full disk is never a dead end.
//!
//! A commit is accepted only once the file has enough free pages to store it and all earlier
//! commits, plus a *reserve*. A checkpoint can therefore always store what was committed, and so
//! free the log and the pages that it replaces. Even deleting data needs free pages, because pages
//! are copied on write. That is what the reserve is for, and only a transaction that frees data may
//! use it.
//!
//! Counting free pages is slow. So [`Room`] keeps the result of the last count, each commit
//! subtracts its own upper bound, and the pages are counted again only when nothing is left.

use std::mem::replace;

use fmt_space::Result;

use crate::file::length::is_full;
use crate::ids::PageNumber;
use crate::stored::debt::Debt;
use crate::stored::store::Store;

/// The reserve is one in this many of the pages in use, but from 2 MiB to 32 MiB.
const RESERVE_SHARE: u64 = 128;
const MIN_RESERVE_PAGES: u64 = 512;
const MAX_RESERVE_PAGES: u64 = 8192;
/// A file smaller than the least reserve only needs room to be written once more, plus this many
/// pages for new tables.
const SMALL_RESERVE_PAGES: u64 = 8;

/// The file grows ahead of need, in steps. A step is one in `STEP_SHARE` of its pages, within the
/// bounds below, or one in `WALK_SHARE` of the changed pages if that is more. A count has to walk
/// the changed pages, so this makes counts rare where they are slow.
const WALK_SHARE: u64 = 4;
const STEP_SHARE: u64 = 64;
const MIN_STEP_PAGES: u64 = 16;
const MAX_STEP_PAGES: u64 = 8192;

pub(crate) fn reserve_pages(used_pages: u64) -> u64 {
    let share = (used_pages / RESERVE_SHARE).clamp(MIN_RESERVE_PAGES, MAX_RESERVE_PAGES);
    share.min(used_pages + SMALL_RESERVE_PAGES)
}

/// How much of the reserve a commit must leave unused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Leave {
    All,
    Half,
    Nothing,
}

impl Leave {
    fn of(self, reserve: u64) -> u64 {
        match self {
            Self::All => reserve,
            Self::Half => reserve / 2,
            Self::Nothing => 0,
        }
    }
}

/// What the free pages must cover.
#[derive(Clone, Copy)]
pub(crate) struct Demand<'a> {
    /// The pages of the last checkpoint, which decide the size of the reserve.
    pub(crate) used_pages: u64,
    /// What the running checkpoint still needs.
    pub(crate) running: Option<&'a Debt>,
    /// What the next checkpoint will need, plus any pages that are wanted for another use.
    pub(crate) owed_pages: u64,
    /// How many changed pages a count has to walk, which decides how far the file grows ahead. It
    /// is `None` if a checkpoint follows at once, so that growing far ahead would be of no use.
    pub(crate) walked_pages: Option<u64>,
    pub(crate) leave: Leave,
}

/// The free pages that the last count found, less those that were promised since.
#[derive(Debug, Default)]
pub(crate) struct Room {
    /// The free pages that no checkpoint needs, including the reserve. It is `None` when they have
    /// to be counted again.
    spare: Option<u64>,
    reserve: u64,
    was_counted: bool,
}

impl Room {
    /// Discards the last count. It must be called when pages are taken or freed in any other way
    /// than by `take`.
    pub(crate) fn forget(&mut self) {
        self.spare = None;
    }

    #[inline]
    pub(crate) fn is_known(&self) -> bool {
        self.spare.is_some()
    }

    pub(crate) fn was_counted(&self) -> bool {
        self.was_counted
    }

    /// Whether `pages` are known to be free in addition to the whole reserve.
    #[inline]
    pub(crate) fn covers(&self, pages: u64) -> bool {
        self.spare.is_some_and(|spare| spare >= pages + self.reserve)
    }

    /// Gives back `pages` that the last count set aside and that nobody has used.
    pub(crate) fn put_back(&mut self, pages: u64) {
        self.spare = self.spare.map(|spare| spare + pages);
    }

    /// Sets `pages` aside if the last count covers them, and says whether it did.
    #[inline]
    pub(crate) fn take(&mut self, pages: u64, leave: Leave) -> bool {
        let left = self.spare.and_then(|spare| spare.checked_sub(pages));
        self.spare = left.filter(|&left| left >= leave.of(self.reserve));
        self.spare.is_some()
    }

    /// Counts the free pages, and grows the file until they cover `demand`.
    pub(crate) fn secure(&mut self, store: &Store, demand: Demand<'_>) -> Result<()> {
        self.forget();
        let running = || demand.running.map_or(0, Debt::left);
        let mut owed = demand.owed_pages + running();
        self.reserve = reserve_pages(demand.used_pages + owed);
        let step = demand.walked_pages.map_or(MIN_STEP_PAGES, |walked| {
            let share = (store.file.pages() / STEP_SHARE).clamp(MIN_STEP_PAGES, MAX_STEP_PAGES);
            share.max(walked / WALK_SHARE)
        });

        let mut allocator = store.allocator.lock();
        let end = PageNumber(store.file.pages());
        let free = allocator.count_free(&store.file, end, 2 * (owed + step + self.reserve))?;
        let end = end.max(allocator.leased_end());
        drop(allocator);
        owed = owed.max(demand.owed_pages + running());

        // A file that is closed on a full disk keeps its whole reserve, while other closed files
        // seldom have that much free. So at the first count, a whole reserve hints that the disk
        // was full.
        let may_have_been_short = !replace(&mut self.was_counted, true) && free >= self.reserve;
        // A file counts as short of room until it has a second reserve. That way, whatever frees
        // data in answer to a full disk goes on until a large write fits, and not only the
        // smallest.
        let margin = if store.is_short() || may_have_been_short { self.reserve } else { 0 };
        let least = owed + demand.leave.of(self.reserve);
        let ample = owed + self.reserve + step + margin;
        let grow_to = |wanted: u64| {
            if free < wanted {
                store.file.grow(end + (wanted - free)).map(|()| wanted)
            } else {
                Ok(free)
            }
        };
        let grown = if free + step / 2 >= ample { Ok(free) } else { grow_to(ample) };
        // Success in growing by a small step says little about the disk, so it does not clear the
        // state.
        if grown.is_err() || demand.walked_pages.is_some() {
            store.set_short(grown.as_ref().is_err_and(is_full));
        }
        let free = grown.or_else(|_| grow_to(least))?;
        self.spare = Some(free - owed);
        Ok(())
    }
}
