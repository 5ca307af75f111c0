//! Changing a map that has a deadline for some entry, before the change or after it.

use kist_pager::SpaceId;
use ziplist::{Entry, Ziplist};

use super::schedule::Schedule;
use super::{SmallEntry, is_live, small_entries, small_summary};
use crate::model::error::{Error, Result};
use crate::model::time::Moment;
use crate::store::catalog::SpaceLink;
use crate::store::deadlines::EntryDeadlines;
use crate::store::editor::{Editor, Slot};
use crate::store::kinds::map::edit::MapEdit;
use crate::store::record::{Body, INLINE_BYTES};
use crate::store::small::damaged;
use crate::tracking::write_set::Marks;

/// What is stored under a key, whether or not it has expired.
#[derive(Clone, Copy)]
struct Stored {
    deadline: Option<Moment>,
}

/// What an edit leaves under its key.
#[derive(Clone, Copy)]
enum Outcome<'a> {
    Gone,
    /// An entry with this deadline, and with a new value if there is one.
    Entry(Option<&'a [u8]>, Option<Moment>),
}

/// Applies `edit`, and returns the count that [`MapEdit`] describes.
pub(crate) fn apply(editor: &mut Editor, slot: &Slot<'_>, edit: &MapEdit<&[u8]>) -> Result<bool> {
    let (key, now) = (edit.key(), editor.now);
    let mut map = MapMut::open(slot)?;
    let stored = map.find(editor, key)?;
    let live = stored.filter(|stored| is_live(stored.deadline, now));
    let (outcome, answer) = match (edit, live) {
        (&MapEdit::Insert(_, value), _) => {
            (Outcome::Entry(Some(value), live.and_then(|live| live.deadline)), live.is_none())
        }
        (&MapEdit::Replace(_, value, deadline), _) => {
            (Outcome::Entry(Some(value), deadline), live.is_none())
        }
        (MapEdit::Remove(_), _) => (Outcome::Gone, live.is_some()),
        (MapEdit::SetDeadline(..), None) => return Ok(false),
        (&MapEdit::SetDeadline(_, deadline), Some(live)) if deadline == live.deadline => {
            return Ok(true);
        }
        (&MapEdit::SetDeadline(_, deadline), Some(_)) => (Outcome::Entry(None, deadline), true),
    };
    // A new deadline counts as a change of length, because a transaction with a later time may
    // already see the old or the new one as passed.
    let marks = match (outcome, stored) {
        (Outcome::Entry(value, deadline), _) if is_live(deadline, now) => {
            map.set(editor, key, value, (stored.and_then(|old| old.deadline), deadline))?;
            Marks::length_if(live.is_none_or(|live| live.deadline != deadline))
        }
        (_, Some(stored)) => map.remove(editor, key, stored).map(|()| Marks::LENGTH)?,
        (_, None) => return Ok(answer),
    };
    editor.write_set.note_key(&slot.target.name, marks, key);
    map.save(editor, slot).map(|()| answer)
}

/// Removes up to `limit` entries that have expired, and returns how many. A small map loses them
/// all.
pub(crate) fn free_expired(editor: &mut Editor, slot: &Slot<'_>, limit: usize) -> Result<usize> {
    let (mut map, mut due, now) = (MapMut::open(slot)?, Vec::new(), editor.now);
    match &map {
        MapMut::Small { entries, .. } => {
            let expired = entries.iter().filter(|entry| !is_live(entry.deadline, now));
            due.extend(expired.map(|entry| (entry.deadline, entry.key.to_vec())));
        }
        MapMut::Large { schedule: None, .. } => {}
        &MapMut::Large { schedule: Some(id), .. } => {
            let schedule = Schedule::open(editor.view(), id)?;
            for listed in schedule.after(Moment(0))?.take(limit) {
                let (deadline, key) = listed?;
                if deadline > now {
                    break;
                }
                // A damaged schedule must not remove an entry that has another deadline, or none.
                if schedule.get(&key)? != Some(deadline) {
                    return Err(Error::corrupt("an entry to have its listed deadline"));
                }
                due.push((Some(deadline), key));
            }
        }
    }
    if due.is_empty() {
        return Err(Error::corrupt("an entry with the map's earliest deadline"));
    }
    for &(deadline, ref key) in &due {
        map.remove(editor, key, Stored { deadline })?;
        editor.write_set.note_swept(&slot.target.name, key);
    }
    map.save(editor, slot).map(|()| due.len())
}

/// A map in the middle of a change, which its record does not know of until it is saved.
enum MapMut<'a> {
    /// `has_grown` is false after removals, which leave a map inline whatever its size.
    Small {
        entries: Vec<SmallEntry<'a>>,
        has_grown: bool,
    },
    Large {
        map: SpaceId,
        schedule: Option<SpaceId>,
    },
}

impl<'a> MapMut<'a> {
    fn open(slot: &'a Slot<'_>) -> Result<Self> {
        let large = if slot.deadlines.entries.is_some() {
            slot.body()
                .spaces()?
                .map(|[map, schedule]| Self::Large { map, schedule: Some(schedule) })
        } else {
            slot.body().spaces()?.map(|[map]| Self::Large { map, schedule: None })
        };
        large.map_or_else(
            || Ok(Self::Small { entries: small_entries(slot.body())?, has_grown: false }),
            Ok,
        )
    }

