//! Reading a large list. The `layout` module describes its directory, segments and cells.

use std::borrow::Cow;
use std::ops::Range;

use fmt_space::{Offset, SpaceRef};
use kist_pager::SpaceView;
use smallvec::SmallVec;
use zerocopy::{FromBytes, IntoBytes};

use super::layout::{
    Link, ListCell, ListSpaces, LongCell, MAX_LEVEL, NodeHead, PageIndex, SHORT, SHORT_BYTES,
};
use crate::model::error::{Error, Result};
use crate::model::lent::Bytes;
use crate::model::range::End;
use crate::store::view::View;
use crate::store::walk::Walk;

pub(super) type Segment<'a> = fmt_list::ListRef<'a, &'a [u8]>;

#[derive(Clone, Copy)]
pub(crate) struct LargeRef<'a> {
    pub(super) view: View<'a>,
    pub(super) ids: ListSpaces,
    pub(super) pages: SpaceView<'a>,
    pub(super) root: NodeHead,
}

/// A segment's page, and the range of list positions that the segment holds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    pub(super) page: PageIndex,
    pub(super) start: u64,
    pub(super) count: u64,
}

impl Extent {
    pub(super) fn end(self) -> u64 {
        self.start + self.count
    }

    /// The part of `positions` that lies in this segment, as indices into the segment.
    pub(super) fn share(self, positions: &Range<u64>) -> Range<usize> {
        let local = |position: u64| (position.clamp(self.start, self.end()) - self.start) as usize;
        local(positions.start)..local(positions.end)
    }
}

/// One step down the directory: a node, and the link that was followed from it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub(super) node: PageIndex,
    pub(super) index: usize,
    pub(super) link: Link,
}

/// The path from the root of the directory to a segment.
#[derive(Debug)]
pub(super) struct Path {
    pub(super) steps: SmallVec<[Step; 4]>,
    pub(super) extent: Extent,
    /// The length of the list.
    pub(super) len: u64,
}

pub(super) fn damaged(at: Offset, expected: &str) -> Error {
    fmt_space::Error::corrupt(at, expected).into()
}

