//! The structure check of a tree of fixed-width keys.

use fmt_space::{Result, SpaceRef};

use super::edit::NodeMut;
use super::layout::{POINTER_BYTES, TAIL_START};
use super::node::Node;
use crate::index::{Number, Pointer};
use crate::paged::{Census, Header, MAX_HEIGHT, PageId, ensure, ensure_zeros};

/// An in-order walk, which meets keys and separators as one ascending sequence.
struct Walk<'w, R, V> {
    view: R,
    header: &'w Header,
    census: &'w mut Census,
    visit: V,
    /// The least that the next key or separator may be.
    floor: u128,
    /// For each level, the node that was met last and its link to the next.
    last: [(PageId, u64); MAX_HEIGHT],
}

/// Checks and claims every node, and shows `visit` each entry.
pub(crate) fn check_nodes<'a, K: Number>(
    view: impl SpaceRef<'a>,
    header: &Header,
    census: &mut Census,
    visit: impl FnMut(&mut Census, u64, Pointer) -> Result<()>,
) -> Result<()> {
    let mut walk = Walk { view, header, census, visit, floor: 0, last: [(PageId::NONE, 0); _] };
    if let Some(level) = header.height().checked_sub(1) {
        walk.subtree::<K>(header.root, level)?;
    }
    let ends = |&(page, next): &(PageId, u64)| {
        ensure(next == 0, page.start(), "no link after the last node of a level")
    };
    walk.last.iter().try_for_each(ends)
}

impl<'a, R: SpaceRef<'a>, V: FnMut(&mut Census, u64, Pointer) -> Result<()>> Walk<'_, R, V> {
    fn subtree<K: Number>(&mut self, page: PageId, level: usize) -> Result<()> {
        self.census.claim(page)?;
        let node = Node::<K>::read(self.view, page)?;
        let (extent, at) = (NodeMut::of(&node, level), page.start());
        let filled = if page == self.header.root { extent.len > 0 } else { !extent.is_underfull() };
        ensure(filled, at, "a node that is at least half full")?;
        let unused_end = TAIL_START + if level == 0 { 0 } else { POINTER_BYTES };
        ensure_zeros(self.view, extent.end(), page.at(unused_end))?;

        let tail = node.tail();
        let (previous, link) = std::mem::replace(&mut self.last[level], (page, tail.next.get()));
        ensure(
            previous.is_none() || link == at.get(),
            previous.start(),
            "a link to the next node",
        )?;
        ensure(level > 0 || tail.spare == previous.start().get(), at, "a leaf that links back")?;

        for index in 0..extent.len {
            let key = node.key(index);
            if level > 0 {
                self.subtree::<K>(node.child(self.header, index)?, level - 1)?;
            } else if let Some((_, pointer)) = node.entry(index) {
                (self.visit)(self.census, key, pointer)?;
            }
            ensure(node.pointer(index) != 0, at, "a node whose used slots come first")?;
            ensure(K::is_ordinal(key), at, "keys that are neither NaN nor -0")?;
            ensure(u128::from(key) >= self.floor, at, "keys in ascending order")?;
            // A key may equal the separator before it.
            self.floor = u128::from(key) + u128::from(level == 0);
        }
        if level > 0 {
            self.subtree::<K>(node.child(self.header, extent.len)?, level - 1)?;
        }
        Ok(())
    }
}