    fn find(&self, editor: &Editor, key: &[u8]) -> Result<Option<Stored>> {
        match *self {
            Self::Small { ref entries, .. } => {
                let key = Entry::from(key);
                let found = entries.iter().find(|entry| entry.key == key);
                Ok(found.map(|entry| Stored { deadline: entry.deadline }))
            }
            Self::Large { map, schedule } => {
                let view = editor.view();
                if !view.hashed(map)?.contains_key(key)? {
                    return Ok(None);
                }
                let deadline = schedule.map(|id| Schedule::open(view, id)?.get(key)).transpose()?;
                Ok(Some(Stored { deadline: deadline.flatten() }))
            }
        }
    }

    /// Stores `value`, or keeps the old one, and changes the deadline `from` one `to` another.
    fn set(
        &mut self,
        editor: &mut Editor,
        key: &'a [u8],
        value: Option<&'a [u8]>,
        (from, to): (Option<Moment>, Option<Moment>),
    ) -> Result<()> {
        if key.len() + value.map_or(0, <[u8]>::len) > INLINE_BYTES {
            self.move_to_spaces(editor)?;
        }
        match self {
            Self::Small { entries, has_grown } => {
                let (key, value) = (Entry::from(key), value.map(Entry::from));
                *has_grown = true;
                match entries.iter_mut().find(|entry| entry.key == key) {
                    Some(entry) => {
                        (entry.value, entry.deadline) = (value.unwrap_or(entry.value), to);
                    }
                    None => {
                        entries.extend(value.map(|value| SmallEntry { key, value, deadline: to }));
                    }
                }
            }
            Self::Large { map, schedule } => {
                if let Some(value) = value {
                    editor.hashed(*map)?.insert(key, value)?;
                }
                if schedule.is_none() && to.is_some() {
                    *schedule = Some(editor.pages.create_space()?);
                }
                schedule.map(|id| editor.reschedule(id, key, from, to)).transpose()?;
            }
        }
        Ok(())
    }

    fn remove(&mut self, editor: &mut Editor, key: &[u8], stored: Stored) -> Result<()> {
        match self {
            Self::Small { entries, .. } => {
                let key = Entry::from(key);
                entries.retain(|entry| entry.key != key);
            }
            Self::Large { map, schedule } => {
                editor.remove_hashed(*map, key)?;
                schedule.map(|id| editor.reschedule(id, key, stored.deadline, None)).transpose()?;
            }
        }
        Ok(())
    }

    fn move_to_spaces(&mut self, editor: &mut Editor) -> Result<()> {
        let Self::Small { entries, .. } = self else { return Ok(()) };
        let (entries, map) = (std::mem::take(entries), editor.pages.create_space()?);
        editor.hashed(map)?.reserve(entries.len() as u64 + 1)?;
        let is_timed = entries.iter().any(|entry| entry.deadline.is_some());
        let schedule = is_timed.then(|| editor.pages.create_space()).transpose()?;
        for SmallEntry { key, value, deadline } in entries {
            editor.hashed(map)?.insert(&key.to_bytes(), &value.to_bytes())?;
            schedule
                .map(|id| editor.reschedule(id, &key.to_bytes(), None, deadline))
                .transpose()?;
        }
        *self = Self::Large { map, schedule };
        Ok(())
    }

    /// Brings the record up to date, or deletes the map if no live entry is left.
    fn save(mut self, editor: &mut Editor, slot: &Slot<'_>) -> Result<()> {
        let now = editor.now;
        let has_lapsed =
            |summary: Option<EntryDeadlines>| !is_live(summary.and_then(|all| all.last), now);
        match self {
            Self::Small { ref entries, has_grown } => {
                let summary = small_summary(entries);
                if entries.is_empty() || has_lapsed(summary) {
                    return end(editor, slot, entries.len() as u64);
                }
                let list = encode(entries, summary.is_some())?;
                if has_grown && list.as_bytes().len() > INLINE_BYTES {
                    self.move_to_spaces(editor)?;
                    return self.save(editor, slot);
                }
                let body = if summary.is_some() { Body::Timed } else { Body::Inline };
                editor.save_with(slot, body(list.as_bytes()), summary)
            }
            Self::Large { map, mut schedule } => {
                let (view, mut summary) = (editor.view(), None);
                let len = view.hashed(map)?.len();
                if let Some(id) = schedule {
                    summary = Schedule::open(view, id)?.summary(len)?;
                }
                // Only a removal can end the map, and after one the record names every space.
                if len == 0 || has_lapsed(summary) {
                    return end(editor, slot, len);
                }
                if let Some(id) = schedule.take_if(|_| summary.is_none()) {
                    editor.pages.drop_space(id)?;
                }
                if summary == slot.deadlines.entries && matches!(slot.body(), Body::Spaces(_)) {
                    return Ok(());
                }
                let links: Vec<_> =
                    [map].into_iter().chain(schedule).map(SpaceLink::from).collect();
                editor.save_with(slot, Body::Spaces(&links), summary)
            }
        }
    }
}

/// Deletes a map that has only `expired` entries left. They go with it, which subscribers must learn.
fn end(editor: &mut Editor, slot: &Slot<'_>, expired: u64) -> Result<()> {
    if expired == 0 { editor.vanish(slot) } else { editor.delete(&slot.target.name, Marks::WHOLE) }
}

fn encode(entries: &[SmallEntry<'_>], is_timed: bool) -> Result<Ziplist> {
    let mut list = Ziplist::new();
    for &SmallEntry { key, value, deadline } in entries {
        let deadline = Entry::Int(deadline.map_or(0, |deadline| deadline.0 as i64));
        let mut parts = [key, value].into_iter().chain(is_timed.then_some(deadline));
        parts.try_for_each(|part| list.push_back(part)).map_err(damaged)?;
    }
    Ok(list)
}
