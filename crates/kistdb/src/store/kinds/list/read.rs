//! Reading a list.

use std::borrow::Cow;
use std::ops::Range;

use ziplist::ZiplistRef;

use super::large::{LargeRef, ListWalk};
use crate::model::error::Result;
use crate::model::range::{End, clamp, indices};
use crate::store::small;
use crate::store::view::Contents;
use crate::store::walk::Run;

pub(crate) enum ListRef<'a> {
    Small(ZiplistRef<'a>),
    Large(LargeRef<'a>),
}

impl<'a> ListRef<'a> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn open(Contents { view, body }: Contents<'a>) -> Result<Self> {
        match body.spaces()? {
            Some(ids) => LargeRef::open(view, ids.into()).map(Self::Large),
            None => small::open(body, 1).map(Self::Small),
        }
    }

    pub(crate) fn len(&self) -> u64 {
        match self {
            Self::Small(list) => list.len() as u64,
            Self::Large(list) => list.len(),
        }
    }

    pub(crate) fn get(&self, position: u64) -> Result<Option<Cow<'a, [u8]>>> {
        match self {
            _ if position >= self.len() => Ok(None),
            Self::Small(list) => Ok(list.get(position as usize).map(small::bytes)),
            Self::Large(list) => list.element(list.locate(position)?.extent, position).map(Some),
        }
    }

    pub(crate) fn at_end(&self, end: End) -> Result<Option<Cow<'a, [u8]>>> {
        end.take(&mut (0..self.len())).map_or(Ok(None), |position| self.get(position))
    }

    pub(crate) fn range(&self, positions: Range<u64>) -> Run<'a, ListWalk> {
        match self {
            Self::Small(list) => {
                Run::Few(list.range(indices(positions, list.len())).map(small::bytes).collect())
            }
            Self::Large(list) => Run::Many(list.walk(clamp(positions, list.len()))),
        }
    }

    /// The position in `within` that holds `value` and is nearest to `end`.
    pub(crate) fn find(&self, value: &[u8], within: Range<u64>, end: End) -> Result<Option<u64>> {
        match self {
            Self::Small(list) => {
                let within = indices(within, list.len());
                let (mut entries, is_it) = (list.range(within.clone()), |entry| entry == value);
                let found = match end {
                    End::Front => entries.position(is_it),
                    End::Back => entries.rposition(is_it),
                };
                Ok(found.map(|index| (within.start + index) as u64))
            }
            Self::Large(list) => list.find(value, clamp(within, list.len()), end),
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        match self {
            Self::Small(_) => Ok(()),
            Self::Large(list) => list.check(),
        }
    }
}