impl<'a> LargeRef<'a> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn open(view: View<'a>, ids: ListSpaces) -> Result<Self> {
        let pages = view.space(ids.pages)?;
        let root: NodeHead = pages.read_as(Offset::ZERO)?;
        if !(1..=MAX_LEVEL).contains(&root.level.get()) || root.len > pages.len() {
            return Err(damaged(Offset::ZERO, "the root of a list"));
        }
        Ok(Self { view, ids, pages, root })
    }

    pub(super) fn len(&self) -> u64 {
        self.root.len.get()
    }

    /// The links of a node. Checking that its level is `level` keeps a descent finite, even if
    /// damaged links form a cycle.
    #[inline]
    pub(super) fn node(&self, page: PageIndex, level: u16) -> Result<&'a [Link]> {
        NodeHead::ref_from_prefix(self.pages.page(page.start())?)
            .ok()
            .filter(|(head, _)| head.level == level)
            .and_then(|(head, rest)| {
                <[Link]>::ref_from_prefix_with_elems(rest, head.links.get().into()).ok()
            })
            .map(|(links, _)| links)
            .ok_or_else(|| damaged(page.start(), "a node of a list's directory"))
    }

    #[inline]
    pub(super) fn segment(&self, extent: Extent) -> Result<Segment<'a>> {
        let segment = Segment::open(self.pages.page(extent.page.start())?)?;
        if segment.len() as u64 == extent.count && extent.page != PageIndex::ROOT {
            return Ok(segment);
        }
        Err(damaged(extent.page.start(), "a segment with as many elements as its link counts"))
    }

    /// Finds the segment that holds `position`, which must be below the list's length.
    pub(super) fn locate(&self, position: u64) -> Result<Path> {
        let mut extent = Extent { page: PageIndex::ROOT, start: 0, count: self.len() };
        let mut steps = SmallVec::new();
        for level in (1..=self.root.level.get()).rev() {
            let links = self.node(extent.page, level)?;
            let (index, before) = route(links, position - extent.start, extent.count)
                .ok_or_else(|| damaged(extent.page.start(), "counts that add up"))?;
            let link = links[index];
            steps.push(Step { node: extent.page, index, link });
            extent =
                Extent { page: link.page, start: extent.start + before, count: link.count.get() };
        }
        Ok(Path { steps, extent, len: self.len() })
    }

    #[inline]
    pub(super) fn element(&self, extent: Extent, position: u64) -> Result<Cow<'a, [u8]>> {
        match cell(&self.segment(extent)?, (position - extent.start) as usize)? {
            ListCell::Short(element) => Ok(Cow::Borrowed(element)),
            ListCell::Long(cell) => self.long(cell),
        }
    }

    /// Reads the long element that `cell` refers to.
    pub(super) fn long(&self, cell: LongCell) -> Result<Cow<'a, [u8]>> {
        let element = self.view.tree(self.ids.long)?.get(cell.id.as_bytes())?;
        let whole = element.filter(|element| element.len() == cell.len.get() as usize);
        whole.ok_or_else(|| Error::corrupt("the long element that a cell names"))
    }

    /// The position in `left` that holds `value` and is nearest to `end`.
    pub(super) fn find(&self, value: &[u8], mut left: Range<u64>, end: End) -> Result<Option<u64>> {
        let short = (value.len() <= SHORT_BYTES).then(|| [&[SHORT], value].concat());
        while let Some(position) = end.take(&mut left.clone()) {
            let extent = self.locate(position)?.extent;
            let (segment, share) = (self.segment(extent)?, extent.share(&left));
            let found = match (&short, end) {
                (Some(cell), End::Front) => segment.find(cell, share)?,
                (Some(cell), End::Back) => segment.rfind(cell, share)?,
                (None, _) => self.find_long(&segment, value, share, end)?,
            };
            match (found, end) {
                (Some(index), _) => return Ok(Some(extent.start + index as u64)),
                (None, End::Front) => left.start = extent.end(),
                (None, End::Back) => left.end = extent.start,
            }
        }
        Ok(None)
    }

    fn find_long(
        &self,
        segment: &Segment<'a>,
        value: &[u8],
        mut among: Range<usize>,
        end: End,
    ) -> Result<Option<usize>> {
        while let Some(index) = end.take(&mut among) {
            if let ListCell::Long(cell) = cell(segment, index)?
                && cell.len.get() as usize == value.len()
                && *self.long(cell)? == *value
            {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    pub(super) fn walk(&self, positions: Range<u64>) -> ListWalk {
        ListWalk { ids: self.ids, positions, last_read: [None; 2] }
    }
}

#[inline]
pub(super) fn cell<'a>(segment: &Segment<'a>, index: usize) -> Result<ListCell<'a>> {
    match segment.get(index)? {
        Some(Cow::Borrowed(bytes)) => ListCell::parse(bytes),
        _ => Err(Error::corrupt("a cell within its segment")),
    }
}

/// Finds the link that leads to element `offset`, in a node with `count` elements under it. Returns
/// the link's index and the number of elements before it, or `None` if the counts do not add up.
/// Counting from the nearer end makes both ends of a list cost O(1) at each level.
#[inline]
fn route(links: &[Link], offset: u64, count: u64) -> Option<(usize, u64)> {
    let mut counts = links.iter().map(|link| link.count.get()).enumerate();
    let (mut before, mut through) = (0, count);
    if offset < count / 2 {
        loop {
            let (index, here) = counts.next()?;
            through = u64::checked_add(before, here).filter(|&through| through <= count)?;
            if offset < through {
                return Some((index, before));
            }
            before = through;
        }
    }
    loop {
        let (index, here) = counts.next_back()?;
        through = through.checked_sub(here)?;
        if offset >= through {
            return Some((index, through));
        }
    }
}

#[derive(Debug)]
pub(crate) struct ListWalk {
    ids: ListSpaces,
    positions: Range<u64>,
    /// The segment that was last read from the front and from the back, which saves a descent of
    /// the directory for each element.
    last_read: [Option<Extent>; 2],
}

impl Walk for ListWalk {
    type Item = Bytes;

    fn step<'a>(&mut self, view: View<'a>, end: End) -> Result<Option<Cow<'a, [u8]>>> {
        let Some(position) = end.take(&mut self.positions) else { return Ok(None) };
        let (list, last_read) =
            (LargeRef::open(view, self.ids)?, &mut self.last_read[end as usize]);
        let extent = match *last_read {
            Some(extent) if (extent.start..extent.end()).contains(&position) => extent,
            _ => *last_read.insert(list.locate(position)?.extent),
        };
        list.element(extent, position).map(Some)
    }
}
