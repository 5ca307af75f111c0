//! Reading an ordered tree.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Bound, Range, RangeBounds};

use fmt_space::{PAGE_BYTES, Result, SpaceRef};

use super::guess::Guess;
use super::node::{Inner, Leaf, SearchResult};
use super::position::Gap;
use super::slot::{Child, Slot, total};
use super::{BytesCursor, BytesIter, Entry};
use crate::mark::Tag;
use crate::paged::{Header, PageId, prefetch_all};

/// A view of a [`BytesTree`](super::BytesTree). What it returns borrows from the space, not from
/// the view.
///
/// Keys order as byte strings do, and the rank of an entry is the number of entries before it. A
/// range whose start is after its end is empty, and ranks past the end are ignored. Costs count
/// nodes; comparing or fetching a string that overflows adds the bytes read.
///
/// ```
/// use fmt_btree_index::{BytesTree, BytesTreeRef};
///
/// let mut tree = BytesTree::create(Vec::new())?;
/// for name in ["ada", "alan", "edsger", "grace"] {
///     tree.insert(name.as_bytes(), b"")?;
/// }
/// let bytes = tree.into_space();
///
/// let names = BytesTreeRef::open(&bytes[..])?;
/// assert_eq!(names.ranks(&b"b"[..]..)?, 2..4);
/// assert_eq!(*names.nth(2)?.unwrap().key()?, *b"edsger");
/// let last_a = names.range(&b"a"[..]..&b"b"[..])?.next_back().unwrap()?;
/// assert_eq!(*last_a.key()?, *b"alan");
/// # Ok::<(), fmt_btree_index::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct BytesTreeRef<'a, R> {
    pub(super) view: R,
    pub(super) header: Header,
    bytes: PhantomData<&'a [u8]>,
}

/// Where [`BytesTreeRef::locate`] has found that a key would be. It borrows nothing.
#[derive(Clone, Copy, Debug)]
pub struct Located {
    leaf: PageId,
    guess: Option<Guess>,
}

impl Located {
    /// The value of `key`, which must be the key that was located, in the space of the tree as it was
    /// then. With any other the result is unspecified, and may report damage.
    #[inline]
    pub fn get<'a>(self, view: impl SpaceRef<'a>, key: &[u8]) -> Result<Option<Cow<'a, [u8]>>> {
        if self.leaf.is_none() {
            return Ok(None);
        }
        let leaf = Leaf::read(view, self.leaf, 0)?;
        let result = leaf.search(view, key, self.guess)?;
        result.found.then(|| leaf.cell(result.index)?.value.read(view)).transpose()
    }
}

