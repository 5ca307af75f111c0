//! A paged space that counts what is asked of it, and can be full.

use std::cell::Cell;

use fmt_space::{Error, Offset, Result, Space, SpaceRef, SparseSpace};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counts {
    pub(crate) chunks: u64,
    /// Calls that change bytes.
    pub(crate) edits: u64,
    /// Bytes written or moved.
    pub(crate) copied: u64,
    /// Bytes discarded or cut off.
    pub(crate) freed: u64,
}

#[derive(Default)]
pub(crate) struct Meter {
    pub(crate) space: SparseSpace,
    pub(crate) most_bytes: Option<u64>,
    counts: Cell<Counts>,
}

impl Meter {
    /// The counts since the last call.
    pub(crate) fn take(&self) -> Counts {
        self.counts.take()
    }

    fn edited(&mut self, copied: u64, freed: u64) {
        let counts = self.counts.get_mut();
        counts.edits += 1;
        counts.copied += copied;
        counts.freed += freed;
    }
}

impl<'a> SpaceRef<'a> for &'a Meter {
    fn len(self) -> u64 {
        self.space.view().len()
    }

    fn chunk(self, offset: Offset) -> Result<&'a [u8]> {
        self.counts.update(|counts| Counts { chunks: counts.chunks + 1, ..counts });
        self.space.view().chunk(offset)
    }

    fn prefetch(self, _: Offset) {}
}

impl Space for Meter {
    type Ref<'a> = &'a Self;

    fn view(&self) -> &Self {
        self
    }

    fn write(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        self.edited(bytes.len() as u64, 0);
        self.space.write(offset, bytes)
    }

    fn move_bytes(&mut self, from: Offset, to: Offset, len: u64) -> Result<()> {
        self.edited(len, 0);
        self.space.move_bytes(from, to, len)
    }

    fn resize(&mut self, len: u64) -> Result<()> {
        if self.most_bytes.is_some_and(|most| len > most) {
            return Err(Error::io("grow", std::io::ErrorKind::StorageFull.into()));
        }
        self.counts.get_mut().freed += self.space.view().len().saturating_sub(len);
        self.space.resize(len)
    }

    fn discard(&mut self, offset: Offset, len: u64) -> Result<()> {
        self.edited(0, len);
        self.space.discard(offset, len)
    }
}
