//! Reading a value.

use std::borrow::Cow;
use std::ops::Range;

use fmt_space::{Offset, SpaceRef};
use kist_pager::SpaceView;

use crate::model::error::{Error, MAX_BYTES, Result};
use crate::model::range::{clamp, indices};
use crate::store::record::Body;
use crate::store::view::Contents;

#[derive(Clone, Copy)]
pub(crate) enum ValueRef<'a> {
    Small(&'a [u8]),
    Large(SpaceView<'a>),
}

impl<'a> ValueRef<'a> {
    #[inline]
    pub(crate) fn open(Contents { view, body }: Contents<'a>) -> Result<Option<Self>> {
        if let Body::Inline(bytes) = body {
            return Ok(Some(Self::Small(bytes)));
        }
        let Some([id]) = body.spaces()? else { return Ok(None) };
        match view.space(id)? {
            space if space.len() <= MAX_BYTES as u64 => Ok(Some(Self::Large(space))),
            _ => Err(Error::corrupt("a value of at most 512 MiB")),
        }
    }

    pub(crate) fn len(self) -> u64 {
        match self {
            Self::Small(bytes) => bytes.len() as u64,
            Self::Large(space) => space.len(),
        }
    }

    /// Reads the bytes at `range`, clamped to the length of the value.
    #[inline]
    pub(crate) fn read(self, range: Range<u64>) -> Result<Cow<'a, [u8]>> {
        match self {
            Self::Small(bytes) => Ok(Cow::Borrowed(&bytes[indices(range, bytes.len())])),
            Self::Large(space) => {
                let range = clamp(range, space.len());
                Ok(space.read(Offset::new(range.start), (range.end - range.start) as usize)?)
            }
        }
    }
}
