//! A *timed* map, which is one in which some entry has a deadline.
//!
//! A small one is a ziplist of keys, values and deadlines, with 0 for none. A large one keeps its hash
//! map as it is, and gains a second space, the [`schedule`]. A map goes back to its plain form when it
//! loses its last deadline, so no other map pays for any of this.
//!
//! An entry is absent from its deadline on, although it stays stored until it is swept. The record
//! sums the deadlines up as [`EntryDeadlines`], by which the keyspace knows when to sweep the map, and
//! when it has no entries left.

pub(super) mod edit;
pub(crate) mod read;
pub(crate) mod schedule;

use kist_pager::Features;
use ziplist::Entry;

use crate::model::error::{Error, Result};
use crate::model::time::Moment;
use crate::store::deadlines::EntryDeadlines;
use crate::store::record::Body;
use crate::store::small;

/// The flag of a file that may hold a timed map. Format 1 takes such a record for damage.
pub(crate) const ENTRY_DEADLINES: Features = Features::read(ENTRY_DEADLINES_BIT);
pub(crate) const ENTRY_DEADLINES_BIT: u8 = 3;

/// Whether `body`, which is a map's, is that of a timed map.
#[inline]
pub(crate) fn is_timed(body: Body<'_>) -> bool {
    matches!(body, Body::Timed(_) | Body::Spaces([_, _]))
}

/// An entry of a small map.
#[derive(Clone, Copy)]
struct SmallEntry<'a> {
    key: Entry<'a>,
    value: Entry<'a>,
    deadline: Option<Moment>,
}

/// The stored entries of a small map, timed or not.
fn small_entries(body: Body<'_>) -> Result<Vec<SmallEntry<'_>>> {
    let Body::Timed(bytes) = body else {
        let pairs = small::pairs(small::open(body, 2)?);
        return Ok(pairs.map(|(key, value)| SmallEntry { key, value, deadline: None }).collect());
    };
    let list = small::open(Body::Inline(bytes), 3)?;
    let (mut parts, mut entries) = (list.iter(), Vec::with_capacity(list.len() / 3));
    while let (Some(key), Some(value), Some(deadline)) = (parts.next(), parts.next(), parts.next())
    {
        entries.push(SmallEntry { key, value, deadline: small_deadline(deadline)? });
    }
    Ok(entries)
}

fn small_deadline(entry: Entry<'_>) -> Result<Option<Moment>> {
    match entry {
        Entry::Int(0) => Ok(None),
        Entry::Int(millis @ 1..) => Ok(Some(Moment(millis as u64))),
        _ => Err(Error::corrupt("the deadline of a map's entry")),
    }
}

fn small_summary(entries: &[SmallEntry<'_>]) -> Option<EntryDeadlines> {
    let deadlines = || entries.iter().filter_map(|entry| entry.deadline);
    let last = deadlines().max().filter(|_| deadlines().count() == entries.len());
    Some(EntryDeadlines { first: deadlines().min()?, last })
}

#[inline]
fn is_live(deadline: Option<Moment>, now: Moment) -> bool {
    deadline.is_none_or(|deadline| now < deadline)
}
