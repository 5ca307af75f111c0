//! A set. A small one is an intset while all its members are integers, and otherwise a ziplist. A
//! large one is a hash map whose values are empty.

pub(crate) mod edit;
pub(crate) mod read;

use std::iter::empty;

use kist_pager::Features;

use self::edit::SetEdit;
use self::read::{SetRef, Spelling};
use super::{CollectionKind, Edit, HashMapUse, Properties};
use crate::model::description::Encoding;
use crate::model::error::Result;
use crate::model::name::Type;
use crate::store::copy::Parts;
use crate::store::hashed::hashed_entries;
use crate::store::record::INLINE_BYTES;
use crate::store::view::Contents;

pub(super) struct Sets;

impl CollectionKind for Sets {
    fn properties(&self) -> &'static Properties {
        &Properties {
            features: Features::NONE,
            small: Encoding::Ziplist,
            large: Encoding::HashMap,
            inline_bytes: INLINE_BYTES,
            has_intset: true,
            hash_map: HashMapUse::Whole,
            can_be_empty: false,
            is_salvaged_in_part: true,
        }
    }

    fn len(&self, contents: Contents<'_>, holds: &Type<'_>) -> Result<u64> {
        Ok(SetRef::open(contents, Spelling::of(holds))?.len())
    }

    fn check(&self, contents: Contents<'_>, holds: &Type<'_>) -> Result<()> {
        SetRef::open(contents, Spelling::of(holds))?.check()
    }

    fn parts<'a>(&self, contents: Contents<'a>) -> Result<Parts<'a>> {
        let Some([id]) = contents.body.spaces()? else { return Ok(Box::new(empty())) };
        let entries = hashed_entries(contents.view.hashed(id)?);
        Ok(Box::new(entries.map(|entry| Ok(Edit::Set(SetEdit::Insert(entry?.key()?))))))
    }

    fn removal<'k>(&self, key: &'k [u8]) -> Option<Edit<&'k [u8]>> {
        Some(Edit::Set(SetEdit::Remove(key)))
    }

    fn part_at(
        &self,
        contents: Contents<'_>,
        holds: &Type<'_>,
        key: &[u8],
    ) -> Result<Option<Edit<Vec<u8>>>> {
        let is_member = SetRef::open(contents, Spelling::of(holds))?.contains(key)?;
        Ok(is_member.then(|| Edit::Set(SetEdit::Insert(key.into()))))
    }

    fn last_part(&self, _: Contents<'_>) -> Result<Option<Edit<Vec<u8>>>> {
        Ok(None)
    }
}
