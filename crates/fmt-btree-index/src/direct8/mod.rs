//! 8-bit keys: a table of pointers that the key addresses.

mod layout;

#[cfg(test)]
pub(crate) mod format_doc;

use std::mem::offset_of;

use fmt_space::{Result, Space, SpaceRef};
use zerocopy::little_endian::{U16, U64};

pub(crate) use layout::HEADER_AT;
use layout::{Header, SLOTS, slot_at};

use crate::index::{Head, Layout, OrderedKey, Pointer, Span, Way, reset_table};
use crate::mark::{Mark, Tag};
use crate::paged::{ensure, ensure_zeros};

pub(crate) enum Direct8 {}

impl Head for Header {
    fn create(space: &mut impl Space, tag: Tag, _: u64) -> Result<Self> {
        reset_table(space, HEADER_AT, Self { mark: Mark::new(tag), len: U16::ZERO })
    }

    #[inline]
    fn open<'a>(view: impl SpaceRef<'a>, tag: Tag) -> Result<Self> {
        let header: Self = Mark::new(tag).read_header(view, HEADER_AT)?;
        ensure(header.entries() <= SLOTS as u64, HEADER_AT, "at most 256 entries").map(|()| header)
    }

    #[inline]
    fn entries(&self) -> u64 {
        self.len.get().into()
    }

    fn clear(&mut self, space: &mut impl Space) -> Result<()> {
        reset_table(space, HEADER_AT, Self { len: U16::ZERO, ..*self }).map(|empty| *self = empty)
    }
}

#[inline]
fn pointer_in<'a>(view: impl SpaceRef<'a>, slot: usize) -> Result<Option<Pointer>> {
    Ok(Pointer::new(view.read_as::<U64>(slot_at(slot))?.get()))
}

/// Puts `new` in a slot, and returns what was there.
fn swap(
    space: &mut impl Space,
    header: &mut Header,
    slot: usize,
    new: Option<Pointer>,
) -> Result<Option<Pointer>> {
    let old = pointer_in(space.view(), slot)?;
    let len = (header.len.get() + u16::from(new.is_some())).wrapping_sub(old.is_some().into());
    ensure(usize::from(len) <= SLOTS, HEADER_AT, "a length that counts every entry")?;
    if new != old {
        space.write_as(slot_at(slot), &U64::new(new.map_or(0, Pointer::get)))?;
    }
    if len != header.len.get() {
        space.write_as(HEADER_AT + offset_of!(Header, len) as u64, &U16::new(len))?;
        header.len = len.into();
    }
    Ok(old)
}

impl<K: OrderedKey> Layout<K> for Direct8 {
    type Header = Header;
    type Progress = ();

    #[inline]
    fn get<'a>(view: impl SpaceRef<'a>, _: &Header, key: &K) -> Result<Option<Pointer>> {
        pointer_in(view, key.ordinal()? as usize)
    }

    fn insert(
        space: &mut impl Space,
        header: &mut Header,
        key: &K,
        pointer: Pointer,
    ) -> Result<Option<Pointer>> {
        swap(space, header, key.ordinal()? as usize, Some(pointer))
    }

    fn remove(space: &mut impl Space, header: &mut Header, key: &K) -> Result<Option<Pointer>> {
        swap(space, header, key.ordinal()? as usize, None)
    }

    fn step<'a>(
        view: impl SpaceRef<'a>,
        _: &Header,
        span: &mut Span,
        (): &mut (),
        way: Way,
    ) -> Result<Option<(K::Found<'a>, Pointer)>> {
        let entry = |slot| Some((slot as u64, pointer_in(view, slot).transpose()?));
        let Some((ordinal, pointer)) = way.find_map(span.ordinals::<K>(), entry) else {
            return Ok(None);
        };
        span.pass(ordinal, way);
        Ok(Some((K::from_ordinal(ordinal), pointer?)))
    }

    fn check<'a>(view: impl SpaceRef<'a>, header: &Header) -> Result<()> {
        let slots = K::HIGHEST as usize + 1;
        let used = (0..slots).map(|slot| Ok(u64::from(pointer_in(view, slot)?.is_some())));
        let counted = used.sum::<Result<u64>>()? == header.entries();
        ensure(counted, HEADER_AT, "a length that counts every entry")?;
        ensure_zeros(view, slot_at(slots), HEADER_AT)
    }
}
