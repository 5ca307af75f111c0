//! A map. A small one is a ziplist of alternating keys and values, and a large one is a hash map.
//! One in which some entry has a deadline is [`timed`].

pub(crate) mod edit;
pub(crate) mod read;
pub(crate) mod timed;

use std::iter::empty;

use kist_pager::Features;

use self::edit::MapEdit;
use self::read::MapRef;
use self::timed::is_timed;
use self::timed::read::TimedRef;
use self::timed::schedule::Schedule;
use super::{CollectionKind, Edit, HashMapUse, Properties};
use crate::model::description::Encoding;
use crate::model::error::{Error, Result};
use crate::model::lent::Pair;
use crate::model::name::Type;
use crate::store::copy::Parts;
use crate::store::deadlines::EntryDeadlines;
use crate::store::hashed::{FromEntry, hashed_entries};
use crate::store::record::INLINE_BYTES;
use crate::store::view::Contents;

pub(super) struct Maps;

impl CollectionKind for Maps {
    fn properties(&self) -> &'static Properties {
        &Properties {
            features: Features::NONE,
            small: Encoding::Ziplist,
            large: Encoding::HashMap,
            inline_bytes: INLINE_BYTES,
            has_intset: false,
            hash_map: HashMapUse::Whole,
            can_be_empty: false,
            is_salvaged_in_part: true,
        }
    }

    fn len(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<u64> {
        MapRef::open(contents)?.len()
    }

    fn check(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<()> {
        MapRef::open(contents)?.check()
    }

    fn parts<'a>(&self, contents: Contents<'a>) -> Result<Parts<'a>> {
        let Contents { view, body } = contents;
        let spaces = if is_timed(body) {
            body.spaces()?.map(|[id, schedule]| (id, Some(Schedule::open(view, schedule))))
        } else {
            body.spaces()?.map(|[id]| (id, None))
        };
        let Some((id, schedule)) = spaces else { return Ok(Box::new(empty())) };
        Ok(Box::new(hashed_entries(view.hashed(id)?).flat_map(move |entry| {
            let pair = entry.and_then(|entry| Pair::from_entry(&entry));
            let deadline = match (&pair, &schedule) {
                (Ok((key, _)), Some(schedule)) => schedule.clone().and_then(|all| all.get(key)),
                _ => Ok(None),
            };
            // A salvage keeps an entry whose deadline cannot be read, and reports the loss of that.
            let known = deadline.clone().unwrap_or(None);
            let part = pair.map(|(key, value)| Edit::Map(MapEdit::Replace(key, value, known)));
            deadline.err().map(Err).into_iter().chain([part])
        })))
    }

    fn removal<'k>(&self, key: &'k [u8]) -> Option<Edit<&'k [u8]>> {
        Some(Edit::Map(MapEdit::Remove(key)))
    }

    fn part_at(
        &self,
        contents: Contents<'_>,
        _: &Type<'_>,
        key: &[u8],
    ) -> Result<Option<Edit<Vec<u8>>>> {
        let map = MapRef::open(contents)?;
        let (value, deadline) = (map.get(key)?, map.deadline(key)?);
        Ok(value.map(|value| Edit::Map(MapEdit::Replace(key.into(), value.into(), deadline))))
    }

    fn last_part(&self, _: Contents<'_>) -> Result<Option<Edit<Vec<u8>>>> {
        Ok(None)
    }
}

/// Checks that `stored` is what the record of a map must say of the deadlines of its entries.
pub(super) fn check_summary(contents: Contents<'_>, stored: Option<EntryDeadlines>) -> Result<()> {
    let is_timed = is_timed(contents.body);
    if is_timed == stored.is_some() && (!is_timed || TimedRef(contents).summary()? == stored) {
        return Ok(());
    }
    Err(Error::corrupt("the record to have the first and the last deadline of its entries"))
}
