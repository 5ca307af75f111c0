//! A list. A small one is a ziplist of its elements. A large one is a sequence of one-page segments
//! under a directory that counts their elements, as [`layout`] describes.

mod check;
mod directory;
pub(crate) mod edit;
pub(crate) mod large;
pub(crate) mod layout;
pub(crate) mod read;
mod segments;
mod window;

use std::iter::from_fn;

use kist_pager::Features;

use self::edit::ListEdit;
use self::read::ListRef;
use super::{CollectionKind, Edit, HashMapUse, Properties};
use crate::model::description::Encoding;
use crate::model::error::Result;
use crate::model::name::Type;
use crate::model::range::End;
use crate::store::copy::Parts;
use crate::store::record::INLINE_BYTES;
use crate::store::view::Contents;

pub(super) struct Lists;

impl CollectionKind for Lists {
    fn properties(&self) -> &'static Properties {
        &Properties {
            features: Features::NONE,
            small: Encoding::Ziplist,
            large: Encoding::Segments,
            inline_bytes: INLINE_BYTES,
            has_intset: false,
            hash_map: HashMapUse::None,
            can_be_empty: false,
            is_salvaged_in_part: true,
        }
    }

    fn len(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<u64> {
        Ok(ListRef::open(contents)?.len())
    }

    fn check(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<()> {
        ListRef::open(contents)?.check()
    }

    fn parts<'a>(&self, contents: Contents<'a>) -> Result<Parts<'a>> {
        let list = ListRef::open(contents)?;
        let (mut run, mut positions) = (list.range(0..list.len()), 0..list.len());
        // A step that fails has still passed its position, so the walk goes on after damage.
        let elements = from_fn(move || {
            positions.next().and_then(|_| run.step(contents.view, End::Front).transpose())
        });
        Ok(Box::new(elements.map(|element| Ok(Edit::List(ListEdit::Push(End::Back, element?))))))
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
