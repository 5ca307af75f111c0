//! The inner nodes above a node that is being edited.

use fmt_space::{Result, Space, SpaceRef};

use super::BytesTreeRef;
use super::edit::NodeId;
use super::node::{Inner, Leaf, SearchResult};
use super::slot::Child;
use crate::paged::{MAX_HEIGHT, PageId, Pages};

/// For each level, a node and the slot that was followed from it.
pub(super) struct Path {
    pages: [PageId; MAX_HEIGHT],
    slots: [u8; MAX_HEIGHT],
    height: usize,
    /// Whether every slot followed was its node's first.
    pub(super) is_first: bool,
    /// Whether every slot followed was its node's last.
    pub(super) is_last: bool,
}

impl Path {
    #[inline]
    pub(super) fn new(height: usize) -> Self {
        Self { pages: [PageId::NONE; _], slots: [0; _], height, is_first: true, is_last: true }
    }

    /// Descends to the leaf for `key` in a tree that is not empty.
    #[inline]
    pub(super) fn seek<'a>(
        &mut self,
        tree: &BytesTreeRef<'a, impl SpaceRef<'a>>,
        key: &[u8],
    ) -> Result<(Leaf<'a>, SearchResult)> {
        tree.find(key, |node, index| self.follow(node, index))
    }

    #[inline]
    pub(super) fn follow(&mut self, node: &Inner<'_>, index: usize) {
        let level = usize::from(node.header.level);
        (self.pages[level], self.slots[level]) = (node.id, index as u8);
        self.is_first &= index == 0;
        self.is_last &= index + 1 == node.len();
    }

    /// The node above `level` and the slot that leads down from it, unless `level` is the root's.
    #[inline]
    pub(super) fn parent(&self, level: usize) -> Option<(NodeId, usize)> {
        let level = level + 1;
        (level < self.height)
            .then(|| (NodeId { page: self.pages[level], level }, self.slots[level].into()))
    }

    /// Counts entries that came to or went from the node at `level`, everywhere above it.
    #[inline]
    pub(super) fn recount(
        &self,
        pages: &mut Pages<impl Space>,
        mut level: usize,
        change: i64,
    ) -> Result<()> {
        while let Some((parent, index)) = self.parent(level) {
            parent.update_child(&mut pages.space, index, |child| {
                Some(Child { count: child.count.checked_add_signed(change)?, ..child })
            })?;
            level = parent.level;
        }
        pages.add_len(change)
    }
}