impl<'a, R: SpaceRef<'a>> BytesTreeRef<'a, R> {
    /// Opens the tree in `view`, in O(1) and without allocating.
    ///
    /// # Errors
    /// [`WrongFormat`](crate::ErrorKind::WrongFormat) if the space holds anything else.
    #[inline]
    pub fn open(view: R) -> Result<Self> {
        Header::read(view, Tag::OrderedBytes).map(|header| Self::new(view, header))
    }

    #[inline]
    pub(super) fn new(view: R, header: Header) -> Self {
        Self { view, header, bytes: PhantomData }
    }

    /// The number of entries, in O(1).
    #[inline]
    pub fn len(&self) -> u64 {
        self.header.len.get()
    }

    /// Whether there are no entries.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.header.root.is_none()
    }

    /// The value of `key`, in O(log n).
    #[inline]
    pub fn get(&self, key: &[u8]) -> Result<Option<Cow<'a, [u8]>>> {
        self.get_entry(key)?.map(|entry| entry.value()).transpose()
    }

    /// Whether `key` is present, in O(log n).
    #[inline]
    pub fn contains_key(&self, key: &[u8]) -> Result<bool> {
        Ok(self.get_entry(key)?.is_some())
    }

    /// The entry of `key`, with its value not yet fetched, in O(log n).
    #[inline]
    pub fn get_entry(&self, key: &[u8]) -> Result<Option<Entry<'a, R>>> {
        if self.is_empty() {
            return Ok(None);
        }
        let (leaf, result) = self.find(key, |_, _| ())?;
        result.found.then(|| self.entry_in(&leaf, result.index)).transpose()
    }

    /// Does the first half of a [`get`](Self::get): it finds the leaf that would have `key`, and starts
    /// loading it into the cache. Locating several keys before fetching any lets those loads overlap.
    ///
    /// ```
    /// # use fmt_btree_index::{BytesTree, BytesTreeRef};
    /// # let mut tree = BytesTree::create(Vec::new())?;
    /// # tree.insert(b"ada", b"1815")?;
    /// let bytes = tree.into_space();
    /// let years = BytesTreeRef::open(&bytes[..])?;
    /// let (ada, bo) = (years.locate(b"ada")?, years.locate(b"bo")?);
    /// assert_eq!(ada.get(&bytes[..], b"ada")?.as_deref(), Some(&b"1815"[..]));
    /// assert_eq!(bo.get(&bytes[..], b"bo")?, None);
    /// # Ok::<(), fmt_btree_index::Error>(())
    /// ```
    #[inline]
    pub fn locate(&self, key: &[u8]) -> Result<Located> {
        let mut guess = None;
        if self.is_empty() {
            return Ok(Located { leaf: PageId::NONE, guess });
        }
        let child = self.child_by(|node| node.route(self.view, key, &mut guess))?;
        self.start_loading(child, guess).map(|_| Located { leaf: child.page, guess })
    }

    /// The entry with the lowest key, in O(log n).
    pub fn first(&self) -> Result<Option<Entry<'a, R>>> {
        self.nth(0)
    }

    /// The entry with the highest key, in O(log n).
    pub fn last(&self) -> Result<Option<Entry<'a, R>>> {
        if self.is_empty() {
            return Ok(None);
        }
        let leaf = self.descend(|node| Ok(node.len() - 1))?;
        self.entry_in(&leaf, leaf.len() - 1).map(Some)
    }

    /// The entry at `rank`, in O(log n).
    pub fn nth(&self, mut rank: u64) -> Result<Option<Entry<'a, R>>> {
        if rank >= self.len() {
            return Ok(None);
        }
        let leaf = self.descend(|node| node.route_rank(&mut rank))?;
        self.entry_in(&leaf, usize::try_from(rank).unwrap_or(usize::MAX)).map(Some)
    }

    /// The rank of `key` if it is present, in O(log n). [`ranks`](Self::ranks) places any key.
    pub fn rank(&self, key: &[u8]) -> Result<Option<u64>> {
        let (rank, found) = self.rank_of(Gap { key, after: false })?;
        Ok(found.then_some(rank))
    }

    /// The ranks of the entries in `keys`, in O(log n). The start is the number of entries before
    /// the range even if it is empty, so `ranks(key..)` tells where any key would go.
    pub fn ranks<'k>(&self, keys: impl RangeBounds<&'k [u8]>) -> Result<Range<u64>> {
        let rank =
            |gap: Option<Gap<'_>>, open| gap.map_or(Ok(open), |gap| Ok(self.rank_of(gap)?.0));
        let [start, end] = Gap::ends(&keys);
        let ranks: [Result<u64>; 2] = [rank(start, 0), rank(end, self.len())];
        let [start, end] = ranks;
        Ok(self.clamp(&(start?..end?)))
    }

    /// The number of entries in `keys`, in O(log n).
    pub fn count<'k>(&self, keys: impl RangeBounds<&'k [u8]>) -> Result<u64> {
        self.ranks(keys).map(|ranks| ranks.end - ranks.start)
    }

    /// All entries, in key order.
    pub fn iter(&self) -> BytesIter<'a, R> {
        self.range_by_rank(..)
    }

    /// The entries in `keys`. See [`cursor`](Self::cursor) for the cost.
    #[inline]
    pub fn range<'k>(&self, keys: impl RangeBounds<&'k [u8]>) -> Result<BytesIter<'a, R>> {
        Ok(BytesIter { tree: *self, cursor: self.cursor(keys)? })
    }

    /// The entries at `ranks`.
    pub fn range_by_rank(&self, ranks: impl RangeBounds<u64>) -> BytesIter<'a, R> {
        BytesIter { tree: *self, cursor: self.cursor_by_rank(ranks) }
    }

    /// A detached cursor over the entries in `keys`.
    ///
    /// It keeps the bounds, and seeks each only when a step starts from it. If one is longer than 93
    /// bytes they are sought at once, as keeping it would take an allocation.
    #[inline]
    pub fn cursor<'k>(&self, keys: impl RangeBounds<&'k [u8]>) -> Result<BytesCursor> {
        BytesCursor::between(self, Gap::ends(&keys))
    }

    /// A detached cursor over the entries at `ranks`, in O(1).
    pub fn cursor_by_rank(&self, ranks: impl RangeBounds<u64>) -> BytesCursor {
        BytesCursor::over(self.clamp(&ranks))
    }

    /// Checks every node, overflow page and free page, in time proportional to the space.
    ///
    /// # Errors
    /// [`Corrupt`](crate::ErrorKind::Corrupt), with the first damage found.
    pub fn check(&self) -> Result<()> {
        super::check::check(self.view, self.header)
    }

    /// The part of `ranks` that has entries, never inverted.
    pub(super) fn clamp(&self, ranks: &impl RangeBounds<u64>) -> Range<u64> {
        let start = match ranks.start_bound() {
            Bound::Included(&rank) => rank,
            Bound::Excluded(rank) => rank.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match ranks.end_bound() {
            Bound::Included(rank) => rank.saturating_add(1),
            Bound::Excluded(&rank) => rank,
            Bound::Unbounded => u64::MAX,
        };
        start.min(self.len())..end.max(start).min(self.len())
    }

    /// The number of entries before `gap`, and whether its key is present.
    fn rank_of(&self, gap: Gap<'_>) -> Result<(u64, bool)> {
        if self.is_empty() {
            return Ok((0, false));
        }
        let mut rank = 0;
        let (_, result) = self.find(gap.key, |node, index| rank += total(&node.slots[..index]))?;
        Ok((rank + gap.index(result) as u64, result.found))
    }

    #[inline]
    pub(super) fn entry_in(&self, leaf: &Leaf<'a>, index: usize) -> Result<Entry<'a, R>> {
        Ok(Entry { view: self.view, cell: leaf.cell(index)? })
    }

    /// Finds the place of `key` in a tree that is not empty, showing each slot followed.
    #[inline]
    pub(super) fn find(
        &self,
        key: &[u8],
        mut follow: impl FnMut(&Inner<'a>, usize),
    ) -> Result<(Leaf<'a>, SearchResult)> {
        let mut guess = None;
        let child = self.child_by(|node| {
            node.route(self.view, key, &mut guess).inspect(|&index| follow(node, index))
        })?;
        let leaf = self.leaf(child, guess)?;
        Ok((leaf, leaf.search(self.view, key, guess)?))
    }

    /// Goes from the root to a leaf by the slots that `choose` picks.
    #[inline]
    pub(super) fn descend(
        &self,
        choose: impl FnMut(&Inner<'a>) -> Result<usize>,
    ) -> Result<Leaf<'a>> {
        self.leaf(self.child_by(choose)?, None)
    }

    #[inline]
    fn child_by(&self, mut choose: impl FnMut(&Inner<'a>) -> Result<usize>) -> Result<Child> {
        let mut child = Child { page: self.header.root, count: self.len() };
        for level in (1..self.header.height()).rev() {
            let node = Inner::read(self.view, child.page, level)?;
            child = node.slot(choose(&node)?)?.child();
        }
        Ok(child)
    }

    #[inline]
    fn leaf(&self, child: Child, guess: Option<Guess>) -> Result<Leaf<'a>> {
        Leaf::parse(self.start_loading(child, guess)?, child.page, 0)
    }

    #[inline]
    fn start_loading(&self, child: Child, guess: Option<Guess>) -> Result<&'a [u8; PAGE_BYTES]> {
        // The parent's count tells how many slots the leaf has, so they can all be asked for at
        // once instead of after the header has arrived.
        let bytes = self.view.page(child.page.start())?;
        let slots_end = Leaf::slot_start(child.count.min(PAGE_BYTES as u64) as usize);
        let (slots, cells) = bytes.split_at(slots_end.min(PAGE_BYTES));
        prefetch_all(slots);
        if let Some(guess) = guess {
            guess.prefetch_cell(cells);
        }
        Ok(bytes)
    }

    /// Starts loading the header and first slots of a leaf that a walk may reach.
    #[inline]
    pub(super) fn prefetch_leaf(&self, page: PageId) {
        self.view.prefetch(page.start());
        self.view.prefetch(page.at(64));
    }
}

impl<'a, R: SpaceRef<'a>> IntoIterator for &BytesTreeRef<'a, R> {
    type Item = Result<Entry<'a, R>>;
    type IntoIter = BytesIter<'a, R>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<R> fmt::Debug for BytesTreeRef<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BytesTreeRef").field("len", &self.header.len.get()).finish_non_exhaustive()
    }
}
