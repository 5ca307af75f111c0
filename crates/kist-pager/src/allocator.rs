//! Which pages may be written.
//!
//! A page is free unless a live epoch reaches it or a lease holds it. The superblock, snapshots and
//! transactions hold epochs; the log, spilled pages and a running checkpoint hold leases. So
//! nothing is ever freed by hand, and an old snapshot keeps its own pages but no later ones.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use fmt_space::Result;

use crate::epoch::{CHUNK_PAGES, Epoch};
use crate::page::{PageNumber, Run};
use crate::store::Store;

const CHUNK_WORDS: usize = CHUNK_PAGES as usize / 64;

/// One bit for each page of a chunk of the file.
#[derive(Clone, Debug)]
struct Bits([u64; CHUNK_WORDS]);

impl Bits {
    const NONE: Self = Self([0; CHUNK_WORDS]);

    fn set(&mut self, page: PageNumber, on: bool) {
        let (word, bit) = (&mut self.0[page.0 as usize / 64 % CHUNK_WORDS], 1 << (page.0 % 64));
        *word = if on { *word | bit } else { *word & !bit };
    }

    /// The first place at or after `from` whose bit is `on`, or else the chunk's length.
    fn next(&self, from: u64, on: bool) -> u64 {
        let mut mask = u64::MAX << (from % 64);
        for (index, &word) in (0..).zip(&self.0).skip(from as usize / 64) {
            let wanted = if on { word } else { !word } & mask;
            if wanted != 0 {
                return index * 64 + u64::from(wanted.trailing_zeros());
            }
            mask = u64::MAX;
        }
        CHUNK_PAGES
    }

    /// How many of the bits before place `end` are clear.
    fn clear_before(&self, end: u64) -> u64 {
        let (whole, rest) = self.0.split_at(end as usize / 64);
        let last = rest.first().map(|word| word | (u64::MAX << (end % 64)));
        whole.iter().copied().chain(last).map(|word| u64::from(word.count_zeros())).sum()
    }

    fn last(&self) -> Option<u64> {
        let index = self.0.iter().rposition(|&word| word != 0)?;
        Some(index as u64 * 64 + u64::from(self.0[index].ilog2()))
    }
}

#[derive(Debug, Default)]
pub(crate) struct Allocator {
    epochs: Vec<Weak<Epoch>>,
    leased: BTreeMap<u64, Box<Bits>>,
}

/// What to look for: `pages` in all, at or after `from`, in runs of `least_run` or more.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) from: PageNumber,
    pub(crate) pages: u64,
    pub(crate) least_run: u64,
}

impl Allocator {
    pub(crate) fn protect(&mut self, epoch: &Arc<Epoch>) {
        self.epochs.retain(|epoch| epoch.strong_count() > 0);
        self.epochs.push(Arc::downgrade(epoch));
    }

    /// Whether anything still holds a checkpoint before the latest.
    pub(crate) fn has_old_epochs(&self) -> bool {
        self.epochs.iter().filter(|epoch| epoch.strong_count() > 0).count() > 1
    }

    /// The page after the last one that is not free.
    pub(crate) fn end(&mut self) -> PageNumber {
        let leased = self.leased_end();
        let reached = self.epochs.iter().filter_map(Weak::upgrade).map(|epoch| epoch.roots.end);
        reached.fold(leased, Ord::max)
    }

    /// The page after the last leased one, which may be past the end of the file.
    pub(crate) fn leased_end(&mut self) -> PageNumber {
        self.leased.retain(|_, bits| bits.last().is_some());
        let last = self.leased.last_key_value();
        last.and_then(|(chunk, bits)| Some(PageNumber(chunk * CHUNK_PAGES + bits.last()? + 1)))
            .unwrap_or(PageNumber::FIRST_DATA)
    }

    /// The free pages before `end`. It stops counting once there are `enough`, and starts at the
    /// end, where they are most likely to be.
    pub(crate) fn count_free(&self, end: PageNumber, enough: u64) -> Result<u64> {
        let epochs: Vec<_> = self.epochs.iter().filter_map(Weak::upgrade).collect();
        let mut free = 0;
        for chunk in (0..end.0.div_ceil(CHUNK_PAGES)).rev() {
            let mut taken = self.taken(chunk, &epochs)?;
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

    fn mark(&mut self, run: Run, leased: bool) {
        for page in run.numbers() {
            let chunk = self.leased.entry(page.0 / CHUNK_PAGES);
            chunk.or_insert_with(|| Box::new(Bits::NONE)).set(page, leased);
        }
    }

    /// The lowest free runs that meet `request`. Past the end of the file all pages are free.
    fn find(&self, request: Request) -> Result<Vec<Run>> {
        let epochs: Vec<_> = self.epochs.iter().filter_map(Weak::upgrade).collect();
        let (mut runs, mut wanted) = (Vec::new(), request.pages);
        let mut chunk = request.from.0 / CHUNK_PAGES;
        let mut place = request.from.0 % CHUNK_PAGES;
        while wanted > 0 {
            let taken = self.taken(chunk, &epochs)?;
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

    fn taken(&self, chunk: u64, epochs: &[Arc<Epoch>]) -> Result<Bits> {
        let mut taken = self.leased.get(&chunk).map_or(Bits::NONE, |bits| (**bits).clone());
        let first = PageNumber(chunk * CHUNK_PAGES);
        for epoch in epochs.iter().filter(|epoch| first < epoch.roots.end) {
            let Some(used) = epoch.chunk(chunk)? else { return Ok(Bits([u64::MAX; CHUNK_WORDS])) };
            for (word, used) in taken.0.iter_mut().zip(used.as_chunks().0) {
                *word |= u64::from_le_bytes(*used);
            }
            let own = epoch.free_map_pages()?;
            let own = own[own.partition_point(|&page| page < first)..].iter();
            own.take_while(|&&page| page < first + CHUNK_PAGES)
                .for_each(|&page| taken.set(page, true));
        }
        Ok(taken)
    }
}

/// A run of pages that nobody else is given until this is dropped.
#[derive(Debug)]
pub(crate) struct Lease {
    store: Arc<Store>,
    run: Run,
}

impl Lease {
    pub(crate) fn take(store: &Arc<Store>, request: Request) -> Result<Vec<Self>> {
        let mut allocator = store.allocator.lock();
        let runs = allocator.find(request)?;
        for &run in &runs {
            allocator.mark(run, true);
        }
        Ok(runs.into_iter().map(|run| Self { store: store.clone(), run }).collect())
    }

    /// One run within the file, for bytes that are not read as pages.
    pub(crate) fn take_extent(store: &Arc<Store>, pages: u64) -> Result<Self> {
        let request = Request { from: PageNumber::FIRST_DATA, pages, least_run: pages };
        let lease = Self::take(store, request)?.remove(0);
        store.grow(lease.run.end())?;
        store.forget(lease.run);
        Ok(lease)
    }

    /// Holds pages that the superblock names.
    pub(crate) fn adopt(store: &Arc<Store>, run: Run) -> Self {
        store.allocator.lock().mark(run, true);
        Self { store: store.clone(), run }
    }

    pub(crate) fn run(&self) -> Run {
        self.run
    }

    /// Moves the first `pages` pages to a lease of their own.
    pub(crate) fn split_front(&mut self, pages: u64) -> Self {
        let front = Run { first: self.run.first, pages };
        self.run = Run { first: front.end(), pages: self.run.pages - pages };
        Self { store: self.store.clone(), run: front }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.run.pages > 0 && self.store.opener.is_this_process() {
            self.store.allocator.lock().mark(self.run, false);
        }
    }
}
