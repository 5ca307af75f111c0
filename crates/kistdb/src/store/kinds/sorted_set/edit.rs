//! Changing a sorted set. A member's *place* is its sort key: its encoded score, then its bytes.

use std::ops::Bound;

use kist_pager::SpaceId;
use ziplist::{Entry, ZiplistRef};

use super::read::{SortedSetRef, small_ranks};
use super::score::Score;
use crate::model::error::{Result, check_size};
use crate::model::name::Target;
use crate::model::range::{End, Span, indices};
use crate::store::edit::Summary;
use crate::store::editor::{Editor, Slot};
use crate::store::kinds::KindEdit;
use crate::store::view::Contents;
use crate::store::{hashed, small};
use crate::tracking::write_set::{MAX_KEYS, Marks};

/// A range removal reads this many members at a time from a large set's tree, and then removes them
/// from its hash map.
const REMOVAL_BATCH: u64 = 256;

/// A change to a sorted set.
#[derive(Clone, Debug)]
pub(crate) enum SortedSetEdit<B> {
    Insert(B, Score),
    Remove(B),
    /// Removes the members whose places lie between two bounds.
    RemovePlaces(Bound<B>, Bound<B>),
}

impl<B> SortedSetEdit<B> {
    #[inline]
    pub(crate) fn map<'a, C>(&'a self, mut convert: impl FnMut(&'a B) -> C) -> SortedSetEdit<C> {
        match self {
            Self::Insert(member, score) => SortedSetEdit::Insert(convert(member), *score),
            Self::Remove(member) => SortedSetEdit::Remove(convert(member)),
            Self::RemovePlaces(start, end) => SortedSetEdit::RemovePlaces(
                start.as_ref().map(&mut convert),
                end.as_ref().map(convert),
            ),
        }
    }
}

impl KindEdit for SortedSetEdit<&[u8]> {
    #[inline]
    fn summary(&self) -> Summary {
        match *self {
            Self::Insert(..) => Summary::WRITE,
            Self::Remove(_) | Self::RemovePlaces(..) => Summary::REMOVAL,
        }
    }

    #[inline]
    fn check_sizes(&self) -> Result<()> {
        match *self {
            Self::Insert(member, _) => check_size("a member", member.len() as u64),
            Self::Remove(_) | Self::RemovePlaces(..) => Ok(()),
        }
    }

    #[inline]
    fn apply(&self, editor: &mut Editor, target: &Target) -> Result<u64> {
        let slot = &editor.load_to_edit(target)?;
        match *self {
            Self::Insert(member, score) => insert(editor, slot, member, score).map(u64::from),
            Self::Remove(member) => remove(editor, slot, member).map(u64::from),
            Self::RemovePlaces(start, end) => remove_places(editor, slot, (start, end)),
        }
    }
}

fn open<'a>(editor: &'a Editor, slot: &'a Slot<'_>) -> Result<SortedSetRef<'a>> {
    SortedSetRef::open(Contents { view: editor.view(), body: slot.body() })
}

fn insert(editor: &mut Editor, slot: &Slot<'_>, member: &[u8], score: Score) -> Result<bool> {
    let ids = slot.body().spaces()?;
    // Opening a ziplist and finding a member each scan it, so both are done only once.
    let list = ids.is_none().then(|| small::open(slot.body(), 2)).transpose()?;
    let found = list.and_then(|list| list.find(member, 2));
    let old = match &found {
        Some(found) => found.following().next().map(Score::from_entry).transpose()?,
        None if list.is_some() => None,
        None => open(editor, slot)?.score(member)?,
    };
    if old == Some(score) {
        return Ok(false);
    }
    let (old_place, place) = (old.map(|old| old.place(member)), score.place(member));
    let from = found.map(|found| found.index());
    let ids = list.map_or(Ok(ids), |list| insert_small(editor, slot, list, from, member, score))?;
    if let Some([scores, places]) = ids {
        editor.hashed(scores)?.insert(member, &score.bytes())?;
        let mut tree = editor.tree(places)?;
        tree.insert(&place, &[])?;
        old_place.as_ref().map(|old| tree.remove(old)).transpose()?;
    }
    let name = &slot.target.name;
    editor.write_set.note_key(name, Marks::length_if(old.is_none()), member);
    for place in old_place.iter().chain([&place]) {
        editor.write_set.note_place(name, place);
    }
    Ok(old.is_none())
}

