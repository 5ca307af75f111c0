//! The catalog: the root from which every keyspace's spaces are found.
//!
//! It lies in the pager's first space. It holds a header, then an entry for the hidden scratch
//! keyspace, and then an entry for each keyspace in order of number. It is empty in a database that
//! was never written, and ends after the highest keyspace ever used.

use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::SpaceId;
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::editor::Editor;
use super::view::View;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::KeyspaceId;

pub(crate) const MARK: [u8; 7] = *b"kistcat";
pub(crate) const VERSION: u8 = 1;

/// A space id as it is stored. No link points to the catalog, so the catalog's id, 0, means none.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(transparent)]
pub(crate) struct SpaceLink(U64);

impl SpaceLink {
    #[inline]
    pub(crate) fn get(self) -> Option<SpaceId> {
        (self.0 != 0).then_some(SpaceId::new(self.0.get()))
    }
}

impl From<SpaceId> for SpaceLink {
    fn from(id: SpaceId) -> Self {
        Self(id.get().into())
    }
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Header {
    pub(crate) mark: [u8; 7],
    pub(crate) version: u8,
    /// The space that holds the stack of [`Garbage`] entries.
    pub(crate) garbage: SpaceLink,
}

/// The two spaces of one keyspace. Each is created on first use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct KeyspaceEntry {
    /// A hash map from name to record.
    pub(crate) names: SpaceLink,
    /// The [deadline tree](super::deadlines), or an empty space.
    pub(crate) deadlines: SpaceLink,
}

/// A cleared keyspace whose collections have yet to be freed. `names` is its former hash map.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Garbage {
    pub(crate) names: SpaceLink,
    /// The cursor of the scan of `names`. The collections before it have been freed.
    pub(crate) cursor: U64,
}

const _: () = assert!(size_of::<Header>() == 16);
const _: () = assert!(size_of::<KeyspaceEntry>() == 16 && size_of::<Garbage>() == 16);

#[inline]
fn entry_at(keyspace: KeyspaceId) -> Offset {
    let before = size_of::<Header>() + keyspace.index() * size_of::<KeyspaceEntry>();
    Offset::new(before as u64)
}

impl View<'_> {
    /// Reads the header, which is `None` in a database that was never written. Fails on a pager
    /// file that another program, or a later version of kistdb, has written.
    pub(crate) fn header(self) -> Result<Option<Header>> {
        let catalog = self.space(SpaceId::FIRST)?;
        if catalog.is_empty() {
            return Ok(None);
        }
        let fits = catalog.len() >= size_of::<Header>() as u64;
        match fits.then(|| catalog.read_as(Offset::ZERO)).transpose()? {
            Some(header @ Header { mark: MARK, version: VERSION, .. }) => Ok(Some(header)),
            Some(Header { mark: MARK, version, .. }) if version > VERSION => {
                let message =
                    format_args!("the keyspace has format {version}; this kistdb reads {VERSION}");
                Err(Error::new(ErrorKind::NewerFormat, message))
            }
            _ => Err(Error::new(ErrorKind::WrongFormat, "a pager's file, but not a database")),
        }
    }

    #[inline]
    pub(crate) fn keyspace(self, keyspace: KeyspaceId) -> Result<KeyspaceEntry> {
        let (catalog, at) = (self.space(SpaceId::FIRST)?, entry_at(keyspace));
        Ok(if at.get() < catalog.len() { catalog.read_as(at)? } else { FromZeros::new_zeroed() })
    }

    /// Every keyspace that has spaces, in order.
    pub(crate) fn keyspaces(self) -> Result<Vec<(KeyspaceId, KeyspaceEntry)>> {
        let len = self.space(SpaceId::FIRST)?.len();
        let mut used = Vec::new();
        let all = [KeyspaceId::SCRATCH].into_iter().chain((0..=u16::MAX).map(KeyspaceId::new));
        for id in all.take_while(|&id| entry_at(id).get() < len) {
            let entry = self.keyspace(id)?;
            if entry != FromZeros::new_zeroed() {
                used.push((id, entry));
            }
        }
        Ok(used)
    }
}

impl Editor {
    pub(crate) fn set_header(&mut self, garbage: SpaceLink) -> Result<()> {
        self.set_in_catalog(Offset::ZERO, &Header { mark: MARK, version: VERSION, garbage })
    }

    pub(crate) fn set_keyspace(&mut self, id: KeyspaceId, entry: KeyspaceEntry) -> Result<()> {
        self.forget_recent()?;
        if self.view().header()?.is_none() {
            self.set_header(FromZeros::new_zeroed())?;
        }
        self.set_in_catalog(entry_at(id), &entry)
    }

    /// The space of `keyspace` that `pick` selects, which is created on first use.
    #[inline]
    pub(crate) fn keyspace_space(
        &mut self,
        keyspace: KeyspaceId,
        pick: impl Fn(&mut KeyspaceEntry) -> &mut SpaceLink,
    ) -> Result<SpaceId> {
        let mut entry = self.view().keyspace(keyspace)?;
        if let Some(id) = pick(&mut entry).get() {
            return Ok(id);
        }
        let id = self.pages.create_space()?;
        *pick(&mut entry) = id.into();
        self.set_keyspace(keyspace, entry).map(|()| id)
    }

    fn set_in_catalog<T: IntoBytes + Immutable>(&mut self, at: Offset, value: &T) -> Result<()> {
        let mut catalog = self.pages.space_mut(SpaceId::FIRST)?;
        catalog.resize(catalog.view().len().max(at.get() + size_of::<T>() as u64))?;
        Ok(catalog.write_as(at, value)?)
    }
}
