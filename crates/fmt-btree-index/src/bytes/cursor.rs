//! Walking a range from either end.
//!
//! An end is not sought until a step starts from it. A walk finds where to stop by looking for the
//! far bound in each leaf that it enters, which reads only slots that it is about to read anyway.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::Range;

use fmt_space::{Error, Offset, Result, SpaceRef};

use super::node::Leaf;
use super::position::{Gap, Position};
use super::{BytesTreeRef, Entry};

/// The longest bound that a cursor can keep for later.
const KEPT_BOUND_BYTES: usize = 93;
/// How many cells ahead of a walk are being loaded.
const LOOKAHEAD: usize = 8;

#[derive(Clone, Copy)]
enum End {
    Edge,
    /// The rank of the entry to yield first from this end.
    Rank(u64),
    Bound {
        key: [u8; KEPT_BOUND_BYTES],
        len: u8,
        after: bool,
    },
    At(Position),
}

impl End {
    #[inline]
    fn kept(gap: Gap<'_>) -> Self {
        let mut key = [0; _];
        key[..gap.key.len()].copy_from_slice(gap.key);
        Self::Bound { key, len: gap.key.len() as u8, after: gap.after }
    }

    #[inline]
    fn gap(&self) -> Option<Gap<'_>> {
        match self {
            Self::Bound { key, len, after } => {
                Some(Gap { key: &key[..usize::from(*len)], after: *after })
            }
            _ => None,
        }
    }
}

/// A range of a [`BytesTreeRef`] that borrows nothing, and is handed the tree at each step.
///
/// It never allocates. Every step must be given the tree as it was when the cursor was made; with
/// any other the entries are unspecified, and a step may report damage. After an error or its last
/// entry, it yields nothing more.
///
/// ```
/// # use fmt_btree_index::{BytesTree, BytesTreeRef};
/// # let mut tree = BytesTree::create(Vec::new())?;
/// # for key in [b"a", b"b", b"c"] { tree.insert(key, b"")?; }
/// let mut cursor = tree.view().cursor(&b"b"[..]..)?;
/// let bytes = tree.into_space();
///
/// let tree = BytesTreeRef::open(&bytes[..])?;
/// assert_eq!(*cursor.next_back(&tree)?.unwrap().key()?, *b"c");
/// assert_eq!(*cursor.next(&tree)?.unwrap().key()?, *b"b");
/// assert!(cursor.next(&tree)?.is_none());
/// # Ok::<(), fmt_btree_index::Error>(())
/// ```
#[derive(Clone)]
pub struct BytesCursor {
    /// The front, then the back.
    ends: [End; 2],
    /// The most entries that are left. It also ends a walk through damaged links.
    left: u64,
    /// Whether exactly that many are left.
    exact: bool,
}

impl BytesCursor {
    const DONE: Self = Self { ends: [End::Edge; 2], left: 0, exact: true };

    #[inline]
    pub(super) fn between<'a>(
        tree: &BytesTreeRef<'a, impl SpaceRef<'a>>,
        gaps: [Option<Gap<'_>>; 2],
    ) -> Result<Self> {
        if tree.is_empty() || matches!(gaps, [Some(start), Some(end)] if start >= end) {
            return Ok(Self::DONE);
        }
        let mut cursor = Self { left: tree.len(), exact: gaps == [None; 2], ..Self::DONE };
        let keep = gaps.iter().flatten().all(|gap| gap.key.len() <= KEPT_BOUND_BYTES);
        for (side, gap) in gaps.into_iter().enumerate() {
            match gap {
                Some(gap) if keep => cursor.ends[side] = End::kept(gap),
                Some(gap) => cursor.ends[side] = End::At(Position::of_gap(tree, gap, side == 1)?.0),
                None => {}
            }
        }
        Ok(cursor)
    }

    pub(super) fn over(ranks: Range<u64>) -> Self {
        if ranks.is_empty() {
            return Self::DONE;
        }
        let ends = [End::Rank(ranks.start), End::Rank(ranks.end - 1)];
        Self { ends, left: ranks.end - ranks.start, exact: true }
    }