/// Inserts into the ziplist and returns `None`. If the result would be too large, it moves the set
/// to a hash map and a tree instead, and returns their spaces for the caller to insert into. `from`
/// is the index of the member's entry, if it has one.
fn insert_small(
    editor: &mut Editor,
    slot: &Slot<'_>,
    list: ZiplistRef<'_>,
    from: Option<usize>,
    member: &[u8],
    score: Score,
) -> Result<Option<[SpaceId; 2]>> {
    let place = &score.place(member);
    let to = 2 * small_ranks(list, (Bound::Included(place), Bound::Unbounded))?.start as usize;
    let stayed = editor.save_small(slot, list, member.len(), |list| {
        list.splice(to..to, [Entry::from(member), score.to_entry(&mut [0; _])])?;
        let from = from.map(|from| if from < to { from } else { from + 2 });
        from.map_or(Ok(()), |from| list.remove_range(from..from + 2))
    })?;
    if stayed {
        return Ok(None);
    }
    let [scores, places] = editor.save_spaces(slot)?;
    editor.hashed(scores)?.reserve(list.len() as u64 / 2 + 1)?;
    for (member, score) in small::pairs(list) {
        let (member, score) = (member.to_bytes(), Score::from_entry(score)?);
        editor.hashed(scores)?.insert(&member, &score.bytes())?;
        editor.tree(places)?.insert(&score.place(&member), &[])?;
    }
    Ok(Some([scores, places]))
}

fn remove(editor: &mut Editor, slot: &Slot<'_>, member: &[u8]) -> Result<bool> {
    let Some(score) = open(editor, slot)?.score(member)? else { return Ok(false) };
    let place = score.place(member);
    if let Some([scores, places]) = slot.body().spaces()? {
        editor.tree(places)?.remove(&place)?;
        hashed::remove(editor, slot, scores, member)?;
        note_removal(editor, slot, member, score);
    } else {
        remove_places(editor, slot, (Bound::Included(&place), Bound::Included(&place)))?;
    }
    Ok(true)
}

fn remove_places(editor: &mut Editor, slot: &Slot<'_>, span: Span<'_>) -> Result<u64> {
    let set = open(editor, slot)?;
    let (ranks, len) = (set.ranks(span)?, set.len()?);
    let count = ranks.end - ranks.start;
    if count > MAX_KEYS as u64 && count == len {
        return editor.delete(&slot.target.name, Marks::WHOLE).map(|()| count);
    }
    let ids = slot.body().spaces()?;
    for first in ranks.clone().step_by(REMOVAL_BATCH as usize) {
        let mut run = open(editor, slot)?.by_rank(first..ranks.end.min(first + REMOVAL_BATCH))?;
        let mut batch = Vec::new();
        while let Some((member, score)) = run.step(editor.view(), End::Front)? {
            batch.push((member.into_owned(), Score::new(score)?));
        }
        drop(run);
        for (member, score) in batch {
            if let Some([scores, _]) = ids {
                editor.remove_hashed(scores, &member)?;
            }
            note_removal(editor, slot, &member, score);
        }
    }
    match ids {
        _ if count == 0 => {}
        _ if count == len => editor.vanish(slot)?,
        Some([_, places]) => drop(editor.tree(places)?.remove_range_by_rank(ranks)?),
        None => {
            let list = small::open(slot.body(), 2)?;
            editor.remove_small(slot, list, indices(2 * ranks.start..2 * ranks.end, list.len()))?;
        }
    }
    Ok(count)
}

fn note_removal(editor: &mut Editor, slot: &Slot<'_>, member: &[u8], score: Score) {
    editor.write_set.note_key(&slot.target.name, Marks::LENGTH, member);
    editor.write_set.note_place(&slot.target.name, &score.place(member));
}
