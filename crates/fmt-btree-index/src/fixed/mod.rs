//! 32-bit and 64-bit keys: one B+tree of headerless nodes, compiled for each key type.
//!
//! - Leaves are level 0, and linked both ways. An empty tree has no node.
//! - A node does not say what it is: the header's height ends every descent.
//! - An insert reserves its pages before its first write, and a removal needs none.

mod check;
mod edit;
mod layout;
mod node;
mod siblings;
mod spot;
mod walk;

#[cfg(test)]
pub(crate) mod format_doc;

use fmt_space::{Offset, Result, Space, SpaceRef};

pub(crate) use check::check_nodes;
use node::Node;
pub(crate) use spot::Spot;
pub(crate) use walk::Gap;

use crate::index::{Layout, OrderedKey, Pointer, Span, Way};
use crate::paged::{Census, Header, Pages, ensure};

pub(crate) enum Fixed {}

/// The pointer of `hash` in a tree of hashes.
#[inline]
pub(crate) fn get_hash<'a>(
    view: impl SpaceRef<'a>,
    header: &Header,
    hash: u64,
) -> Result<Option<Pointer>> {
    if header.height() == 0 { Ok(None) } else { Node::<u64>::find_hash(view, header, hash) }
}

impl<K: OrderedKey> Layout<K> for Fixed {
    type Header = Header;
    type Progress = Gap;

    #[inline]
    fn get<'a>(view: impl SpaceRef<'a>, header: &Header, key: &K) -> Result<Option<Pointer>> {
        let key = key.ordinal()?;
        if header.height() == 0 {
            return Ok(None);
        }
        Ok(Node::<K>::descend(view, header, key, |_, _, _| ())?.search(key).1)
    }

    #[inline]
    fn insert(
        space: &mut impl Space,
        header: &mut Header,
        key: &K,
        pointer: Pointer,
    ) -> Result<Option<Pointer>> {
        let spot = Spot::<K>::seek(space.view(), header, key.ordinal()?)?;
        if spot.found.is_some() {
            return spot.replace(space, pointer).map(|()| spot.found);
        }
        Pages::edit_with(space, header, |pages| {
            pages.reserve(spot.pages_needed(pages.space.view())?)?;
            spot.insert(pages, pointer)?;
            pages.add_len(1).map(|()| None)
        })
    }

    #[inline]
    fn remove(space: &mut impl Space, header: &mut Header, key: &K) -> Result<Option<Pointer>> {
        let spot = Spot::<K>::seek(space.view(), header, key.ordinal()?)?;
        if spot.found.is_some() {
            Pages::edit_with(space, header, |pages| {
                pages.add_len(-1)?;
                spot.remove(pages)
            })?;
        }
        Ok(spot.found)
    }

    #[inline]
    fn step<'a>(
        view: impl SpaceRef<'a>,
        header: &Header,
        span: &mut Span,
        gap: &mut Gap,
        way: Way,
    ) -> Result<Option<(K::Found<'a>, Pointer)>> {
        let entry = gap.step::<K>(view, header, span, way)?;
        Ok(entry.map(|(key, pointer)| (K::from_ordinal(key), pointer)))
    }

    fn check<'a>(view: impl SpaceRef<'a>, header: &Header) -> Result<()> {
        let (mut census, mut entries) = (Census::new(*header), 0);
        check_nodes::<K>(view, header, &mut census, |_, _, _| {
            entries += 1;
            Ok(())
        })?;
        ensure(header.len == entries, Offset::ZERO, "a length that counts every entry")?;
        header.ensure_plain(view)?;
        census.finish(view)
    }
}
