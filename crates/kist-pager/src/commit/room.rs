//! Room for checkpoints, so that a full disk is never a dead end.
//!
//! A commit is taken only once the file has free pages for every checkpoint that is owed, and a
//! reserve beside those. A checkpoint can therefore always store what was committed, and so free the
//! log and the pages that it replaces. Only a transaction that frees data may use the reserve.

use std::mem::replace;

use fmt_space::Result;

use crate::file::length::is_full;
use crate::ids::PageNumber;
use crate::stored::debt::Debt;
use crate::stored::store::Store;

/// The reserve is a share of the pages in use, within these bounds: 2 MiB and 32 MiB.
const RESERVE_SHARE: u64 = 128;
const MIN_RESERVE_PAGES: u64 = 512;
const MAX_RESERVE_PAGES: u64 = 8192;
/// A smaller file only needs room to be written once more, with this much for new tables.
const SMALL_RESERVE_PAGES: u64 = 8;

/// The file grows ahead of need by a share of its length, within these bounds, or by a share of the
/// changed pages. So counts are rare where they are slow.
const WALK_SHARE: u64 = 4;
const STEP_SHARE: u64 = 64;
const MIN_STEP_PAGES: u64 = 16;
const MAX_STEP_PAGES: u64 = 8192;

pub(crate) fn reserve_pages(used_pages: u64) -> u64 {
    let share = (used_pages / RESERVE_SHARE).clamp(MIN_RESERVE_PAGES, MAX_RESERVE_PAGES);
    share.min(used_pages + SMALL_RESERVE_PAGES)
}

/// How much of the reserve must be left.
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
    pub(crate) used_pages: u64,
    pub(crate) running: Option<&'a Debt>,
    pub(crate) owed_pages: u64,
    /// The changed pages that a count has to walk over, if more commits are to follow on this one.
    pub(crate) walked_pages: Option<u64>,
    pub(crate) leave: Leave,
}

/// What the last count found, less what has been taken since.
#[derive(Debug, Default)]
pub(crate) struct Room {
    /// Free pages that are not owed. `None` when they have to be counted.
    spare: Option<u64>,
    reserve: u64,
    was_counted: bool,
}

impl Room {
    /// To be called when pages are taken or freed in any other way than by `take`.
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

    /// Whether `pages` are known to be there beside the whole reserve.
    #[inline]
    pub(crate) fn covers(&self, pages: u64) -> bool {
        self.spare.is_some_and(|spare| spare >= pages + self.reserve)
    }

    /// Returns `pages` that the last count included and that nobody has taken.
    pub(crate) fn put_back(&mut self, pages: u64) {
        self.spare = self.spare.map(|spare| spare + pages);
    }

    /// Takes `pages` if they are known to be there.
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

        // A file that is closed on a full disk keeps its whole reserve, and others seldom have it.
        let may_have_been_short = !replace(&mut self.was_counted, true) && free >= self.reserve;
        // A file stays short until it has a second reserve. So the freeing that a full disk sets off
        // goes on until a large write fits, and not only the smallest.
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
        // A short step that succeeds says little of the disk.
        if grown.is_err() || demand.walked_pages.is_some() {
            store.set_short(grown.as_ref().is_err_and(is_full));
        }
        let free = grown.or_else(|_| grow_to(least))?;
        self.spare = Some(free - owed);
        Ok(())
    }
}
