//! The space that the formats are fuzzed on.

use fmt_space::{Offset, PAGE_BYTES, Result, Space, SpaceRef};

use crate::script::Script;

/// Bytes that read in one piece, as a flat file's do, or a page at a time, as the pager's do.
/// They are never sparse, so that growing to a damaged length shows as memory taken.
#[derive(Default)]
pub(crate) struct Memory {
    pub(crate) bytes: Vec<u8>,
    is_paged: bool,
}

impl Memory {
    pub(crate) fn new(script: &mut Script<'_>, bytes: &[u8]) -> Self {
        Self { bytes: bytes.into(), is_paged: script.flag() }
    }
}

impl<'a> SpaceRef<'a> for &'a Memory {
    fn len(self) -> u64 {
        self.bytes.len() as u64
    }

    fn chunk(self, offset: Offset) -> Result<&'a [u8]> {
        let rest = self.bytes.view().chunk(offset)?;
        let most = if self.is_paged { PAGE_BYTES - offset.in_page() } else { usize::MAX };
        Ok(rest.get(..most).unwrap_or(rest))
    }

    fn prefetch(self, offset: Offset) {
        self.bytes.view().prefetch(offset);
    }
}

impl Space for Memory {
    type Ref<'a> = &'a Self;

    fn view(&self) -> &Self {
        self
    }

    fn write(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        self.bytes.write(offset, bytes)
    }

    fn move_bytes(&mut self, from: Offset, to: Offset, len: u64) -> Result<()> {
        self.bytes.move_bytes(from, to, len)
    }

    fn resize(&mut self, len: u64) -> Result<()> {
        // An allocation that fails is not counted, and would pass for a full disk.
        assert!(len < 1 << 30, "a format asked for a space of {len} bytes");
        Space::resize(&mut self.bytes, len)
    }

    fn discard(&mut self, offset: Offset, len: u64) -> Result<()> {
        self.bytes.discard(offset, len)
    }
}
