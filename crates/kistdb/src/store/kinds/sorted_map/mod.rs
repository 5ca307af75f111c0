//! A sorted map, which is an ordered tree whatever its size.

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
use crate::store::tree::tree_parts;
use crate::store::view::Contents;

pub(super) struct SortedMaps;

impl CollectionKind for SortedMaps {
    fn properties(&self) -> &'static Properties {
        &Properties {
            features: Features::NONE,
            small: Encoding::Tree,
            large: Encoding::Tree,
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
