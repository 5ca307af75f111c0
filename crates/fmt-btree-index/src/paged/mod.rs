//! What the trees share: a header page, a list of free pages, and strings that overflow into pages.

mod census;
mod field;
mod header;
mod layout;
mod overflow;
mod pages;

#[cfg(test)]
pub(crate) mod format_doc;

pub(crate) use census::Census;
pub(crate) use field::{Field, KEY_FIELD_BYTES, NewField};
pub use layout::MAX_BYTES;
pub(crate) use layout::{Header, LONG_KEY_LOCAL_BYTES, MAX_HEIGHT, PageId};
pub(crate) use pages::Pages;

use fmt_space::{Error, ErrorKind, Offset, Result, Space, SpaceRef};

/// Fails with damage at `offset` unless `holds`.
#[inline]
pub(crate) fn ensure(holds: bool, offset: Offset, expected: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::corrupt(offset, expected)) }
}

/// Fails unless the bytes from `start` up to `end` are zeros.
pub(crate) fn ensure_zeros<'a>(view: impl SpaceRef<'a>, start: Offset, end: Offset) -> Result<()> {
    let zeros = view.read(start, (end - start) as usize)?.iter().all(|&byte| byte == 0);
    ensure(zeros, start, "zeros where nothing is stored")
}

/// Refuses to lay a new index over bytes that may be somebody's data.
pub(crate) fn ensure_unused(space: &impl Space) -> Result<()> {
    match space.view().len() {
        0 => Ok(()),
        len => Err(Error::new(
            ErrorKind::InvalidInput,
            format_args!("cannot create an index in a space that already holds {len} bytes"),
        )),
    }
}

/// Makes the space at least `len` long. A flat file may be longer already.
pub(crate) fn grow_to(space: &mut impl Space, len: Offset) -> Result<()> {
    if space.view().len() < len.get() { space.resize(len.get()) } else { Ok(()) }
}

/// Starts loading every cache line of `bytes`.
#[inline]
pub(crate) fn prefetch_all(bytes: &[u8]) {
    bytes.iter().step_by(64).chain(bytes.last()).for_each(fmt_space::prefetch);
}
