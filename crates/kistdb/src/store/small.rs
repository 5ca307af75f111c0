//! Reading and editing the ziplists in which small collections are stored inside their records.
//!
//! As in Redis, a ziplist is a compact sequence of strings and integers. An edit copies the whole
//! list, changes the copy and saves the record again, which is then [held](super::recent).

use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::{Bound, Range};

use ziplist::{Entry, Ziplist, ZiplistRef};

use super::editor::{Editor, Slot};
use super::kinds;
use super::record::Body;
use crate::model::error::{Error, Result};
use crate::model::range::Span;

/// Opens the ziplist of a small collection. `group` is the number of entries for each element: 2
/// for both kinds of map and for sorted sets, and otherwise 1. An absent collection gives an empty
/// ziplist.
#[inline]
pub(super) fn open(body: Body<'_>, group: usize) -> Result<ZiplistRef<'_>> {
    let list = match body {
        Body::Absent => return Ok(ZiplistRef::default()),
        Body::Inline(bytes) => ZiplistRef::new(bytes).map_err(damaged)?,
        Body::IntSet(_) | Body::Timed(_) | Body::Spaces(_) => {
            return Err(Error::corrupt("a ziplist"));
        }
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

/// The bytes of each key and its value.
pub(super) fn byte_pairs(
    list: ZiplistRef<'_>,
) -> impl Iterator<Item = (Cow<'_, [u8]>, Cow<'_, [u8]>)> {
    pairs(list).map(byte_pair)
}

pub(super) fn byte_pair<'a>(
    (key, value): (Entry<'a>, Entry<'a>),
) -> (Cow<'a, [u8]>, Cow<'a, [u8]>) {
    (bytes(key), bytes(value))
}

/// The value or the score that follows `key` in a list of pairs.
#[inline]
pub(super) fn value_of<'a>(list: ZiplistRef<'a>, key: &[u8]) -> Option<Entry<'a>> {
    list.find(key, 2).and_then(|found| found.following().next())
}

/// The ranks of the pairs of a sorted list that lie in `span`. `order` compares a pair with a bound.
/// Even an empty result starts at the number of pairs before `span`.
pub(super) fn ranks(
    list: ZiplistRef<'_>,
    span: Span<'_>,
    order: impl Fn((Entry<'_>, Entry<'_>), &[u8]) -> Result<Ordering>,
) -> Result<Range<u64>> {
    let count_before = |bound: &[u8], with_equal: bool| -> Result<u64> {
        let mut count = 0;
        for pair in pairs(list) {
            let order = order(pair, bound)?;
            if order.is_gt() || (order.is_eq() && !with_equal) {
                break;
            }
            count += 1;
        }
        Ok(count)
    };
    let start = match span.0 {
        Bound::Included(bound) => count_before(bound, false)?,
        Bound::Excluded(bound) => count_before(bound, true)?,
        Bound::Unbounded => 0,
    };
    let end = match span.1 {
        Bound::Included(bound) => count_before(bound, true)?,
        Bound::Excluded(bound) => count_before(bound, false)?,
        Bound::Unbounded => list.len() as u64 / 2,
    };
    Ok(start..end.max(start))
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
        let limit = kinds::of(slot.target.opened_as.kind).properties().inline_bytes;
        if added_bytes > limit {
            return Ok(false);
        }
        let mut list = Ziplist::from(list);
        change(&mut list).map_err(damaged)?;
        let fits = list.as_bytes().len() <= limit;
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
        range: Range<usize>,
    ) -> Result<()> {
        if range.len() == list.len() {
            return self.vanish(slot);
        }
        let mut list = Ziplist::from(list);
        list.remove_range(range).map_err(damaged)?;
        self.save(slot, Body::Inline(list.as_bytes()))
    }
}
