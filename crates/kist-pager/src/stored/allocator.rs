//! Finds the free pages of the file.
//!
//! A page is free unless a pinned checkpoint reaches it or a lease holds it. The superblock,
//! snapshots and transactions pin checkpoints, through their epochs. The log, spilled pages and a
//! running checkpoint hold leases. So there is no free list and no page is ever freed by hand:
//! dropping the last guard is enough. An old snapshot keeps the pages of its own checkpoint, but
//! none of any later one.

use std::collections::BTreeMap;

use fmt_space::Result;

use crate::file::page_file::PageFile;
use crate::ids::{PageNumber, Run};
use crate::stored::free_map::{Bits, CHUNK_PAGES};
use crate::stored::pins::{PinSet, Pins};

#[derive(Debug, Default)]
pub(crate) struct Allocator {
    pub(crate) pins: Pins,
    /// The leased pages, by chunk of the file.
    leased: BTreeMap<u64, Box<Bits>>,
}

/// A request for `pages` pages in all, at or after `from`, in runs of at least `least_run`.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) from: PageNumber,
    pub(crate) pages: u64,
    pub(crate) least_run: u64,
}

impl Allocator {
    /// The page after the last one that is not free.
    pub(crate) fn end(&mut self, file: &PageFile) -> Result<PageNumber> {
        Ok(self.leased_end().max(self.pins.current(file)?.end()))
    }

    /// The page after the last leased one, which may be past the end of the file.
    pub(crate) fn leased_end(&mut self) -> PageNumber {
        self.leased.retain(|_, bits| bits.last().is_some());
        let last = self.leased.last_key_value();
        last.and_then(|(chunk, bits)| Some(PageNumber(chunk * CHUNK_PAGES + bits.last()? + 1)))
            .unwrap_or(PageNumber::FIRST_DATA)
    }

    /// Counts the free pages before `end`. It stops once it has found `enough`, and it starts at
    /// the end, where free pages are most likely to be.
    pub(crate) fn count_free(
        &mut self,
        file: &PageFile,
        end: PageNumber,
        enough: u64,
    ) -> Result<u64> {
        let pinned = self.pins.current(file)?;
        let mut free = 0;
        for chunk in (0..end.0.div_ceil(CHUNK_PAGES)).rev() {
            let mut taken = self.taken(file, chunk, &pinned)?;
            if chunk == 0 {
                (0..PageNumber::FIRST_DATA.0).for_each(|page| taken.set(PageNumber(page), true));
            }
            free += taken.clear_before((end.0 - chunk * CHUNK_PAGES).min(CHUNK_PAGES));
            if free >= enough {
                break;
            }
        }
        Ok(free)
    }

    pub(super) fn mark(&mut self, run: Run, leased: bool) {
        for page in run.numbers() {
            let chunk = self.leased.entry(page.0 / CHUNK_PAGES);
            chunk.or_insert_with(|| Box::new(Bits::NONE)).set(page, leased);
        }
    }

    /// The lowest free runs that meet `request`. Past the end of the file all pages are free.
    pub(super) fn find(&mut self, file: &PageFile, request: Request) -> Result<Vec<Run>> {
        let pinned = self.pins.current(file)?;
        let (mut runs, mut wanted) = (Vec::new(), request.pages);
        let mut chunk = request.from.0 / CHUNK_PAGES;
        let mut place = request.from.0 % CHUNK_PAGES;
        while wanted > 0 {
            let taken = self.taken(file, chunk, &pinned)?;
            while wanted > 0 && place < CHUNK_PAGES {
                let start = taken.next(place, false);
                place = taken.next(start, true);
                if place - start >= request.least_run {
                    let pages = wanted.min(place - start);
                    runs.push(Run { first: PageNumber(chunk * CHUNK_PAGES + start), pages });
                    wanted -= pages;
                }
            }
            (chunk, place) = (chunk + 1, 0);
        }
        Ok(runs)
    }

    /// The pages of `chunk` that are leased or pinned.
    fn taken(&self, file: &PageFile, chunk: u64, pinned: &PinSet) -> Result<Bits> {
        let mut taken = self.leased.get(&chunk).map_or(Bits::NONE, |bits| (**bits).clone());
        pinned.mark_reached(file, chunk, &mut taken)?;
        Ok(taken)
    }
}
