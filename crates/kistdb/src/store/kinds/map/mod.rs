//! A map. A small one is a ziplist of alternating keys and values, and a large one is a hash map.

pub(crate) mod edit;
pub(crate) mod read;

use std::iter::empty;

use kist_pager::Features;

use self::edit::MapEdit;
use self::read::MapRef;
use super::{CollectionKind, Edit, HashMapUse, Properties};
use crate::model::description::Encoding;
use crate::model::error::Result;
use crate::model::name::Type;
use crate::store::copy::Parts;
use crate::store::hashed::hashed_entries;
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
        Ok(MapRef::open(contents)?.len())
    }

    fn check(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<()> {
        MapRef::open(contents)?.check()
    }

    fn parts<'a>(&self, contents: Contents<'a>) -> Result<Parts<'a>> {
        let Some([id]) = contents.body.spaces()? else { return Ok(Box::new(empty())) };
        Ok(Box::new(hashed_entries(contents.view.hashed(id)?).map(|entry| {
            let entry = entry?;
            Ok(Edit::Map(MapEdit::Insert(entry.key()?, entry.value()?)))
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
        let value = MapRef::open(contents)?.get(key)?;
        Ok(value.map(|value| Edit::Map(MapEdit::Insert(key.into(), value.into()))))
    }

    fn last_part(&self, _: Contents<'_>) -> Result<Option<Edit<Vec<u8>>>> {
        Ok(None)
    }
}
