//! 16-bit keys: a bitmap of the keys present, and their pointers in key order.
//!
//! A lookup is O(1), as it computes its block's offset and follows no link. An insert or a removal
//! moves every later pointer, with two moves for each block.

mod bitmap;
mod blocks;
mod check;
mod layout;

#[cfg(test)]
pub(crate) mod format_doc;

use fmt_space::{Result, Space, SpaceRef};
use zerocopy::FromZeros;

pub(crate) use layout::HEADER_AT;
use layout::{BLOCK_POINTERS, Header, MAX_BLOCKS, block_at};

use crate::index::{Head, Layout, OrderedKey, Pointer, Span, Way, reset_table};
use crate::mark::{Mark, Tag};
use crate::paged::ensure;

pub(crate) enum Direct16 {}

impl Header {
    #[inline]
    fn len(&self) -> usize {
        bitmap::total(&self.sections)
    }

    /// The rank and the pointer of `key`, if it is present.
    #[inline]
    fn find<'a>(&self, view: impl SpaceRef<'a>, key: usize) -> Result<Option<(usize, Pointer)>> {
        if !bitmap::contains(view, key)? {
            return Ok(None);
        }
        let rank = bitmap::rank(view, self, key)?;
        Ok(Some((rank, blocks::get(view, self, rank)?)))
    }
}

impl Head for Header {
    fn create(space: &mut impl Space, tag: Tag, _: u64) -> Result<Self> {
        reset_table(space, HEADER_AT, Self { mark: Mark::new(tag), ..Self::new_zeroed() })
    }

    #[inline]
    fn open<'a>(view: impl SpaceRef<'a>, tag: Tag) -> Result<Self> {
        let header: Self = Mark::new(tag).read_header(view, HEADER_AT)?;
        let blocks = header.blocks.get() as usize;
        let sound = header.blocks <= MAX_BLOCKS as u64
            && block_at(blocks).get() <= view.len()
            && header.len() <= blocks * BLOCK_POINTERS;
        ensure(sound, HEADER_AT, "a header whose counts fit the space").map(|()| header)
    }

    #[inline]
    fn entries(&self) -> u64 {
        self.len() as u64
    }

    fn clear(&mut self, space: &mut impl Space) -> Result<()> {
        *self = reset_table(space, HEADER_AT, Self { mark: self.mark, ..Self::new_zeroed() })?;
        Ok(())
    }
}

impl<K: OrderedKey> Layout<K> for Direct16 {
    type Header = Header;
    /// The rank of the entry that was taken last.
    type Progress = Option<usize>;

    #[inline]
    fn get<'a>(view: impl SpaceRef<'a>, header: &Header, key: &K) -> Result<Option<Pointer>> {
        Ok(header.find(view, key.ordinal()? as usize)?.map(|(_, pointer)| pointer))
    }

    fn insert(
        space: &mut impl Space,
        header: &mut Header,
        key: &K,
        pointer: Pointer,
    ) -> Result<Option<Pointer>> {
        let key = key.ordinal()? as usize;
        if let Some((rank, old)) = header.find(space.view(), key)? {
            if old != pointer {
                blocks::set(space, rank, Some(pointer))?;
            }
            return Ok(Some(old));
        }
        let (rank, len) = (bitmap::rank(space.view(), header, key)?, header.len());
        ensure(rank <= len, HEADER_AT, "counts of the keys present")?;
        blocks::reserve(space, header)?;
        bitmap::toggle(space, header, key)?;
        blocks::open_gap(space, rank, len)?;
        blocks::set(space, rank, Some(pointer)).map(|()| None)
    }

    fn remove(space: &mut impl Space, header: &mut Header, key: &K) -> Result<Option<Pointer>> {
        let (key, len) = (key.ordinal()? as usize, header.len());
        let Some((rank, old)) = header.find(space.view(), key)? else { return Ok(None) };
        bitmap::toggle(space, header, key)?;
        blocks::close_gap(space, rank, len).map(|()| Some(old))
    }

    fn step<'a>(
        view: impl SpaceRef<'a>,
        header: &Header,
        span: &mut Span,
        progress: &mut Option<usize>,
        way: Way,
    ) -> Result<Option<(K::Found<'a>, Pointer)>> {
        let Some(key) = bitmap::find(view, span.ordinals::<K>(), way)? else { return Ok(None) };
        let rank = match (*progress, way) {
            (None, _) => bitmap::rank(view, header, key)?,
            (Some(last), Way::Up) => last + 1,
            (Some(last), Way::Down) => last.wrapping_sub(1),
        };
        *progress = Some(rank);
        span.pass(key as u64, way);
        Ok(Some((K::from_ordinal(key as u64), blocks::get(view, header, rank)?)))
    }

    fn check<'a>(view: impl SpaceRef<'a>, header: &Header) -> Result<()> {
        check::check(view, header)
    }
}