    /// Takes the lowest entry that is left. The first step from each end is O(log n), and the
    /// others average O(1).
    #[inline]
    pub fn next<'a, R: SpaceRef<'a>>(
        &mut self,
        tree: &BytesTreeRef<'a, R>,
    ) -> Result<Option<Entry<'a, R>>> {
        self.take::<R, false>(tree)
    }

    /// Takes the highest entry that is left.
    #[inline]
    pub fn next_back<'a, R: SpaceRef<'a>>(
        &mut self,
        tree: &BytesTreeRef<'a, R>,
    ) -> Result<Option<Entry<'a, R>>> {
        self.take::<R, true>(tree)
    }

    #[inline]
    fn take<'a, R: SpaceRef<'a>, const BACK: bool>(
        &mut self,
        tree: &BytesTreeRef<'a, R>,
    ) -> Result<Option<Entry<'a, R>>> {
        if self.exact && self.left == 0 {
            return Ok(None);
        }
        match self.step::<R, BACK>(tree) {
            Ok(Some(entry)) if self.left > 0 => {
                self.left -= 1;
                Ok(Some(entry))
            }
            outcome => {
                let was_exact = std::mem::replace(&mut self.exact, true);
                self.left = 0;
                if outcome?.is_some() || was_exact {
                    return Err(Error::corrupt(Offset::ZERO, "as many entries as are counted"));
                }
                Ok(None)
            }
        }
    }

    #[inline]
    fn step<'a, R: SpaceRef<'a>, const BACK: bool>(
        &mut self,
        tree: &BytesTreeRef<'a, R>,
    ) -> Result<Option<Entry<'a, R>>> {
        // At most three rounds: a seek, a move to the next leaf, and an entry.
        loop {
            let [front, back] = &mut self.ends;
            if let (End::At(front), End::At(back)) = (&*front, &*back)
                && front.leaf == back.leaf
                && front.index >= back.index
            {
                return Ok(None);
            }
            if let End::At(near) = if BACK { back } else { front } {
                let leaf = Leaf::read(tree.view, near.leaf, 0)?;
                let index = if BACK { near.index.wrapping_sub(1) } else { near.index };
                if index < leaf.len() {
                    near.index = if BACK { index } else { index + 1 };
                    leaf.prefetch_cell(onward(index, LOOKAHEAD, BACK));
                    return tree.entry_in(&leaf, index).map(Some);
                }
            }
            if !self.enter_leaf(tree, BACK)? {
                return Ok(None);
            }
        }
    }

    /// Brings the near end to its first leaf or its next, if there is one.
    #[inline(never)]
    fn enter_leaf<'a>(
        &mut self,
        tree: &BytesTreeRef<'a, impl SpaceRef<'a>>,
        back: bool,
    ) -> Result<bool> {
        let [near, far] = match &mut self.ends {
            [front, end] if back => [end, front],
            [front, end] => [front, end],
        };
        let (position, leaf) = match (&*near, near.gap()) {
            (_, Some(gap)) => Position::of_gap(tree, gap, back)?,
            (End::Rank(rank), _) => Position::of_rank(tree, *rank, back)?,
            (End::At(position), _) => match position.neighbour(tree, back)? {
                Some(entered) => entered,
                None => return Ok(false),
            },
            _ => Position::of_edge(tree, back)?,
        };
        let first = position.index.wrapping_sub(back.into());
        (0..LOOKAHEAD).for_each(|ahead| leaf.prefetch_cell(onward(first, ahead, back)));
        *near = End::At(position);
        if let Some(gap) = far.gap() {
            let mut stop = position;
            stop.index = gap.index(leaf.search(tree.view, gap.key, None)?);
            if stop.index != if back { 0 } else { leaf.len() } {
                *far = End::At(stop);
            }
        }
        Ok(true)
    }
}

/// The slot `steps` further on. One that is out of range is not prefetched.
#[inline]
fn onward(index: usize, steps: usize, back: bool) -> usize {
    if back { index.wrapping_sub(steps) } else { index.wrapping_add(steps) }
}

impl fmt::Debug for BytesCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BytesCursor").field("at_most", &self.left).finish_non_exhaustive()
    }
}

/// The entries in a range of a [`BytesTreeRef`], in key order. It ends after an error.
#[derive(Clone, Debug)]
pub struct BytesIter<'a, R> {
    pub(super) tree: BytesTreeRef<'a, R>,
    pub(super) cursor: BytesCursor,
}

impl<'a, R: SpaceRef<'a>> Iterator for BytesIter<'a, R> {
    type Item = Result<Entry<'a, R>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.cursor.next(&self.tree).transpose()
    }
}

impl<'a, R: SpaceRef<'a>> DoubleEndedIterator for BytesIter<'a, R> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.cursor.next_back(&self.tree).transpose()
    }
}

impl<'a, R: SpaceRef<'a>> FusedIterator for BytesIter<'a, R> {}
