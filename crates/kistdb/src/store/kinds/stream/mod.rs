//! A stream, with its consumer groups.
//!
//! It is stored exactly as a [sorted map](super::sorted_map) is: in a ziplist while it is small, and
//! in one ordered tree after that. The [`layout`] gives its keys. One key is always there, so a
//! stream exists even without entries.
//!
//! Since all state lies under keys, conflict detection and compaction follow a stream key by key,
//! as they do a map.

mod check;
mod copy;
pub(crate) mod edit;
pub(crate) mod layout;
pub(crate) mod read;
mod write;

use kist_pager::Features;

use self::edit::StreamEdit;
use self::read::StreamRef;
use super::sorted_map::read::SortedMapRef;
use super::{CollectionKind, Edit, HashMapUse, Properties};
use crate::model::description::Encoding;
use crate::model::error::Result;
use crate::model::name::Type;
use crate::store::copy::Parts;
use crate::store::record::INLINE_STREAM_BYTES;
use crate::store::view::Contents;

/// The bit of the read feature of a file that may hold a stream.
pub(crate) const STREAMS_BIT: u8 = 2;

pub(super) struct Streams;

impl CollectionKind for Streams {
    fn properties(&self) -> &'static Properties {
        const {
            &Properties {
                features: Features::read(STREAMS_BIT),
                small: Encoding::Ziplist,
                large: Encoding::Tree,
                inline_bytes: INLINE_STREAM_BYTES,
                has_intset: false,
                hash_map: HashMapUse::None,
                can_be_empty: true,
                is_salvaged_in_part: true,
            }
        }
    }

    fn len(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<u64> {
        StreamRef::unnoted(contents)?.len()
    }

    fn check(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<()> {
        check::check(contents)
    }

    fn parts<'a>(&self, contents: Contents<'a>) -> Result<Parts<'a>> {
        copy::parts(contents)
    }

    fn removal<'k>(&self, key: &'k [u8]) -> Option<Edit<&'k [u8]>> {
        Some(Edit::Stream(StreamEdit::RemoveKey(key)))
    }

    fn part_at(
        &self,
        contents: Contents<'_>,
        _: &Type<'_>,
        key: &[u8],
    ) -> Result<Option<Edit<Vec<u8>>>> {
        let value = SortedMapRef::open(contents)?.get(key)?;
        Ok(value.map(|value| Edit::Stream(StreamEdit::SetKey(key.into(), value.into()))))
    }

    fn last_part(&self, _: Contents<'_>) -> Result<Option<Edit<Vec<u8>>>> {
        Ok(None)
    }
}
