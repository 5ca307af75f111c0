//! The integrity check of a stream. Each consumer must have its group, and each pending entry its
//! consumer. Both indexes must list every pending entry once, and nothing else.

use std::ops::Bound::{Excluded, Unbounded};

use super::layout::{Head, Key, Owned};
use super::read::StreamRef;
use crate::model::error::{Error, Result};
use crate::model::range::End;
use crate::model::stream::{Activity, Position, StreamId};
use crate::store::kinds::sorted_map::read::SortedMapRef;
use crate::store::view::Contents;

pub(super) fn check(contents: Contents<'_>) -> Result<()> {
    let (map, stream) = (SortedMapRef::open(contents)?, StreamRef::unnoted(contents)?);
    map.check()?;
    let needs = |key: Key<'_>, what: &str| match stream.value(key)? {
        Some(_) => Ok(()),
        None => Err(Error::corrupt(what)),
    };
    needs(Key::Head, "the counters of a stream")?;
    let (mut pending, mut listings, mut before_entries) = (0, 0, 0);
    let first_entry = Key::Entry(StreamId::MIN).encode();
    stream.visit((Unbounded, Excluded(&first_entry)), End::Front, |key, value| {
        match Key::parse(key)? {
            Key::Head => drop(Head::parse(&value)?),
            Key::Group(_) => drop(Position::parse(&value)?),
            Key::Consumer(group, _) => {
                Activity::parse(&value)?;
                needs(Key::Group(group), "a group for each consumer")?;
            }
            Key::Pending(group, id) => {
                let owner = Owned::parse(&value)?;
                needs(Key::Consumer(group, owner.consumer), "a consumer for each pending entry")?;
                for key in Key::listings(group, id, owner) {
                    needs(key, "each pending entry to be listed")?;
                }
                pending += 1;
            }
            Key::ByConsumer(..) | Key::ByTime(..) | Key::Entry(_) => listings += 1,
        }
        before_entries += 1;
        Ok(true)
    })?;
    if listings != 2 * pending {
        return Err(Error::corrupt("a pending entry for each listing"));
    }
    // The keys are in order and the entries come last, so only their keys are left to check.
    map.try_for_each_key(before_entries.., |key| match Key::parse(key)? {
        Key::Entry(id) if id > StreamId::MIN => Ok(()),
        _ => Err(Error::corrupt("an id above 0-0 for each entry")),
    })
}
