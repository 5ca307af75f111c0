//! The byte-range locks of a simulated disk, which split and merge as the system's do.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

/// Whoever holds a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Holder(u64);

#[derive(Debug, Default)]
pub(crate) struct LockTable {
    holders: AtomicU64,
    locks: Mutex<Vec<(Holder, Range<u64>)>>,
}

impl LockTable {
    pub(crate) fn new_holder(&self) -> Holder {
        Holder(self.holders.fetch_add(1, Ordering::Relaxed))
    }

    pub(crate) fn hold(&self, holder: Holder, mut range: Range<u64>) {
        let mut locks = self.locks.lock();
        locks.retain(|(by, held)| {
            let merges = *by == holder && held.start <= range.end && range.start <= held.end;
            if merges {
                range = range.start.min(held.start)..range.end.max(held.end);
            }
            !merges
        });
        locks.push((holder, range));
    }

    pub(crate) fn release(&self, holder: Holder, range: &Range<u64>) {
        let mut locks = self.locks.lock();
        let cut = locks.extract_if(.., |(by, held)| *by == holder && overlap(held, range));
        let left = cut.flat_map(|(_, held)| [held.start..range.start, range.end..held.end]);
        let left: Vec<_> = left.filter(|part| !part.is_empty()).collect();
        locks.extend(left.into_iter().map(|part| (holder, part)));
    }

    pub(crate) fn find(&self, asker: Holder, range: &Range<u64>) -> Option<Range<u64>> {
        let locks = self.locks.lock();
        let found = locks.iter().find(|(by, held)| *by != asker && overlap(held, range));
        found.map(|(_, held)| held.clone())
    }
}

fn overlap(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start < other.end && other.start < one.end
}
