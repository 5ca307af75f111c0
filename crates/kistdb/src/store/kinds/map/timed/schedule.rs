//! The *schedule* of a large timed map: an ordered tree that has each deadline twice.
//!
//! ```text
//! key                 value
//! 0 key               deadline
//! 1 deadline key      nothing
//! ```
//!
//! The first half finds the deadline of a key. The second counts and lists the entries that have
//! expired. Deadlines are big-endian.

use std::borrow::Cow;

use kist_pager::SpaceId;
use smallvec::SmallVec;

use crate::model::error::{Error, Result};
use crate::model::time::Moment;
use crate::store::deadlines::EntryDeadlines;
use crate::store::editor::Editor;
use crate::store::tree::TreeEntry;
use crate::store::view::{Hashed, Tree, View};

const BY_KEY: u8 = 0;
const BY_TIME: u8 = 1;

type Key = SmallVec<[u8; 64]>;

fn by_key(key: &[u8]) -> Key {
    let mut bytes = Key::from_slice(&[BY_KEY]);
    bytes.extend_from_slice(key);
    bytes
}

fn by_time(deadline: Moment, key: &[u8]) -> Key {
    let mut bytes = Key::from_slice(&[BY_TIME]);
    bytes.extend_from_slice(&deadline.0.to_be_bytes());
    bytes.extend_from_slice(key);
    bytes
}

fn damaged() -> Error {
    Error::corrupt("each deadline of a map's entries, by key and by time")
}

/// The deadline and the key of an entry of the second half.
fn listed(entry: &TreeEntry<'_>) -> Result<(Moment, Vec<u8>)> {
    let bytes = entry.key()?;
    let (deadline, key) =
        bytes.strip_prefix(&[BY_TIME]).and_then(<[u8]>::split_first_chunk).ok_or_else(damaged)?;
    Ok((Moment(u64::from_be_bytes(*deadline)), key.to_vec()))
}

#[derive(Clone, Copy)]
pub(crate) struct Schedule<'a>(Tree<'a>);

impl<'a> Schedule<'a> {
    pub(crate) fn open(view: View<'a>, id: SpaceId) -> Result<Self> {
        view.tree(id).map(Self)
    }

    /// The number of entries that have a deadline.
    pub(super) fn len(self) -> u64 {
        self.0.len() / 2
    }

    pub(crate) fn get(self, key: &[u8]) -> Result<Option<Moment>> {
        let parse = |value: Cow<'_, [u8]>| match (*value).try_into().map(u64::from_be_bytes) {
            Ok(millis @ 1..) if i64::try_from(millis).is_ok() => Ok(Moment(millis)),
            _ => Err(damaged()),
        };
        self.0.get(&by_key(key))?.map(parse).transpose()
    }

    /// The rank of the first entry of the second half whose deadline is after `moment`.
    fn rank_after(self, moment: Moment) -> Result<u64> {
        let later = moment.0.checked_add(1).map(|later| by_time(Moment(later), &[]));
        later.map_or(Ok(self.0.len()), |later| Ok(self.0.count(..&later[..])?))
    }

    /// How many entries have a deadline of `moment` or earlier.
    pub(super) fn count_due(self, moment: Moment) -> Result<u64> {
        Ok(self.rank_after(moment)?.saturating_sub(self.len()))
    }

    /// The deadlines after `after`, earliest first, with their keys.
    pub(super) fn after(
        self,
        after: Moment,
    ) -> Result<impl Iterator<Item = Result<(Moment, Vec<u8>)>> + 'a> {
        Ok(self.0.range_by_rank(self.rank_after(after)?..).map(|entry| listed(&entry?)))
    }

    /// Sums up the deadlines of a map of `map_len` entries.
    pub(super) fn summary(self, map_len: u64) -> Result<Option<EntryDeadlines>> {
        let deadline = |entry: Option<TreeEntry<'_>>| {
            entry.as_ref().map(listed).transpose().map(|found| found.map(|(at, _)| at))
        };
        let Some(first) = deadline(self.0.nth(self.len())?)? else { return Ok(None) };
        let last = if self.len() == map_len { deadline(self.0.last()?)? } else { None };
        Ok(Some(EntryDeadlines { first, last }))
    }

    /// Checks that the two halves agree, and list only keys of `map`.
    pub(super) fn check(self, map: &Hashed<'_>) -> Result<()> {
        self.0.check()?;
        if self.0.len() != 2 * self.len() {
            return Err(damaged());
        }
        for entry in self.0.range_by_rank(self.len()..) {
            let (deadline, key) = listed(&entry?)?;
            if self.get(&key)? != Some(deadline) || !map.contains_key(&key)? {
                return Err(damaged());
            }
        }
        Ok(())
    }
}

impl Editor {
    /// Changes the deadline of `key` in the schedule that lies in space `id`.
    pub(super) fn reschedule(
        &mut self,
        id: SpaceId,
        key: &[u8],
        from: Option<Moment>,
        to: Option<Moment>,
    ) -> Result<()> {
        if from == to {
            return Ok(());
        }
        let mut tree = self.tree(id)?;
        if let Some(deadline) = from {
            tree.remove(&by_time(deadline, key))?;
        }
        if let Some(deadline) = to {
            tree.insert(&by_time(deadline, key), &[])?;
            tree.insert(&by_key(key), &deadline.0.to_be_bytes())?;
        } else {
            tree.remove(&by_key(key))?;
        }
        Ok(())
    }
}
