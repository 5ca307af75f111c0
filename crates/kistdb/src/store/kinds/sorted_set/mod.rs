//! A sorted set. Its members are ordered by their *place*, which is a byte string: the score in its
//! eight-byte order-preserving encoding, followed by the member.
//!
//! A small set is a ziplist of alternating members and scores, sorted by place. A large one has two
//! spaces: a hash map from member to score, and an ordered tree whose keys are the places.

pub(crate) mod edit;
pub(crate) mod read;
pub(crate) mod score;

use std::iter::empty;

use kist_pager::Features;

use self::edit::SortedSetEdit;
use self::read::SortedSetRef;
use self::score::Score;
use super::{CollectionKind, Edit, HashMapUse, Properties};
use crate::model::description::Encoding;
use crate::model::error::Result;
use crate::model::name::Type;
use crate::store::copy::Parts;
use crate::store::record::INLINE_SORTED_BYTES;
use crate::store::tree::tree_parts;
use crate::store::view::Contents;

pub(super) struct SortedSets;

impl CollectionKind for SortedSets {
    fn properties(&self) -> &'static Properties {
        &Properties {
            features: Features::NONE,
            small: Encoding::Ziplist,
            large: Encoding::Tree,
            inline_bytes: INLINE_SORTED_BYTES,
            has_intset: false,
            hash_map: HashMapUse::FirstSpace,
            can_be_empty: false,
            is_salvaged_in_part: true,
        }
    }

    fn len(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<u64> {
        SortedSetRef::open(contents)?.len()
    }

    fn check(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<()> {
        SortedSetRef::open(contents)?.check()
    }

    fn parts<'a>(&self, contents: Contents<'a>) -> Result<Parts<'a>> {
        let Some([_, places]) = contents.body.spaces()? else { return Ok(Box::new(empty())) };
        Ok(tree_parts(contents.view.tree(places)?, |entry| {
            let (score, member) = Score::split(entry.key()?)?;
            Ok(Edit::SortedSet(SortedSetEdit::Insert(member, score)))
        }))
    }

    fn removal<'k>(&self, key: &'k [u8]) -> Option<Edit<&'k [u8]>> {
        Some(Edit::SortedSet(SortedSetEdit::Remove(key)))
    }

    fn part_at(
        &self,
        contents: Contents<'_>,
        _: &Type<'_>,
        key: &[u8],
    ) -> Result<Option<Edit<Vec<u8>>>> {
        let score = SortedSetRef::open(contents)?.score(key)?;
        Ok(score.map(|score| Edit::SortedSet(SortedSetEdit::Insert(key.into(), score))))
    }

    fn last_part(&self, _: Contents<'_>) -> Result<Option<Edit<Vec<u8>>>> {
        Ok(None)
    }
}
