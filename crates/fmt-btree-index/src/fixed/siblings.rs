//! Moving slots between two neighbours under one parent.
//!
//! Between inner nodes the keys rotate: the parent's separator comes down, and another goes up.

use fmt_space::{Result, Space, SpaceRef};

use super::edit::{NodeMut, move_range};
use super::node::Node;
use crate::index::Number;
use crate::paged::{Header, Pages, ensure};

pub(super) struct Siblings<K> {
    pub(super) parent: NodeMut<K>,
    /// The parent's slot with the separator and the right node.
    pub(super) index: usize,
    pub(super) left: NodeMut<K>,
    pub(super) right: NodeMut<K>,
}

impl<K: Number> Siblings<K> {
    /// The children on both sides of the parent's key at `index`.
    pub(super) fn around<'a>(
        view: impl SpaceRef<'a>,
        header: &Header,
        parent: NodeMut<K>,
        index: usize,
    ) -> Result<Self> {
        ensure(index < parent.len, parent.page.start(), "an inner node with more children")?;
        let above = Node::<K>::read(view, parent.page)?;
        let child = |index| NodeMut::read(view, above.child(header, index)?, parent.level - 1);
        let (left, right) = (child(index)?, child(index + 1)?);
        let linked = left.page != right.page && left.next(view)? == right.link();
        ensure(linked, left.page.start(), "a link to the next node")?;
        Ok(Self { parent, index, left, right })
    }

    /// Whether one node can hold the slots of both.
    pub(super) fn can_merge(&self) -> bool {
        self.right.len + usize::from(!self.left.is_leaf()) <= self.left.room()
    }

    /// Moves all to the left node and frees the right one, whose slot is the caller's to remove.
    pub(super) fn merge(&mut self, pages: &mut Pages<impl Space>) -> Result<()> {
        self.append(&mut pages.space, self.right.len + usize::from(!self.left.is_leaf()))?;
        self.left.link_to(pages, self.right.next(pages.space.view())?)?;
        pages.free(self.right.page)
    }

    /// Gives each half of the slots.
    pub(super) fn even_out(&mut self, space: &mut impl Space) -> Result<()> {
        match self.left.len.abs_diff(self.right.len) / 2 {
            0 => Ok(()),
            count if self.left.len < self.right.len => self.shift_left(space, count),
            count => self.shift_right(space, count),
        }
    }

    /// Moves `count` slots to the left node: at least one, and not all.
    pub(super) fn shift_left(&mut self, space: &mut impl Space, count: usize) -> Result<()> {
        let separator = self.right.key(space.view(), count - usize::from(!self.left.is_leaf()))?;
        self.append(space, count)?;
        self.right.drop_first(space, count)?;
        self.parent.set_key(space, self.index, separator)
    }

    /// Moves `count` slots to the right node: at least one, and not all.
    pub(super) fn shift_right(&mut self, space: &mut impl Space, count: usize) -> Result<()> {
        let Self { parent, left, right, .. } = self;
        let mut first = left.len - count;
        let separator = left.key(space.view(), first)?;
        move_range(space, right.page.start()..right.end(), right.pointer_at(count))?;
        right.len += count;
        if !left.is_leaf() {
            right.set_key(space, count - 1, parent.key(space.view(), self.index)?)?;
            first += 1;
        }
        move_range(space, left.pointer_at(first)..left.end(), right.page.start())?;
        left.drop_last(space, count)?;
        parent.set_key(space, self.index, separator)
    }

    /// Copies the right node's first `count` pointers to the left node, with their keys.
    fn append(&mut self, space: &mut impl Space, count: usize) -> Result<()> {
        let Self { parent, left, right, .. } = self;
        let (mut to, mut bytes) = (left.end(), NodeMut::<K>::bytes(count));
        if !left.is_leaf() {
            left.set_key(space, left.len, parent.key(space.view(), self.index)?)?;
            to += NodeMut::<K>::KEY_BYTES as u64;
            bytes -= NodeMut::<K>::KEY_BYTES as u64;
        }
        left.len += count;
        space.move_bytes(right.page.start(), to, bytes)
    }
}
