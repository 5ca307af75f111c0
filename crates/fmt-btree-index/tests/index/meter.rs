//! A space that tells what a paged one would log and look up, and that can be full.

use std::cell::Cell;
use std::io::ErrorKind::StorageFull;

use fmt_space::{Error, Offset, Result, Space, SpaceRef};

#[derive(Default)]
pub(crate) struct Meter {
    pub(crate) bytes: Vec<u8>,
    pub(crate) is_full: bool,
    pub(crate) reads: Cell<usize>,
    /// Writes, moves and discards.
    pub(crate) edits: usize,
    pub(crate) written_bytes: usize,
}

impl Meter {
    pub(crate) fn over(bytes: Vec<u8>) -> Self {
        Self { bytes, ..Self::default() }
    }

    fn edit(&mut self, written_bytes: usize) -> &mut Vec<u8> {
        self.edits += 1;
        self.written_bytes += written_bytes;
        &mut self.bytes
    }
}

impl<'a> SpaceRef<'a> for &'a Meter {
    fn chunk(self, offset: Offset) -> Result<&'a [u8]> {
        self.reads.update(|reads| reads + 1);
        self.bytes.view().chunk(offset)
    }

    fn len(self) -> u64 {
        self.bytes.len() as u64
    }

    fn prefetch(self, _: Offset) {}
}

impl Space for Meter {
    type Ref<'a> = &'a Self;

    fn view(&self) -> &Self {
        self
    }

    fn resize(&mut self, len: u64) -> Result<()> {
        if self.is_full && len > self.view().len() {
            return Err(Error::io("grow the space", StorageFull.into()));
        }
        Space::resize(&mut self.bytes, len)
    }

    fn write(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        self.edit(bytes.len()).write(offset, bytes)
    }

    fn discard(&mut self, offset: Offset, len: u64) -> Result<()> {
        self.edit(0).discard(offset, len)
    }

    fn move_bytes(&mut self, from: Offset, to: Offset, len: u64) -> Result<()> {
        self.edit(0).move_bytes(from, to, len)
    }
}
