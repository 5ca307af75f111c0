//! Places between entries: named by a key, or found in a leaf.

use std::ops::Bound;

use fmt_space::{Result, SpaceRef};

use super::BytesTreeRef;
use super::node::{Inner, Leaf, SearchResult};
use super::slot::Slot;
use crate::paged::{MAX_HEIGHT, PageId};

/// The place just before or just after a key, present or not. Gaps order as they lie.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Gap<'k> {
    pub(super) key: &'k [u8],
    pub(super) after: bool,
}

impl<'k> Gap<'k> {
    /// Where a range starts and ends; `None` where it is open.
    #[inline]
    pub(super) fn ends(range: &impl std::ops::RangeBounds<&'k [u8]>) -> [Option<Self>; 2] {
        let gap = |bound: Bound<&&'k [u8]>, is_end: bool| match bound {
            Bound::Included(key) => Some(Self { key, after: is_end }),
            Bound::Excluded(key) => Some(Self { key, after: !is_end }),
            Bound::Unbounded => None,
        };
        [gap(range.start_bound(), false), gap(range.end_bound(), true)]
    }

    /// How many slots lie before the gap, given where its key is.
    #[inline]
    pub(super) fn index(self, result: SearchResult) -> usize {
        result.index + usize::from(result.found && self.after)
    }
}

/// A gap in a leaf, with the way to that leaf.
#[derive(Clone, Copy, Debug)]
pub(super) struct Position {
    /// The slot followed at each level.
    route: [u8; MAX_HEIGHT],
    pub(super) leaf: PageId,
    /// How many of the leaf's entries lie before the gap.
    pub(super) index: usize,
}

impl Position {
    /// The start of the leaf that `choose` leads to.
    #[inline]
    fn descend<'a>(
        tree: &BytesTreeRef<'a, impl SpaceRef<'a>>,
        mut choose: impl FnMut(&Inner<'a>) -> Result<usize>,
        back: bool,
    ) -> Result<(Self, Leaf<'a>)> {
        let mut route = [0; MAX_HEIGHT];
        let leaf = tree.descend(|node| {
            let index = choose(node)?;
            route[usize::from(node.header.level)] = index as u8;
            let onward = if back { index.wrapping_sub(1) } else { index + 1 };
            if let (1, Some(next)) = (node.header.level, node.slots.get(onward)) {
                tree.prefetch_leaf(next.child().page);
            }
            Ok(index)
        })?;
        Ok((Self { route, leaf: leaf.id, index: 0 }, leaf))
    }

    /// The position of `gap`, for a walk that goes `back` or not.
    #[inline]
    pub(super) fn of_gap<'a>(
        tree: &BytesTreeRef<'a, impl SpaceRef<'a>>,
        gap: Gap<'_>,
        back: bool,
    ) -> Result<(Self, Leaf<'a>)> {
        let mut guess = None;
        let (mut position, leaf) =
            Self::descend(tree, |node| node.route(tree.view, gap.key, &mut guess), back)?;
        position.index = gap.index(leaf.search(tree.view, gap.key, guess)?);
        Ok((position, leaf))
    }

    /// The position from which a walk meets the entry at `rank` first.
    pub(super) fn of_rank<'a>(
        tree: &BytesTreeRef<'a, impl SpaceRef<'a>>,
        mut rank: u64,
        back: bool,
    ) -> Result<(Self, Leaf<'a>)> {
        let (mut position, leaf) = Self::descend(tree, |node| node.route_rank(&mut rank), back)?;
        if rank >= leaf.len() as u64 {
            return Err(leaf.damage("as many entries as are counted above"));
        }
        position.index = rank as usize + usize::from(back);
        Ok((position, leaf))
    }

    /// The end of the tree from which a walk starts.
    pub(super) fn of_edge<'a>(
        tree: &BytesTreeRef<'a, impl SpaceRef<'a>>,
        back: bool,
    ) -> Result<(Self, Leaf<'a>)> {
        Self::enter(tree, &[0; _], MAX_HEIGHT, back)
    }

    /// Follows `route` down to level `turn`, and from there the side that a walk comes in by.
    fn enter<'a>(
        tree: &BytesTreeRef<'a, impl SpaceRef<'a>>,
        route: &[u8; MAX_HEIGHT],
        turn: usize,
        back: bool,
    ) -> Result<(Self, Leaf<'a>)> {
        let choose = |node: &Inner<'a>| {
            Ok(match usize::from(node.header.level) {
                level if level >= turn => route[level].into(),
                _ if back => node.len() - 1,
                _ => 0,
            })
        };
        let (mut position, leaf) = Self::descend(tree, choose, back)?;
        position.index = if back { leaf.len() } else { 0 };
        Ok((position, leaf))
    }

    /// The near end of the next leaf, or of the previous one.
    pub(super) fn neighbour<'a>(
        &self,
        tree: &BytesTreeRef<'a, impl SpaceRef<'a>>,
        back: bool,
    ) -> Result<Option<(Self, Leaf<'a>)>> {
        let (mut page, mut turn) = (tree.header.root, None);
        for level in (1..tree.header.height()).rev() {
            let (node, index) = (Inner::read(tree.view, page, level)?, self.route[level].into());
            page = node.slot(index)?.child().page;
            if if back { index > 0 } else { index + 1 < node.len() } {
                turn = Some(level);
            }
        }
        let Some(turn) = turn else { return Ok(None) };
        let mut route = self.route;
        route[turn] = if back { route[turn] - 1 } else { route[turn] + 1 };
        Self::enter(tree, &route, turn, back).map(Some)
    }
}
