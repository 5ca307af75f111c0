//! Sorting in bounded memory, without a temporary file.
//!
//! A sort produces its output in batches, called *shares*. For each share it reads its input again,
//! and keeps as many of the first sort keys after the previous share as fit in [`SHARE_BYTES`]. When
//! it runs out of room, it picks a *cutoff* and leaves every key from there on to a later share.

use crate::model::range::KeyBuf;
use crate::store::kinds::table::read::RowId;

/// The memory limit of one share.
const SHARE_BYTES: usize = if cfg!(test) { 1 << 12 } else { 64 << 20 };

/// The sort keys that belong to one share.
#[derive(Clone, Debug, Default)]
pub(super) struct Window {
    /// The last key of the share before.
    pub(super) after: Option<KeyBuf>,
    pub(super) cutoff: Option<KeyBuf>,
}

impl Window {
    #[inline]
    pub(super) fn contains(&self, key: &[u8]) -> bool {
        self.after.as_ref().is_none_or(|after| key > &after[..])
            && self.cutoff.as_ref().is_none_or(|cutoff| key < &cutoff[..])
    }

    /// Whether every key that starts with `leading`, or with something greater, is past the cutoff.
    pub(super) fn ends_before(&self, leading: &[u8]) -> bool {
        self.cutoff.as_ref().is_some_and(|cutoff| leading >= &cutoff[..])
    }
}

/// What is kept with a sort key.
pub(super) trait Payload {
    /// An estimate of the memory that it has allocated.
    fn heap_bytes(&self) -> usize;
}

impl Payload for RowId {
    fn heap_bytes(&self) -> usize {
        0
    }
}

/// How much a share holds, and may hold.
#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    pub(super) bytes: usize,
    /// How many more items the caller wants.
    limit: usize,
}

impl Budget {
    pub(super) fn new(limit: u64) -> Self {
        Self { bytes: 0, limit: usize::try_from(limit).unwrap_or(usize::MAX).max(1) }
    }

    #[inline]
    pub(super) fn add<T: Payload>(&mut self, key: &[u8], item: &T) {
        // A table that doubles is half empty at worst.
        self.bytes += 2 * size_of::<(KeyBuf, T)>() + key.len() + item.heap_bytes();
    }

    /// Whether a share of `len` items must be trimmed. Trimming takes linear time, so a share may
    /// first grow to twice the limit.
    #[inline]
    pub(super) fn is_exceeded(&self, len: usize) -> bool {
        len > 1 && (self.bytes > SHARE_BYTES || len / 2 >= self.limit)
    }

    /// Removes the last items, and lowers the window's cutoff to the first key that it removed.
    pub(super) fn trim<T: Payload>(&mut self, items: &mut Vec<(KeyBuf, T)>, window: &mut Window) {
        while self.is_exceeded(items.len()) {
            let kept = (items.len() * 3 / 4).min(self.limit);
            let (_, first_left, _) =
                items.select_nth_unstable_by(kept, |one, other| one.0[..].cmp(&other.0));
            window.cutoff = Some(std::mem::take(&mut first_left.0));
            items.truncate(kept);
            self.bytes = 0;
            for (key, item) in &*items {
                self.add(key, item);
            }
        }
    }
}

/// A share that is being collected. No two of its items may have the same key.
pub(super) struct Share<T> {
    pub(super) items: Vec<(KeyBuf, T)>,
    budget: Budget,
}

impl<T: Payload> Share<T> {
    pub(super) fn new(limit: u64) -> Self {
        Self { items: Vec::new(), budget: Budget::new(limit) }
    }

    /// Adds an item whose key is in `window`.
    #[inline]
    pub(super) fn add(&mut self, key: &[u8], item: T, window: &mut Window) {
        self.budget.add(key, &item);
        self.items.push((KeyBuf::from_slice(key), item));
        self.budget.trim(&mut self.items, window);
    }
}

/// The output of a sort: the rest of the current share, and the window of the next.
#[derive(Clone)]
pub(super) struct Shares<T> {
    /// In reverse order, so that `pop` gives the next one.
    items: Vec<(KeyBuf, T)>,
    next: Option<Window>,
}

impl<T> Shares<T> {
    /// A sort of the keys after `after`.
    pub(super) fn new(after: Option<KeyBuf>) -> Self {
        Self { items: Vec::new(), next: Some(Window { after, cutoff: None }) }
    }

    /// Takes the next item. If that needs another share, `collect` must return the items whose keys
    /// are in the window, after lowering its cutoff as needed.
    pub(super) fn next<E>(
        &mut self,
        collect: impl FnOnce(&mut Window) -> Result<Vec<(KeyBuf, T)>, E>,
    ) -> Result<Option<(KeyBuf, T)>, E> {
        if self.items.is_empty()
            && let Some(mut window) = self.next.take()
        {
            // The memory of the share before is freed first.
            self.items = Vec::new();
            self.items = collect(&mut window)?;
            self.items.sort_unstable_by(|one, other| other.0[..].cmp(&one.0));
            let last = window.cutoff.and(self.items.first());
            self.next = last.map(|(key, _)| Window { after: Some(key.clone()), cutoff: None });
        }
        Ok(self.items.pop())
    }
}
