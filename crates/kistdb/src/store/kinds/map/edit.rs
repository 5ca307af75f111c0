//! Changing a map.

use crate::model::error::{Result, check_size};
use crate::model::name::Target;
use crate::store::edit::Summary;
use crate::store::editor::{Editor, Slot};
use crate::store::kinds::KindEdit;
use crate::store::{hashed, small};
use crate::tracking::write_set::Marks;

/// A change to a map.
#[derive(Clone, Debug)]
pub(crate) enum MapEdit<B> {
    /// Sets a key to a value.
    Insert(B, B),
    Remove(B),
}

impl<B> MapEdit<B> {
    #[inline]
    pub(crate) fn map<'a, C>(&'a self, mut convert: impl FnMut(&'a B) -> C) -> MapEdit<C> {
        match self {
            Self::Insert(key, value) => MapEdit::Insert(convert(key), convert(value)),
            Self::Remove(key) => MapEdit::Remove(convert(key)),
        }
    }
}

impl KindEdit for MapEdit<&[u8]> {
    #[inline]
    fn summary(&self) -> Summary {
        match *self {
            Self::Insert(..) => Summary::WRITE,
            Self::Remove(_) => Summary::REMOVAL,
        }
    }

    #[inline]
    fn check_sizes(&self) -> Result<()> {
        match *self {
            Self::Insert(key, value) => {
                check_size("a key", key.len() as u64)?;
                check_size("a value", value.len() as u64)
            }
            Self::Remove(_) => Ok(()),
        }
    }

    #[inline]
    fn apply(&self, editor: &mut Editor, target: &Target) -> Result<u64> {
        let slot = &editor.load_to_edit(target)?;
        match *self {
            Self::Insert(key, value) => insert(editor, slot, key, value).map(u64::from),
            Self::Remove(key) => remove(editor, slot, key).map(u64::from),
        }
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
