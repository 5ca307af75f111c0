//! Slices and vectors as spaces.

use std::ops::Range;

use crate::space::out_of_memory;
use crate::{Error, Offset, Result, Space, SpaceRef};

impl<'a> SpaceRef<'a> for &'a [u8] {
    #[inline]
    fn len(self) -> u64 {
        <[u8]>::len(self) as u64
    }

    #[inline]
    fn chunk(self, offset: Offset) -> Result<&'a [u8]> {
        if offset.get() < SpaceRef::len(self) {
            Ok(&self[offset.get() as usize..])
        } else {
            Err(Error::out_of_bounds(offset, 1, SpaceRef::len(self)))
        }
    }

    #[inline]
    fn prefetch(self, offset: Offset) {
        if let Some(byte) = self.get(offset.get() as usize) {
            crate::prefetch(byte);
        }
    }
}

#[inline]
fn range(bytes: &[u8], offset: Offset, len: u64) -> Result<Range<usize>> {
    bytes.check_range(offset, len)?;
    Ok(offset.get() as usize..(offset + len).get() as usize)
}

#[inline]
pub(crate) fn write(space: &mut [u8], offset: Offset, bytes: &[u8]) -> Result<()> {
    let target = range(space, offset, bytes.len() as u64)?;
    space[target].copy_from_slice(bytes);
    Ok(())
}

pub(crate) fn move_bytes(space: &mut [u8], from: Offset, to: Offset, len: u64) -> Result<()> {
    let (source, target) = (range(space, from, len)?, range(space, to, len)?);
    space.copy_within(source, target.start);
    Ok(())
}

pub(crate) fn discard(space: &mut [u8], offset: Offset, len: u64) -> Result<()> {
    let target = range(space, offset, len)?;
    space[target].fill(0);
    Ok(())
}

impl Space for Vec<u8> {
    type Ref<'a> = &'a [u8];

    #[inline]
    fn view(&self) -> &[u8] {
        self
    }

    #[inline]
    fn write(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        write(self, offset, bytes)
    }

    fn move_bytes(&mut self, from: Offset, to: Offset, len: u64) -> Result<()> {
        move_bytes(self, from, to, len)
    }

    fn resize(&mut self, len: u64) -> Result<()> {
        let new_len = usize::try_from(len).map_err(|_| out_of_memory(len))?;
        self.try_reserve(new_len.saturating_sub(Vec::len(self))).map_err(|_| out_of_memory(len))?;
        Vec::resize(self, new_len, 0);
        Ok(())
    }

    fn discard(&mut self, offset: Offset, len: u64) -> Result<()> {
        discard(self, offset, len)
    }
}
