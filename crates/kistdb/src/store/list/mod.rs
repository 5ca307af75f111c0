//! A list: a ziplist of its elements, or segments under a counted directory (see `layout`).

mod check;
mod directory;
mod large;
pub(crate) mod layout;
mod segments;
mod window;

use std::borrow::Cow;
use std::ops::Range;

use ziplist::{Ziplist, ZiplistRef};

use self::large::LargeRef;
pub(crate) use self::large::ListWalk;
use self::segments::LargeList;
use super::editor::Slot;
use super::walk::{End, Run, clamp, indices};
use super::{Contents, Editor, small};
use crate::isolation::Marks;
use crate::{Error, Result};

pub(crate) enum ListRef<'a> {
    Small(ZiplistRef<'a>),
    Large(LargeRef<'a>),
}

impl<'a> ListRef<'a> {
    #[inline]
    pub(crate) fn open(Contents { view, body }: Contents<'a>) -> Result<Self> {
        match body.spaces()? {
            Some(ids) => LargeRef::open(view, ids.into()).map(Self::Large),
            None => small::open(body, 1).map(Self::Small),
        }
    }

    pub(crate) fn len(&self) -> u64 {
        match self {
            Self::Small(list) => list.len() as u64,
            Self::Large(list) => list.len(),
        }
    }

    pub(crate) fn get(&self, position: u64) -> Result<Option<Cow<'a, [u8]>>> {
        match self {
            _ if position >= self.len() => Ok(None),
            Self::Small(list) => Ok(list.get(position as usize).map(small::bytes)),
            Self::Large(list) => list.element(list.locate(position)?.extent, position).map(Some),
        }
    }

    pub(crate) fn at_end(&self, end: End) -> Result<Option<Cow<'a, [u8]>>> {
        end.take(&mut (0..self.len())).map_or(Ok(None), |position| self.get(position))
    }

    pub(crate) fn range(&self, positions: Range<u64>) -> Run<'a, ListWalk> {
        match self {
            Self::Small(list) => {
                Run::Few(list.range(indices(positions, list.len())).map(small::bytes).collect())
            }
            Self::Large(list) => Run::Many(list.walk(clamp(positions, list.len()))),
        }
    }

    /// The position in `within` that holds `value` and is nearest to `end`.
    pub(crate) fn find(&self, value: &[u8], within: Range<u64>, end: End) -> Result<Option<u64>> {
        match self {
            Self::Small(list) => {
                let within = indices(within, list.len());
                let (mut entries, is_it) = (list.range(within.clone()), |entry| entry == value);
                let found = match end {
                    End::Front => entries.position(is_it),
                    End::Back => entries.rposition(is_it),
                };
                Ok(found.map(|index| (within.start + index) as u64))
            }
            Self::Large(list) => list.find(value, clamp(within, list.len()), end),
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        match self {
            Self::Small(_) => Ok(()),
            Self::Large(list) => list.check(),
        }
    }
}

fn len(editor: &Editor, slot: &Slot<'_>) -> Result<u64> {
    ListRef::open(Contents { view: editor.view(), body: slot.body() }).map(|list| list.len())
}

pub(crate) fn out_of_range(position: u64, len: u64) -> Error {
    Error::invalid(format_args!("position {position} is out of range: the list has {len} elements"))
}

pub(super) fn push(editor: &mut Editor, slot: &Slot<'_>, end: End, element: &[u8]) -> Result<()> {
    let (position, marks) = match end {
        End::Front => (0, Marks::PUSH_FRONT),
        End::Back => (len(editor, slot)?, Marks::PUSH_BACK),
    };
    insert_at(editor, slot, position, element)?;
    editor.journal.note(&slot.target.name, marks | Marks::LENGTH);
    Ok(())
}

pub(super) fn insert(
    editor: &mut Editor,
    slot: &Slot<'_>,
    position: u64,
    element: &[u8],
) -> Result<()> {
    let len = len(editor, slot)?;
    if position > len {
        return Err(out_of_range(position, len));
    }
    insert_at(editor, slot, position, element)?;
    editor.journal.note(&slot.target.name, Marks::CONTENTS | Marks::LENGTH);
    Ok(())
}

fn insert_at(editor: &mut Editor, slot: &Slot<'_>, position: u64, element: &[u8]) -> Result<()> {
    let in_ziplist = |list: &mut Ziplist| list.insert(position as usize, element);
    let large = change_small(editor, slot, element, in_ziplist)?;
    large.map_or(Ok(()), |mut list| list.insert(position, element))
}

pub(super) fn set(
    editor: &mut Editor,
    slot: &Slot<'_>,
    position: u64,
    element: &[u8],
) -> Result<()> {
    let len = len(editor, slot)?;
    if position >= len {
        return Err(out_of_range(position, len));
    }
    let in_ziplist = |list: &mut Ziplist| list.replace(position as usize, element);
    if let Some(mut list) = change_small(editor, slot, element, in_ziplist)? {
        list.set(position, element)?;
    }
    editor.journal.note(&slot.target.name, Marks::CONTENTS);
    Ok(())
}

/// Makes `change` if the list can stay small. If not, returns it as a large list, still unchanged.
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

pub(super) fn pop(editor: &mut Editor, slot: &Slot<'_>, end: End) -> Result<u64> {
    let position = end.take(&mut (0..len(editor, slot)?));
    position.map_or(Ok(0), |position| remove(editor, slot, position..position + 1))
}

/// Removes those of `positions` that the list has, and returns how many.
pub(super) fn remove(editor: &mut Editor, slot: &Slot<'_>, positions: Range<u64>) -> Result<u64> {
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
    editor.journal.note(&slot.target.name, Marks::CONTENTS | Marks::LENGTH);
    Ok(count)
}
