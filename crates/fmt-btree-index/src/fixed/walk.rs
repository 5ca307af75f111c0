//! Walking along the links between leaves.

use fmt_space::{Error, Result, SpaceRef};

use super::node::Node;
use crate::index::{Number, Pointer, Span, Way};
use crate::paged::{Header, PageId, ensure};

/// A place between two slots of a leaf. It has no leaf until the first step.
#[derive(Clone, Copy, Default)]
pub(crate) struct Gap {
    leaf: PageId,
    /// How many of the leaf's slots lie before it.
    index: usize,
}

impl Gap {
    /// Passes the nearest entry, if it is in `span`, and returns its ordinal and its pointer.
    #[inline]
    pub(crate) fn step<'a, K: Number>(
        &mut self,
        view: impl SpaceRef<'a>,
        header: &Header,
        span: &mut Span,
        way: Way,
    ) -> Result<Option<(u64, Pointer)>> {
        if span.is_empty() || header.height() == 0 {
            return Ok(None);
        }
        let leaf = if self.leaf.is_none() {
            self.seek::<K>(view, header, *span, way)?
        } else {
            Node::read(view, self.leaf)?
        };
        let (key, pointer) = match self.pass(&leaf, way) {
            Some(entry) => entry,
            None => match self.cross(view, header, &leaf, way)? {
                Some(entry) => entry,
                None => return Ok(None),
            },
        };
        let (behind, beyond) = match way {
            Way::Up => (key < span.low, key > span.high),
            Way::Down => (key > span.high, key < span.low),
        };
        ensure(!behind && K::is_ordinal(key), self.leaf.start(), "keys in ascending order")?;
        span.pass(key, way);
        Ok((!beyond).then_some((key, pointer)))
    }

    #[inline]
    fn pass<K: Number>(&mut self, leaf: &Node<'_, K>, way: Way) -> Option<(u64, Pointer)> {
        let (slot, onward) = match way {
            Way::Up => (self.index, self.index + 1),
            Way::Down => (self.index.checked_sub(1)?, self.index - 1),
        };
        leaf.entry(slot).inspect(|_| self.index = onward)
    }

    fn seek<'a, K: Number>(
        &mut self,
        view: impl SpaceRef<'a>,
        header: &Header,
        span: Span,
        way: Way,
    ) -> Result<Node<'a, K>> {
        let key = if way == Way::Up { span.low } else { span.high };
        let leaf = Node::descend(view, header, key, |_, _, _| ())?;
        let (index, found) = leaf.search(key);
        let index = index + usize::from(way == Way::Down && found.is_some());
        *self = Self { leaf: leaf.page, index };
        Ok(leaf)
    }

    /// Passes the nearest entry of the leaf after `leaf` or before it. Damage must not look like
    /// the end, so it makes sure of both that `leaf` has ended and that a null link is the last.
    #[inline(never)]
    fn cross<'a, K: Number>(
        &mut self,
        view: impl SpaceRef<'a>,
        header: &Header,
        leaf: &Node<'a, K>,
        way: Way,
    ) -> Result<Option<(u64, Pointer)>> {
        let links = |leaf: &Node<'a, K>| match way {
            Way::Up => (leaf.tail().spare, leaf.tail().next),
            Way::Down => (leaf.tail().next, leaf.tail().spare),
        };
        let (ended, edge) = match way {
            Way::Up => (leaf.entry(self.index + 1).is_none(), u64::MAX),
            Way::Down => (self.index == 0, 0),
        };
        let gap = || Error::corrupt(leaf.page.start(), "a node whose used slots come first");
        if !ended {
            return Err(gap());
        }
        let (_, onward) = links(leaf);
        if onward == 0 {
            let is_last = Node::<K>::descend(view, header, edge, |_, _, _| ())?.page == leaf.page;
            return ensure(is_last, leaf.page.start(), "a link to the next leaf").map(|()| None);
        }
        let entered = Node::read(view, header.page_at(onward.get(), leaf.page)?)?;
        let (back, _) = links(&entered);
        ensure(back == leaf.page.start().get(), entered.page.start(), "a leaf that links back")?;
        let index = if way == Way::Up { 0 } else { entered.len(0) };
        *self = Self { leaf: entered.page, index };
        self.pass(&entered, way).map(Some).ok_or_else(gap)
    }
}
