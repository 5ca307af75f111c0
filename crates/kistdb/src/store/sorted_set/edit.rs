//! Editing a sorted set.

use std::ops::Bound;

use kist_pager::SpaceId;
use ziplist::Entry;

use super::read::small_ranks;
use super::{Score, SortedSetRef};
use crate::Result;
use crate::codec::Span;
use crate::isolation::{MAX_KEYS, Marks};
use crate::store::editor::Slot;
use crate::store::walk::{End, indices};
use crate::store::{Contents, Editor, hashed, small};

/// How many members leave a large set's hash map for each visit to its tree.
const REMOVAL_BATCH: u64 = 256;

fn open<'a>(editor: &'a Editor, slot: &'a Slot<'_>) -> Result<SortedSetRef<'a>> {
    SortedSetRef::open(Contents { view: editor.view(), body: slot.body() })
}

pub(crate) fn insert(
    editor: &mut Editor,
    slot: &Slot<'_>,
    member: &[u8],
    score: Score,
) -> Result<bool> {
    let old = open(editor, slot)?.score(member)?;
    if old == Some(score) {
        return Ok(false);
    }
    let (old_place, place) = (old.map(|old| old.place(member)), score.place(member));
    let ids = match slot.body().spaces()? {
        None => insert_small(editor, slot, member, score, &place)?,
        large => large,
    };
    if let Some([scores, places]) = ids {
        editor.hashed(scores)?.insert(member, &score.bytes())?;
        let mut tree = editor.tree(places)?;
        tree.insert(&place, &[])?;
        old_place.as_ref().map(|old| tree.remove(old)).transpose()?;
    }
    let name = &slot.target.name;
    editor.journal.note_key(name, Marks::length_if(old.is_none()), member);
    for place in old_place.iter().chain([&place]) {
        editor.journal.note_place(name, place);
    }
    Ok(old.is_none())
}

/// Inserts inline, or moves the set as it is to spaces and returns those.
fn insert_small(
    editor: &mut Editor,
    slot: &Slot<'_>,
    member: &[u8],
    score: Score,
    place: &[u8],
) -> Result<Option<[SpaceId; 2]>> {
    let list = small::open(slot.body(), 2)?;
    let to = 2 * small_ranks(list, (Bound::Included(place), Bound::Unbounded))?.start as usize;
    let from = list.find(member, 2).map(|found| found.index());
    let stayed = editor.save_small(slot, list, member.len(), |list| {
        list.splice(to..to, [Entry::from(member), score.to_entry(&mut [0; _])])?;
        let from = from.map(|from| if from < to { from } else { from + 2 });
        from.map_or(Ok(()), |from| list.remove_range(from..from + 2))
    })?;
    if stayed {
        return Ok(None);
    }
    let [scores, places] = editor.save_spaces(slot)?;
    for (member, score) in small::pairs(list) {
        let (member, score) = (member.to_bytes(), Score::from_entry(score)?);
        editor.hashed(scores)?.insert(&member, &score.bytes())?;
        editor.tree(places)?.insert(&score.place(&member), &[])?;
    }
    Ok(Some([scores, places]))
}

pub(crate) fn remove(editor: &mut Editor, slot: &Slot<'_>, member: &[u8]) -> Result<bool> {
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

pub(crate) fn remove_places(editor: &mut Editor, slot: &Slot<'_>, span: Span<'_>) -> Result<u64> {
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
    editor.journal.note_key(&slot.target.name, Marks::LENGTH, member);
    editor.journal.note_place(&slot.target.name, &score.place(member));
}
