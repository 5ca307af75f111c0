//! [`List`]: making and opening one, and the steps that its edits share.
//!
//! An edit checks its arguments, then grows the space, and only then writes. It never makes the
//! space longer than it will be in the end.

use std::borrow::Cow;
use std::fmt;

use fmt_space::{Error, ErrorKind, Offset, Result, Space, SpaceRef};
use zerocopy::little_endian::U32;

use crate::ListRef;
use crate::layout::Header;

const DEFAULT_CAPACITY: u32 = 16;

/// A list that is edited in place. All its state is in the space after every call, so a handle can
/// be dropped and opened again at any time.
pub struct List<S> {
    pub(crate) space: S,
    pub(crate) header: Header,
}

impl<S: Space> List<S> {
    /// Makes an empty list with an index of 16 entries.
    ///
    /// # Errors
    /// [`InvalidInput`](ErrorKind::InvalidInput) unless the space is empty.
    pub fn create(space: S) -> Result<Self> {
        Self::create_with_capacity(space, DEFAULT_CAPACITY)
    }

    /// Like [`create`](Self::create), with an index of `capacity` entries, at 4 bytes each.
    pub fn create_with_capacity(mut space: S, capacity: u32) -> Result<Self> {
        if !space.view().is_empty() {
            let message = "cannot create a list in a space that is not empty";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        let header = Header { capacity: capacity.into(), len: U32::ZERO };
        space.resize(header.data_at(0).get())?;
        space.write_as(Offset::ZERO, &header)?;
        Ok(Self { space, header })
    }

    /// Opens the list in `space`, with the cost and the errors of [`ListRef::open`].
    #[inline]
    pub fn open(space: S) -> Result<Self> {
        let header = ListRef::open(space.view())?.header;
        Ok(Self { space, header })
    }

    /// Creates a list if the space is empty, and opens it otherwise.
    #[inline]
    pub fn open_or_create(space: S) -> Result<Self> {
        if space.view().is_empty() { Self::create(space) } else { Self::open(space) }
    }

    /// The list as it is now, with every way to read it.
    #[inline]
    pub fn view(&self) -> ListRef<'_, S::Ref<'_>> {
        ListRef::new(self.space.view(), self.header)
    }

    /// The element at `position`; see [`ListRef::get`].
    #[inline]
    pub fn get(&self, position: usize) -> Result<Option<Cow<'_, [u8]>>> {
        self.view().get(position)
    }

    /// The number of elements.
    #[inline]
    pub fn len(&self) -> usize {
        self.header.len()
    }

    /// Whether there is no element.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Checks the whole structure: see [`ListRef::check`].
    pub fn check(&self) -> Result<()> {
        self.view().check()
    }

    /// Gives the space back.
    pub fn into_space(self) -> S {
        self.space
    }

    pub(crate) fn set_header(&mut self, header: Header) -> Result<()> {
        self.space.write_as(Offset::ZERO, &header)?;
        self.header = header;
        Ok(())
    }

    /// Makes the space end at `end`.
    pub(crate) fn set_end(&mut self, end: Offset) -> Result<()> {
        if self.space.view().len() == end.get() { Ok(()) } else { self.space.resize(end.get()) }
    }

    /// Moves bytes, and spares the space a call that would change nothing.
    pub(crate) fn shift(&mut self, from: Offset, to: Offset, len: u64) -> Result<()> {
        if from == to || len == 0 { Ok(()) } else { self.space.move_bytes(from, to, len) }
    }
}

impl<S> fmt::Debug for List<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("List").field("len", &self.header.len()).finish_non_exhaustive()
    }
}
