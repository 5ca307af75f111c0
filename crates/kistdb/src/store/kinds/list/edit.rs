//! Changing a list.

use std::ops::Range;

use ziplist::Ziplist;

use super::read::ListRef;
use super::segments::LargeList;
use crate::model::error::{Error, Result, check_size};
use crate::model::name::Target;
use crate::model::range::{End, clamp, indices};
use crate::store::edit::Summary;
use crate::store::editor::{Editor, Slot};
use crate::store::kinds::KindEdit;
use crate::store::small;
use crate::store::view::Contents;
use crate::tracking::write_set::Marks;

/// A change to a list.
#[derive(Clone, Debug)]
pub(crate) enum ListEdit<B> {
    Push(End, B),
    Pop(End),
    /// Inserts an element so that it has this position.
    Insert(u64, B),
    /// Replaces the element at this position.
    Set(u64, B),
    Remove(Range<u64>),
}

impl<B> ListEdit<B> {
    #[inline]
    pub(crate) fn map<'a, C>(&'a self, mut convert: impl FnMut(&'a B) -> C) -> ListEdit<C> {
        match self {
            Self::Push(end, element) => ListEdit::Push(*end, convert(element)),
            Self::Pop(end) => ListEdit::Pop(*end),
            Self::Insert(position, element) => ListEdit::Insert(*position, convert(element)),
            Self::Set(position, element) => ListEdit::Set(*position, convert(element)),
            Self::Remove(positions) => ListEdit::Remove(positions.clone()),
        }
    }
}

impl KindEdit for ListEdit<&[u8]> {
    #[inline]
    fn summary(&self) -> Summary {
        match *self {
            Self::Push(End::Front, _) => Summary { pushes: Marks::PUSH_FRONT, ..Summary::WRITE },
            Self::Push(End::Back, _) => Summary { pushes: Marks::PUSH_BACK, ..Summary::WRITE },
            Self::Insert(..) | Self::Set(..) => Summary::WRITE,
            Self::Pop(_) | Self::Remove(_) => Summary::REMOVAL,
        }
    }

    #[inline]
    fn check_sizes(&self) -> Result<()> {
        match *self {
            Self::Push(_, element) | Self::Insert(_, element) | Self::Set(_, element) => {
                check_size("an element", element.len() as u64)
            }
            Self::Pop(_) | Self::Remove(_) => Ok(()),
        }
    }

    #[inline]
    fn apply(&self, editor: &mut Editor, target: &Target) -> Result<u64> {
        let slot = &editor.load_to_edit(target)?;
        match *self {
            Self::Push(end, element) => push(editor, slot, end, element).map(|()| 1),
            Self::Pop(end) => pop(editor, slot, end),
            Self::Insert(position, element) => insert(editor, slot, position, element).map(|()| 1),
            Self::Set(position, element) => set(editor, slot, position, element).map(|()| 0),
            Self::Remove(ref positions) => remove(editor, slot, positions.clone()),
        }
    }
}

fn len(editor: &Editor, slot: &Slot<'_>) -> Result<u64> {
    ListRef::open(Contents { view: editor.view(), body: slot.body() }).map(|list| list.len())
}

pub(crate) fn out_of_range(position: u64, len: u64) -> Error {
    Error::invalid(format_args!("position {position} is out of range: the list has {len} elements"))
}

fn push(editor: &mut Editor, slot: &Slot<'_>, end: End, element: &[u8]) -> Result<()> {
    let (position, marks) = match end {
        End::Front => (0, Marks::PUSH_FRONT),
        End::Back => (len(editor, slot)?, Marks::PUSH_BACK),
    };
    insert_at(editor, slot, position, element)?;
    editor.write_set.note(&slot.target.name, marks | Marks::LENGTH);
    Ok(())
}

fn insert(editor: &mut Editor, slot: &Slot<'_>, position: u64, element: &[u8]) -> Result<()> {
    let len = len(editor, slot)?;
    if position > len {
        return Err(out_of_range(position, len));
    }
    insert_at(editor, slot, position, element)?;
    editor.write_set.note(&slot.target.name, Marks::CONTENTS | Marks::LENGTH);
    Ok(())
}

fn insert_at(editor: &mut Editor, slot: &Slot<'_>, position: u64, element: &[u8]) -> Result<()> {
    let in_ziplist = |list: &mut Ziplist| list.insert(position as usize, element);
    let large = change_small(editor, slot, element, in_ziplist)?;
    large.map_or(Ok(()), |mut list| list.insert(position, element))
}

fn set(editor: &mut Editor, slot: &Slot<'_>, position: u64, element: &[u8]) -> Result<()> {
    let len = len(editor, slot)?;
    if position >= len {
        return Err(out_of_range(position, len));
    }
    let in_ziplist = |list: &mut Ziplist| list.replace(position as usize, element);
    if let Some(mut list) = change_small(editor, slot, element, in_ziplist)? {
        list.set(position, element)?;
    }
    editor.write_set.note(&slot.target.name, Marks::CONTENTS);
    Ok(())
}

/// Applies `change`, which adds the element `added`, and returns `None` if the list can stay a
/// ziplist. Otherwise it returns the list in its large form, converting it if necessary, and the
/// caller must make the change there.
fn change_small<'e>(
    editor: &'e mut Editor,
    slot: &Slot<'_>,
    added: &[u8],
    change: impl FnOnce(&mut Ziplist) -> ziplist::Result<()>,
) -> Result<Option<LargeList<'e>>> {
    if let Some(ids) = slot.body().spaces()? {
        return Ok(Some(LargeList { editor, ids: ids.into() }));
    }
    let small = small::open(slot.body(), 1)?;
    if editor.save_small(slot, small, added.len(), change)? {
        return Ok(None);
    }
    let ids = editor.save_spaces(slot)?.into();
    let mut large = LargeList::create(editor, ids)?;
    for (position, entry) in (0..).zip(small) {
        large.insert(position, &entry.to_bytes())?;
    }
    Ok(Some(large))
}

fn pop(editor: &mut Editor, slot: &Slot<'_>, end: End) -> Result<u64> {
    let position = end.take(&mut (0..len(editor, slot)?));
    position.map_or(Ok(0), |position| remove(editor, slot, position..position + 1))
}

/// Removes the elements at `positions`, clamped to the list's length, and returns how many it
/// removed.
fn remove(editor: &mut Editor, slot: &Slot<'_>, positions: Range<u64>) -> Result<u64> {
    let len = len(editor, slot)?;
    let positions = clamp(positions, len);
    let count = positions.end - positions.start;
    match slot.body().spaces()? {
        _ if count == 0 => return Ok(0),
        _ if count == len => editor.vanish(slot)?,
        Some(ids) => LargeList { editor, ids: ids.into() }.remove(positions)?,
        None => {
            let list = small::open(slot.body(), 1)?;
            editor.remove_small(slot, list, indices(positions, list.len()))?;
        }
    }
    editor.write_set.note(&slot.target.name, Marks::CONTENTS | Marks::LENGTH);
    Ok(count)
}
