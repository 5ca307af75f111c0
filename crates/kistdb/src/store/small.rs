//! Reading and editing the ziplists in which small collections are stored inside their records.
//!
//! As in Redis, a ziplist is a compact sequence of strings and integers. An edit copies the whole
//! list, changes the copy and saves the record again.

use std::borrow::Cow;

use ziplist::{Entry, Ziplist, ZiplistRef};

use super::editor::{Editor, Slot};
use super::record::{Body, INLINE_BYTES};
use crate::model::error::{Error, Result};

/// Opens the ziplist of a small collection. `group` is the number of entries for each element: 2
/// for maps and sorted sets, and otherwise 1. An absent collection gives an empty ziplist.
#[inline]
pub(super) fn open(body: Body<'_>, group: usize) -> Result<ZiplistRef<'_>> {
    let list = match body {
        Body::Absent => return Ok(ZiplistRef::default()),
        Body::Inline(bytes) => ZiplistRef::new(bytes).map_err(damaged)?,
        Body::IntSet(_) | Body::Spaces(_) => return Err(Error::corrupt("a ziplist")),
    };
    if list.is_empty() || list.len() % group != 0 {
        return Err(Error::corrupt(format_args!("a ziplist with entries in groups of {group}")));
    }
    Ok(list)
}

#[cold]
pub(super) fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::corrupt(format_args!("a sound inline collection, but: {cause}"))
}

#[inline]
pub(super) fn bytes(entry: Entry<'_>) -> Cow<'_, [u8]> {
    match entry {
        Entry::Bytes(bytes) => Cow::Borrowed(bytes),
        Entry::Int(_) => Cow::Owned(entry.to_vec()),
    }
}

pub(super) fn pairs(list: ZiplistRef<'_>) -> impl Iterator<Item = (Entry<'_>, Entry<'_>)> {
    let mut entries = list.iter();
    std::iter::from_fn(move || entries.next().zip(entries.next()))
}

pub(super) fn check_distinct<'a>(mut keys: impl Iterator<Item = Entry<'a>>) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    if keys.all(|key| seen.insert(key)) { Ok(()) } else { Err(Error::corrupt("no key twice")) }
}

impl Editor {
    /// Applies `change`, which adds about `added_bytes`, to a copy of `list` and saves the result.
    /// If the result is too large to be inline, it saves nothing and returns `false`.
    pub(super) fn save_small(
        &mut self,
        slot: &Slot<'_>,
        list: ZiplistRef<'_>,
        added_bytes: usize,
        change: impl FnOnce(&mut Ziplist) -> ziplist::Result<()>,
    ) -> Result<bool> {
        if added_bytes > INLINE_BYTES {
            return Ok(false);
        }
        let mut list = Ziplist::from(list);
        change(&mut list).map_err(damaged)?;
        let fits = list.as_bytes().len() <= INLINE_BYTES;
        if fits {
            self.save(slot, Body::Inline(list.as_bytes()))?;
        }
        Ok(fits)
    }

    /// Saves `list` without the entries at `range`, or deletes the collection if none are left. A
    /// removal can make a ziplist a little longer, through a cascading update of its length fields.
    /// The list stays inline even if it then passes the limit.
    pub(super) fn remove_small(
        &mut self,
        slot: &Slot<'_>,
        list: ZiplistRef<'_>,
        range: std::ops::Range<usize>,
    ) -> Result<()> {
        if range.len() == list.len() {
            return self.vanish(slot);
        }
        let mut list = Ziplist::from(list);
        list.remove_range(range).map_err(damaged)?;
        self.save(slot, Body::Inline(list.as_bytes()))
    }
}
