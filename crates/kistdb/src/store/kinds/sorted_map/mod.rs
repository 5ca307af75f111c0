//! A sorted map. A small one is a ziplist of alternating keys and values, sorted by key, and a large
//! one is an ordered tree.

pub(crate) mod edit;
pub(crate) mod read;

use std::iter::empty;

use kist_pager::Features;

use self::edit::SortedMapEdit;
use self::read::SortedMapRef;
use super::{CollectionKind, Edit, HashMapUse, Properties};
use crate::model::description::Encoding;
use crate::model::error::Result;
use crate::model::name::Type;
use crate::store::copy::Parts;
use crate::store::record::INLINE_SORTED_BYTES;
use crate::store::tree::tree_parts;
use crate::store::view::Contents;

/// The flag of a file that may hold a small sorted map. Format 1 takes such a record for damage.
pub(crate) const INLINE_SORTED_MAPS: Features = Features::read(INLINE_SORTED_MAPS_BIT);
pub(crate) const INLINE_SORTED_MAPS_BIT: u8 = 0;

pub(super) struct SortedMaps;

impl CollectionKind for SortedMaps {
    fn properties(&self) -> &'static Properties {
        &Properties {
            features: Features::NONE,
            small: Encoding::Ziplist,
            large: Encoding::Tree,
            inline_bytes: INLINE_SORTED_BYTES,
            has_intset: false,
            hash_map: HashMapUse::None,
            can_be_empty: false,
            is_salvaged_in_part: true,
        }
    }

    fn len(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<u64> {
        Ok(SortedMapRef::open(contents)?.len())
    }

    fn check(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<()> {
        SortedMapRef::open(contents)?.check()
    }

    fn parts<'a>(&self, contents: Contents<'a>) -> Result<Parts<'a>> {
        let Some([id]) = contents.body.spaces()? else { return Ok(Box::new(empty())) };
        Ok(tree_parts(contents.view.tree(id)?, |entry| {
            Ok(Edit::SortedMap(SortedMapEdit::Insert(entry.key()?, entry.value()?)))
        }))
    }

    fn removal<'k>(&self, key: &'k [u8]) -> Option<Edit<&'k [u8]>> {
        Some(Edit::SortedMap(SortedMapEdit::Remove(key)))
    }

    fn part_at(
        &self,
        contents: Contents<'_>,
        _: &Type<'_>,
        key: &[u8],
    ) -> Result<Option<Edit<Vec<u8>>>> {
        let value = SortedMapRef::open(contents)?.get(key)?;
        Ok(value.map(|value| Edit::SortedMap(SortedMapEdit::Insert(key.into(), value.into()))))
    }

    fn last_part(&self, _: Contents<'_>) -> Result<Option<Edit<Vec<u8>>>> {
        Ok(None)
    }
}
