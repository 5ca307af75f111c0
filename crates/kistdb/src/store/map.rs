//! A map: a ziplist of keys and values in turn, or a hash map.

use std::borrow::Cow;

use fmt_hashmap::ScanCursor;
use kist_pager::SpaceId;
use ziplist::ZiplistRef;

use super::editor::Slot;
use super::hashed::{self, HashedWalk, random_position};
use super::view::Hashed;
use super::walk::Run;
use super::{Contents, Editor, small};
use crate::isolation::Marks;
use crate::lent::{Lent, Pair};
use crate::{Error, Result};

type Entry<'a> = <Pair as Lent>::At<'a>;

pub(crate) enum MapRef<'a> {
    Small(ZiplistRef<'a>),
    Large(SpaceId, Hashed<'a>),
}

impl<'a> MapRef<'a> {
    #[inline]
    pub(crate) fn open(Contents { view, body }: Contents<'a>) -> Result<Self> {
        match body.spaces()? {
            Some([id]) => Ok(Self::Large(id, view.hashed(id)?)),
            None => small::open(body, 2).map(Self::Small),
        }
    }

    pub(crate) fn len(&self) -> u64 {
        match self {
            Self::Small(list) => list.len() as u64 / 2,
            Self::Large(_, map) => map.len(),
        }
    }

    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Cow<'a, [u8]>>> {
        match self {
            Self::Small(list) => {
                Ok(list.find(key, 2).and_then(|found| found.following().next()).map(small::bytes))
            }
            Self::Large(_, map) => Ok(map.get(key)?),
        }
    }

    #[inline]
    pub(crate) fn get_many(&self, keys: &[impl AsRef<[u8]>]) -> Result<Vec<Option<Cow<'a, [u8]>>>> {
        let Self::Large(_, map) = self else {
            return keys.iter().map(|key| self.get(key.as_ref())).collect();
        };
        let mut values = Vec::with_capacity(keys.len());
        for value in map.get_many(keys) {
            values.push(value?);
        }
        Ok(values)
    }

    #[inline]
    pub(crate) fn contains_key(&self, key: &[u8]) -> Result<bool> {
        match self {
            Self::Small(list) => Ok(list.find(key, 2).is_some()),
            Self::Large(_, map) => Ok(map.contains_key(key)?),
        }
    }

    pub(crate) fn entries(&self) -> Run<'a, HashedWalk<Pair>> {
        match *self {
            Self::Small(list) => Run::Few(small_entries(list).collect()),
            Self::Large(id, _) => HashedWalk::over(id),
        }
    }

    pub(crate) fn scan(
        &self,
        from: ScanCursor,
        count: usize,
    ) -> Result<(Vec<Entry<'a>>, ScanCursor)> {
        match self {
            Self::Small(list) => Ok((small_entries(*list).collect(), ScanCursor::START)),
            Self::Large(_, map) => hashed::scan::<Pair>(map, from, count),
        }
    }

    pub(crate) fn random(&self) -> Result<Option<Entry<'a>>> {
        match self {
            Self::Small(list) => {
                Ok(small::pairs(*list).nth(random_position(list.len() / 2)).map(entry))
            }
            Self::Large(_, map) => hashed::random::<Pair>(map),
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        match self {
            Self::Small(list) => check_distinct(small::pairs(*list).map(|(key, _)| key)),
            Self::Large(_, map) => Ok(map.check()?),
        }
    }
}

fn entry<'a>((key, value): (ziplist::Entry<'a>, ziplist::Entry<'a>)) -> Entry<'a> {
    (small::bytes(key), small::bytes(value))
}

fn small_entries(list: ZiplistRef<'_>) -> impl Iterator<Item = Entry<'_>> {
    small::pairs(list).map(entry)
}

pub(super) fn check_distinct<'a>(mut keys: impl Iterator<Item = ziplist::Entry<'a>>) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    if keys.all(|key| seen.insert(key)) { Ok(()) } else { Err(Error::corrupt("no key twice")) }
}

#[inline]
pub(super) fn insert(
    editor: &mut Editor,
    slot: &Slot<'_>,
    key: &[u8],
    value: &[u8],
) -> Result<bool> {
    let added = match slot.body().spaces()? {
        Some([id]) => editor.hashed(id)?.insert(key, value)?,
        None => insert_small(editor, slot, key, value)?,
    };
    editor.journal.note_key(&slot.target.name, Marks::length_if(added), key);
    Ok(added)
}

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
        for (key, value) in small::pairs(list) {
            map.insert(&key.to_bytes(), &value.to_bytes())?;
        }
        map.insert(key, value)?;
    }
    Ok(index.is_none())
}

pub(super) fn remove(editor: &mut Editor, slot: &Slot<'_>, key: &[u8]) -> Result<bool> {
    let removed = if let Some([id]) = slot.body().spaces()? {
        hashed::remove(editor, slot, id, key)?
    } else {
        let list = small::open(slot.body(), 2)?;
        let index = list.find(key, 2).map(|found| found.index());
        index.map(|index| editor.remove_small(slot, list, index..index + 2)).transpose()?.is_some()
    };
    if removed {
        editor.journal.note_key(&slot.target.name, Marks::LENGTH, key);
    }
    Ok(removed)
}
