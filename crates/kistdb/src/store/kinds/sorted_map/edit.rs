//! Changing a sorted map.

use std::ops::Bound;

use ziplist::Entry;

use super::read::{small_entries, small_ranks};
use crate::model::error::{Result, check_size};
use crate::model::name::Target;
use crate::model::range::{Span, indices};
use crate::store::edit::Summary;
use crate::store::editor::{Editor, Slot};
use crate::store::kinds::KindEdit;
use crate::store::small;
use crate::store::view::Tree;
use crate::tracking::write_set::{MAX_KEYS, Marks};

/// A change to a sorted map.
#[derive(Clone, Debug)]
pub(crate) enum SortedMapEdit<B> {
    /// Sets a key to a value.
    Insert(B, B),
    Remove(B),
    /// Removes the keys between two bounds.
    RemoveSpan(Bound<B>, Bound<B>),
}

impl<B> SortedMapEdit<B> {
    #[inline]
    pub(crate) fn map<'a, C>(&'a self, mut convert: impl FnMut(&'a B) -> C) -> SortedMapEdit<C> {
        match self {
            Self::Insert(key, value) => SortedMapEdit::Insert(convert(key), convert(value)),
            Self::Remove(key) => SortedMapEdit::Remove(convert(key)),
            Self::RemoveSpan(start, end) => SortedMapEdit::RemoveSpan(
                start.as_ref().map(&mut convert),
                end.as_ref().map(convert),
            ),
        }
    }
}

impl KindEdit for SortedMapEdit<&[u8]> {
    #[inline]
    fn summary(&self) -> Summary {
        match *self {
            Self::Insert(..) => Summary::WRITE,
            Self::Remove(_) | Self::RemoveSpan(..) => Summary::REMOVAL,
        }
    }

    #[inline]
    fn check_sizes(&self) -> Result<()> {
        match *self {
            Self::Insert(key, value) => {
                check_size("a key", key.len() as u64)?;
                check_size("a value", value.len() as u64)
            }
            Self::Remove(_) | Self::RemoveSpan(..) => Ok(()),
        }
    }

    #[inline]
    fn apply(&self, editor: &mut Editor, target: &Target) -> Result<u64> {
        let slot = &editor.load_to_edit(target)?;
        match *self {
            Self::Insert(key, value) => insert(editor, slot, key, value).map(u64::from),
            Self::Remove(key) => remove(editor, slot, key).map(u64::from),
            Self::RemoveSpan(start, end) => remove_span(editor, slot, (start, end)),
        }
    }
}

#[inline]
pub(crate) fn insert(
    editor: &mut Editor,
    slot: &Slot<'_>,
    key: &[u8],
    value: &[u8],
) -> Result<bool> {
    let added = match slot.body().spaces()? {
        Some([id]) => editor.tree(id)?.insert(key, value)?,
        None => insert_small(editor, slot, key, value)?,
    };
    editor.write_set.note_key(&slot.target.name, Marks::length_if(added), key);
    Ok(added)
}

/// Inserts into a ziplist, and converts it to a tree if it grows too large. Returns whether the key
/// is new.
fn insert_small(editor: &mut Editor, slot: &Slot<'_>, key: &[u8], value: &[u8]) -> Result<bool> {
    let list = small::open(slot.body(), 2)?;
    let at = 2 * small_ranks(list, (Bound::Included(key), Bound::Unbounded))?.start as usize;
    let is_new = list.get(at).is_none_or(|next| next != key);
    let replaced = at..if is_new { at } else { at + 2 };
    let stayed = editor.save_small(slot, list, key.len() + value.len(), |list| {
        list.splice(replaced, [Entry::from(key), Entry::from(value)])
    })?;
    if !stayed {
        let [id] = editor.save_spaces(slot)?;
        let mut tree = editor.tree(id)?;
        for (key, value) in small::byte_pairs(list) {
            tree.insert(&key, &value)?;
        }
        tree.insert(key, value)?;
    }
    Ok(is_new)
}

pub(crate) fn remove(editor: &mut Editor, slot: &Slot<'_>, key: &[u8]) -> Result<bool> {
    let Some([id]) = slot.body().spaces()? else {
        let span = (Bound::Included(key), Bound::Included(key));
        return remove_small(editor, slot, span).map(|count| count > 0);
    };
    let mut tree = editor.tree(id)?;
    let removed = tree.remove(key)?;
    if tree.is_empty() {
        editor.vanish(slot)?;
    }
    if removed {
        editor.write_set.note_key(&slot.target.name, Marks::LENGTH, key);
    }
    Ok(removed)
}

pub(crate) fn remove_span(editor: &mut Editor, slot: &Slot<'_>, span: Span<'_>) -> Result<u64> {
    let Some([id]) = slot.body().spaces()? else { return remove_small(editor, slot, span) };
    let name = &slot.target.name;
    let tree = Tree::open(editor.pages.space(id)?)?;
    let (ranks, len) = (tree.ranks(span)?, tree.len());
    let count = ranks.end - ranks.start;
    if count > MAX_KEYS as u64 {
        editor.write_set.note(name, Marks::WHOLE);
    } else {
        for entry in tree.range_by_rank(ranks.clone()) {
            editor.write_set.note_key(name, Marks::LENGTH, &entry?.key()?);
        }
    }
    if count == len {
        editor.vanish(slot)?;
    } else if count > 0 {
        editor.tree(id)?.remove_range_by_rank(ranks)?;
    }
    Ok(count)
}

fn remove_small(editor: &mut Editor, slot: &Slot<'_>, span: Span<'_>) -> Result<u64> {
    let list = small::open(slot.body(), 2)?;
    let ranks = small_ranks(list, span)?;
    for (key, _) in small_entries(list, ranks.clone()) {
        editor.write_set.note_key(&slot.target.name, Marks::LENGTH, &key);
    }
    if !ranks.is_empty() {
        editor.remove_small(slot, list, indices(2 * ranks.start..2 * ranks.end, list.len()))?;
    }
    Ok(ranks.end - ranks.start)
}
