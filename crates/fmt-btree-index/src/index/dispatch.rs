//! What the typed index asks of a layout. The key's type picks one when the program is compiled.

use std::num::NonZeroU64;

use fmt_space::{Offset, Result, Space, SpaceRef};
use zerocopy::{Immutable, IntoBytes};

use super::{Key, Span, Way};
use crate::mark::Tag;
use crate::paged::{Header, Pages};

pub(crate) type Pointer = NonZeroU64;

/// A header, of which a handle keeps a copy that equals the stored one between calls.
pub(crate) trait Head: Copy + Send + Sync + Unpin + 'static {
    /// Lays out an empty index in an empty space.
    fn create(space: &mut impl Space, tag: Tag, seed: u64) -> Result<Self>;
    fn open<'a>(view: impl SpaceRef<'a>, tag: Tag) -> Result<Self>;
    fn entries(&self) -> u64;
    fn clear(&mut self, space: &mut impl Space) -> Result<()>;
}

pub(crate) trait Layout<K: ?Sized> {
    type Header: Head;
    /// Whether keys are hashed, and so whether the header keeps a seed.
    const IS_SEEDED: bool = false;
    /// How far one end of a walk has come. The default is that it has not started.
    type Progress: Copy + Default + Send + Sync + Unpin + 'static;

    fn get<'a>(view: impl SpaceRef<'a>, header: &Self::Header, key: &K) -> Result<Option<Pointer>>;

    fn insert(
        space: &mut impl Space,
        header: &mut Self::Header,
        key: &K,
        pointer: Pointer,
    ) -> Result<Option<Pointer>>;

    fn remove(
        space: &mut impl Space,
        header: &mut Self::Header,
        key: &K,
    ) -> Result<Option<Pointer>>;

    /// Takes the entry at one end of `span` out of it.
    fn step<'a>(
        view: impl SpaceRef<'a>,
        header: &Self::Header,
        span: &mut Span,
        progress: &mut Self::Progress,
        way: Way,
    ) -> Result<Option<(K::Found<'a>, Pointer)>>
    where
        K: Key;

    fn check<'a>(view: impl SpaceRef<'a>, header: &Self::Header) -> Result<()>;
}

impl Head for Header {
    fn create(space: &mut impl Space, tag: Tag, seed: u64) -> Result<Self> {
        Pages::create(space, tag, seed).map(|pages| pages.header)
    }

    #[inline]
    fn open<'a>(view: impl SpaceRef<'a>, tag: Tag) -> Result<Self> {
        Self::read(view, tag)
    }

    #[inline]
    fn entries(&self) -> u64 {
        self.len.get()
    }

    fn clear(&mut self, space: &mut impl Space) -> Result<()> {
        Pages::edit_with(space, self, Pages::clear)
    }
}

/// Makes the space a table of zeros that ends at `header_at`, then `header`, and no more.
pub(crate) fn reset_table<H: IntoBytes + Immutable>(
    space: &mut impl Space,
    header_at: Offset,
    header: H,
) -> Result<H> {
    space.resize((header_at + size_of::<H>() as u64).get())?;
    space.discard(Offset::ZERO, header_at.get())?;
    space.write_as(header_at, &header).map(|()| header)
}
