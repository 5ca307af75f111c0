//! A value. A short one lies in its record, and a long one is a space that holds exactly its bytes.

pub(crate) mod edit;
pub(crate) mod read;

use std::iter::empty;

use kist_pager::Features;

use self::edit::ValueEdit;
use self::read::ValueRef;
use super::{CollectionKind, Edit, HashMapUse, Properties};
use crate::model::description::Encoding;
use crate::model::error::Result;
use crate::model::name::Type;
use crate::store::copy::Parts;
use crate::store::record::INLINE_VALUE_BYTES;
use crate::store::view::Contents;

/// A value is copied in pieces of this size.
const PIECE_BYTES: u64 = 1 << 20;

pub(super) struct Values;

impl CollectionKind for Values {
    fn properties(&self) -> &'static Properties {
        &Properties {
            features: Features::NONE,
            small: Encoding::Inline,
            large: Encoding::Pages,
            inline_bytes: INLINE_VALUE_BYTES,
            has_intset: false,
            hash_map: HashMapUse::None,
            can_be_empty: true,
            is_salvaged_in_part: false,
        }
    }

    fn len(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<u64> {
        Ok(ValueRef::open(contents)?.map_or(0, ValueRef::len))
    }

    fn check(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<()> {
        ValueRef::open(contents).map(drop)
    }

    fn parts<'a>(&self, contents: Contents<'a>) -> Result<Parts<'a>> {
        let Some(value) = ValueRef::open(contents)? else { return Ok(Box::new(empty())) };
        let piece =
            move |at| Ok(Edit::Value(ValueEdit::Write(at, value.read(at..at + PIECE_BYTES)?)));
        Ok(Box::new((0..value.len().max(1)).step_by(PIECE_BYTES as usize).map(piece)))
    }

    fn removal<'k>(&self, _: &'k [u8]) -> Option<Edit<&'k [u8]>> {
        None
    }

    fn part_at(&self, _: Contents<'_>, _: &Type<'_>, _: &[u8]) -> Result<Option<Edit<Vec<u8>>>> {
        Ok(None)
    }

    fn last_part(&self, _: Contents<'_>) -> Result<Option<Edit<Vec<u8>>>> {
        Ok(None)
    }
}
