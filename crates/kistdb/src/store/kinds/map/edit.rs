//! Changing a map.

use super::timed;
use crate::model::error::{Result, check_size};
use crate::model::name::Target;
use crate::model::time::Moment;
use crate::store::edit::Summary;
use crate::store::editor::{Editor, Slot};
use crate::store::kinds::KindEdit;
use crate::store::{hashed, small};
use crate::tracking::write_set::Marks;

/// The latest deadline of an entry, in the year 10889.
pub(crate) const MAX_ENTRY_DEADLINE: Moment = Moment((1 << 48) - 1);

/// A change to a map. Its count is 1 if it finds the key absent and inserts, or finds it present and
/// does anything else.
#[derive(Clone, Debug)]
pub(crate) enum MapEdit<B> {
    /// Sets a key to a value, and keeps the entry's deadline.
    Insert(B, B),
    /// Sets a key to a value and a deadline.
    Replace(B, B, Option<Moment>),
    SetDeadline(B, Option<Moment>),
    Remove(B),
}

impl<B> MapEdit<B> {
    #[inline]
    pub(crate) fn map<'a, C>(&'a self, mut convert: impl FnMut(&'a B) -> C) -> MapEdit<C> {
        match self {
            Self::Insert(key, value) => MapEdit::Insert(convert(key), convert(value)),
            Self::Replace(key, value, deadline) => {
                MapEdit::Replace(convert(key), convert(value), *deadline)
            }
            Self::SetDeadline(key, deadline) => MapEdit::SetDeadline(convert(key), *deadline),
            Self::Remove(key) => MapEdit::Remove(convert(key)),
        }
    }

    pub(super) fn key(&self) -> &B {
        let (Self::Insert(key, _)
        | Self::Replace(key, ..)
        | Self::SetDeadline(key, _)
        | Self::Remove(key)) = self;
        key
    }
}

impl KindEdit for MapEdit<&[u8]> {
    #[inline]
    fn summary(&self) -> Summary {
        match *self {
            Self::Insert(..) => Summary::WRITE,
            Self::Replace(.., deadline) | Self::SetDeadline(_, deadline @ Some(_)) => {
                Summary { deadline, ..Summary::WRITE }
            }
            Self::SetDeadline(_, None) | Self::Remove(_) => Summary::REMOVAL,
        }
    }

    #[inline]
    fn check_sizes(&self) -> Result<()> {
        match *self {
            Self::Insert(key, value) | Self::Replace(key, value, _) => {
                check_size("a key", key.len() as u64)?;
                check_size("a value", value.len() as u64)
            }
            Self::SetDeadline(..) | Self::Remove(_) => Ok(()),
        }
    }

    #[inline]
    fn apply(&self, editor: &mut Editor, target: &Target) -> Result<u64> {
        let slot = &editor.load_to_edit(target)?;
        match (self, slot.deadlines.entries) {
            (Self::Insert(key, value) | Self::Replace(key, value, None), None) => {
                insert(editor, slot, key, value)
            }
            (Self::Remove(key), None) => remove(editor, slot, key),
            _ => timed::edit::apply(editor, slot, self),
        }
        .map(u64::from)
    }
}

/// Removes about `limit` of a map's expired entries, and returns how many names or entries that was.
pub(crate) fn free_expired(editor: &mut Editor, target: &Target, limit: usize) -> Result<usize> {
    let slot = editor.load_to_edit(target)?;
    // Loading has freed the map if all of it has expired.
    if slot.deadlines.entries.is_none() {
        Ok(1)
    } else {
        timed::edit::free_expired(editor, &slot, limit)
    }
}

#[inline]
fn insert(editor: &mut Editor, slot: &Slot<'_>, key: &[u8], value: &[u8]) -> Result<bool> {
    let added = match slot.body().spaces()? {
        Some([id]) => editor.hashed(id)?.insert(key, value)?,
        None => insert_small(editor, slot, key, value)?,
    };
    editor.write_set.note_key(&slot.target.name, Marks::length_if(added), key);
    Ok(added)
}

/// Inserts into a ziplist, and converts it to a hash map if it grows too large. Returns whether the
/// key is new.
fn insert_small(editor: &mut Editor, slot: &Slot<'_>, key: &[u8], value: &[u8]) -> Result<bool> {
    let list = small::open(slot.body(), 2)?;
    let index = list.find(key, 2).map(|found| found.index());
    let stayed = editor.save_small(slot, list, key.len() + value.len(), |list| match index {
        Some(index) => list.replace(index + 1, value),
        None => list.push_back(key).and_then(|()| list.push_back(value)),
    })?;
    if !stayed {
        let [id] = editor.save_spaces(slot)?;
        let mut map = editor.hashed(id)?;
        map.reserve(list.len() as u64 / 2 + 1)?;
        for (key, value) in small::pairs(list) {
            map.insert(&key.to_bytes(), &value.to_bytes())?;
        }
        map.insert(key, value)?;
    }
    Ok(index.is_none())
}

fn remove(editor: &mut Editor, slot: &Slot<'_>, key: &[u8]) -> Result<bool> {
    let removed = if let Some([id]) = slot.body().spaces()? {
        hashed::remove(editor, slot, id, key)?
    } else {
        let list = small::open(slot.body(), 2)?;
        let index = list.find(key, 2).map(|found| found.index());
        index.map(|index| editor.remove_small(slot, list, index..index + 2)).transpose()?.is_some()
    };
    if removed {
        editor.write_set.note_key(&slot.target.name, Marks::LENGTH, key);
    }
    Ok(removed)
}
