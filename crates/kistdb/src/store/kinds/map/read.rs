//! Reading a map.

use std::borrow::Cow;

use fmt_hashmap::ScanCursor;
use kist_pager::SpaceId;
use ziplist::ZiplistRef;

use crate::model::error::Result;
use crate::model::lent::{Lent, Pair};
use crate::store::hashed::{HashedWalk, random_position};
use crate::store::small::check_distinct;
use crate::store::view::{Contents, Hashed};
use crate::store::walk::Run;
use crate::store::{hashed, small};

type Entry<'a> = <Pair as Lent>::At<'a>;

pub(crate) enum MapRef<'a> {
    Small(ZiplistRef<'a>),
    Large(SpaceId, Hashed<'a>),
}

impl<'a> MapRef<'a> {
    #[inline]
    pub(crate) fn open(Contents { view, body }: Contents<'a>) -> Result<Self> {
        match body.spaces()? {
            Some([id]) => Ok(Self::Large(id, view.hashed(id)?)),
            None => small::open(body, 2).map(Self::Small),
        }
    }

    pub(crate) fn len(&self) -> u64 {
        match self {
            Self::Small(list) => list.len() as u64 / 2,
            Self::Large(_, map) => map.len(),
        }
    }

    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Cow<'a, [u8]>>> {
        match self {
            Self::Small(list) => Ok(small::value_of(*list, key).map(small::bytes)),
            Self::Large(_, map) => Ok(map.get(key)?),
        }
    }

    #[inline]
    pub(crate) fn get_many(&self, keys: &[impl AsRef<[u8]>]) -> Result<Vec<Option<Cow<'a, [u8]>>>> {
        let Self::Large(_, map) = self else {
            return keys.iter().map(|key| self.get(key.as_ref())).collect();
        };
        let mut values = Vec::with_capacity(keys.len());
        for value in map.get_many(keys) {
            values.push(value?);
        }
        Ok(values)
    }

    #[inline]
    pub(crate) fn contains_key(&self, key: &[u8]) -> Result<bool> {
        match self {
            Self::Small(list) => Ok(list.find(key, 2).is_some()),
            Self::Large(_, map) => Ok(map.contains_key(key)?),
        }
    }

    pub(crate) fn entries(&self) -> Run<'a, HashedWalk<Pair>> {
        match *self {
            Self::Small(list) => Run::Few(small::byte_pairs(list).collect()),
            Self::Large(id, _) => HashedWalk::over(id),
        }
    }

    pub(crate) fn scan(
        &self,
        from: ScanCursor,
        count: usize,
    ) -> Result<(Vec<Entry<'a>>, ScanCursor)> {
        match self {
            Self::Small(list) => Ok((small::byte_pairs(*list).collect(), ScanCursor::START)),
            Self::Large(_, map) => hashed::scan::<Pair>(map, from, count),
        }
    }

    pub(crate) fn random(&self) -> Result<Option<Entry<'a>>> {
        match self {
            Self::Small(list) => {
                Ok(small::pairs(*list).nth(random_position(list.len() / 2)).map(small::byte_pair))
            }
            Self::Large(_, map) => hashed::random::<Pair>(map),
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        match self {
            Self::Small(list) => check_distinct(small::pairs(*list).map(|(key, _)| key)),
            Self::Large(_, map) => Ok(map.check()?),
        }
    }
}
