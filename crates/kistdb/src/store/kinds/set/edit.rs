//! Changing a set.

use intset::IntSet;
use ziplist::{Ziplist, ZiplistRef};

use super::read::{Spelling, integers};
use crate::model::error::{Result, check_size};
use crate::model::name::Target;
use crate::store::edit::Summary;
use crate::store::editor::{Editor, Slot};
use crate::store::kinds::KindEdit;
use crate::store::record::{Body, INLINE_BYTES};
use crate::store::{hashed, small};
use crate::tracking::write_set::Marks;

/// A change to a set.
#[derive(Clone, Debug)]
pub(crate) enum SetEdit<B> {
    Insert(B),
    Remove(B),
}

impl<B> SetEdit<B> {
    #[inline]
    pub(crate) fn map<'a, C>(&'a self, mut convert: impl FnMut(&'a B) -> C) -> SetEdit<C> {
        match self {
            Self::Insert(member) => SetEdit::Insert(convert(member)),
            Self::Remove(member) => SetEdit::Remove(convert(member)),
        }
    }
}

impl KindEdit for SetEdit<&[u8]> {
    #[inline]
    fn summary(&self) -> Summary {
        match *self {
            Self::Insert(_) => Summary::WRITE,
            Self::Remove(_) => Summary::REMOVAL,
        }
    }

    #[inline]
    fn check_sizes(&self) -> Result<()> {
        match *self {
            Self::Insert(member) => check_size("a member", member.len() as u64),
            Self::Remove(_) => Ok(()),
        }
    }

    #[inline]
    fn apply(&self, editor: &mut Editor, target: &Target) -> Result<u64> {
        let slot = &editor.load_to_edit(target)?;
        match *self {
            Self::Insert(member) => insert(editor, slot, member).map(u64::from),
            Self::Remove(member) => remove(editor, slot, member).map(u64::from),
        }
    }
}

fn insert(editor: &mut Editor, slot: &Slot<'_>, member: &[u8]) -> Result<bool> {
    let added = match (slot.body(), slot.body().spaces()?) {
        (_, Some([id])) => editor.hashed(id)?.insert(member, &[])?,
        (Body::Absent, _) => insert_integer(editor, slot, IntSet::new(), member)?,
        (Body::IntSet(bytes), _) => insert_integer(editor, slot, integers(bytes)?.into(), member)?,
        (body, _) => insert_small(editor, slot, small::open(body, 1)?, member)?,
    };
    if added {
        editor.write_set.note_key(&slot.target.name, Marks::LENGTH, member);
    }
    Ok(added)
}

/// Inserts into an intset. If `member` is not an integer, or the intset would grow too large, the
/// set is converted to a ziplist first. Returns whether the member is new.
fn insert_integer(
    editor: &mut Editor,
    slot: &Slot<'_>,
    mut set: IntSet,
    member: &[u8],
) -> Result<bool> {
    let spelling = Spelling::of(&slot.target.opened_as);
    if let Some(integer) = spelling.read(member) {
        if !set.insert(integer) {
            return Ok(false);
        }
        if set.as_bytes().len() <= INLINE_BYTES {
            return editor.save(slot, Body::IntSet(set.as_bytes())).map(|()| true);
        }
        set.remove(integer);
    }
    let mut list = Ziplist::new();
    set.iter().try_for_each(|n| list.push_back(&*spelling.write(n))).map_err(small::damaged)?;
    insert_small(editor, slot, list.view(), member)
}

/// Inserts into a ziplist, and converts it to a hash map if it grows too large. Returns whether the
/// member is new.
fn insert_small(
    editor: &mut Editor,
    slot: &Slot<'_>,
    list: ZiplistRef<'_>,
    member: &[u8],
) -> Result<bool> {
    if list.contains(member) {
        return Ok(false);
    }
    if !editor.save_small(slot, list, member.len(), |list| list.push_back(member))? {
        let [id] = editor.save_spaces(slot)?;
        let mut map = editor.hashed(id)?;
        map.reserve(list.len() as u64 + 1)?;
        for member in list.iter().chain([member.into()]) {
            map.insert(&member.to_bytes(), &[])?;
        }
    }
    Ok(true)
}

fn remove(editor: &mut Editor, slot: &Slot<'_>, member: &[u8]) -> Result<bool> {
    let removed = match (slot.body(), slot.body().spaces()?) {
        (_, Some([id])) => hashed::remove(editor, slot, id, member)?,
        (Body::IntSet(bytes), _) => {
            let mut set = IntSet::from(integers(bytes)?);
            let integer = Spelling::of(&slot.target.opened_as).read(member);
            let removed = integer.is_some_and(|integer| set.remove(integer));
            if set.is_empty() {
                editor.vanish(slot)?;
            } else if removed {
                editor.save(slot, Body::IntSet(set.as_bytes()))?;
            }
            removed
        }
        (body, _) => {
            let list = small::open(body, 1)?;
            let index = list.find(member, 1).map(|found| found.index());
            index.map(|at| editor.remove_small(slot, list, at..at + 1)).transpose()?.is_some()
        }
    };
    if removed {
        editor.write_set.note_key(&slot.target.name, Marks::LENGTH, member);
    }
    Ok(removed)
}
