//! Reading a sorted set, by member, by rank or by place.
//!
//! A member's *place* is its sort key: its encoded score, then its bytes. Its *rank* is its
//! position in that order, counted from 0. A range of scores is a range of places, which
//! can in turn be converted to a range of ranks.

use std::ops::{Bound, Range, RangeBounds};

use fmt_hashmap::ScanCursor;
use kist_pager::SpaceId;
use ziplist::ZiplistRef;

use super::score::Score;
use crate::model::error::{Error, Result};
use crate::model::lent::{Lent, Scored};
use crate::model::range::{End, Span, SpanBuf, clamp, indices};
use crate::store::hashed::{FromEntry, HashedEntry};
use crate::store::small::check_distinct;
use crate::store::tree::{FromTreeEntry, TreeEntry, TreeWalk};
use crate::store::view::{Contents, View};
use crate::store::walk::Run;
use crate::store::{hashed, small};

type Member<'a> = <Scored as Lent>::At<'a>;

impl FromEntry for Scored {
    fn from_entry<'a>(entry: &HashedEntry<'a>) -> Result<Self::At<'a>> {
        Ok((entry.key()?, Score::parse(&entry.value()?)?.get()))
    }
}

impl FromTreeEntry for Scored {
    #[inline]
    fn from_tree_entry<'a>(entry: &TreeEntry<'a>) -> Result<Self::At<'a>> {
        Score::split(entry.key()?).map(|(score, member)| (member, score.get()))
    }
}

pub(crate) enum SortedSetRef<'a> {
    Small(ZiplistRef<'a>),
    Large { view: View<'a>, scores: SpaceId, places: SpaceId },
}

impl<'a> SortedSetRef<'a> {
    #[inline]
    pub(crate) fn open(Contents { view, body }: Contents<'a>) -> Result<Self> {
        match body.spaces()? {
            Some([scores, places]) => Ok(Self::Large { view, scores, places }),
            None => small::open(body, 2).map(Self::Small),
        }
    }

    pub(crate) fn len(&self) -> Result<u64> {
        match *self {
            Self::Small(list) => Ok(list.len() as u64 / 2),
            Self::Large { view, places, .. } => Ok(view.tree(places)?.len()),
        }
    }

    pub(crate) fn score(&self, member: &[u8]) -> Result<Option<Score>> {
        match *self {
            Self::Small(list) => small::value_of(list, member).map(Score::from_entry).transpose(),
            Self::Large { view, scores, .. } => {
                view.hashed(scores)?.get(member)?.as_deref().map(Score::parse).transpose()
            }
        }
    }

    /// The ranks of the members whose places are in `span`. Even an empty result starts at the
    /// number of members before `span`.
    pub(crate) fn ranks(&self, span: Span<'_>) -> Result<Range<u64>> {
        match *self {
            Self::Small(list) => small_ranks(list, span),
            Self::Large { view, places, .. } => Ok(view.tree(places)?.ranks(span)?),
        }
    }

    pub(crate) fn by_rank(&self, ranks: Range<u64>) -> Result<Run<'a, TreeWalk<Scored>>> {
        match *self {
            Self::Small(list) => Ok(Run::Few(small_members(list, ranks)?.into())),
            Self::Large { view, places, .. } => {
                Ok(TreeWalk::over(places, view.tree(places)?.cursor_by_rank(ranks)))
            }
        }
    }

    pub(crate) fn by_place(&self, span: Span<'_>) -> Result<Run<'a, TreeWalk<Scored>>> {
        match *self {
            Self::Small(_) => self.by_rank(self.ranks(span)?),
            Self::Large { view, places, .. } => {
                Ok(TreeWalk::over(places, view.tree(places)?.cursor(span)?))
            }
        }
    }

    pub(crate) fn nth(&self, rank: u64) -> Result<Option<Member<'a>>> {
        match *self {
            Self::Small(list) => Ok(small_members(list, rank..rank.saturating_add(1))?.pop()),
            Self::Large { view, places, .. } => {
                view.tree(places)?.nth(rank)?.as_ref().map(Scored::from_tree_entry).transpose()
            }
        }
    }

    pub(crate) fn at_end(&self, end: End) -> Result<Option<Member<'a>>> {
        end.take(&mut (0..self.len()?)).map_or(Ok(None), |rank| self.nth(rank))
    }

    /// The ranks of the members that lie in `members`. Like Redis's `ZRANGEBYLEX`, it assumes that
    /// the order by score is also the order by member.
    pub(crate) fn ranks_of_members(&self, members: Span<'_>) -> Result<Range<u64>> {
        let (Some((_, lowest)), Some((_, highest))) = (self.nth(0)?, self.at_end(End::Back)?)
        else {
            return Ok(0..0);
        };
        if lowest >= highest {
            // With only one score, the bounds have places, which the tree finds in one descent each.
            let score = Score::new(lowest)?;
            let place = |member| score.place(member).into();
            return self.ranks(SpanBuf(members.0.map(place), members.1.map(place)).span());
        }
        let (from, to) = ((members.0, Bound::Unbounded), (Bound::Unbounded, members.1));
        let len = self.len()?;
        let start =
            self.first_rank(0..len, |member| RangeBounds::<[u8]>::contains(&from, member))?;
        let end =
            self.first_rank(start..len, |member| !RangeBounds::<[u8]>::contains(&to, member))?;
        Ok(start..end)
    }

    /// Finds by binary search the first of `ranks` whose member `is_past` some bound, or their end.
    fn first_rank(&self, mut ranks: Range<u64>, is_past: impl Fn(&[u8]) -> bool) -> Result<u64> {
        while !ranks.is_empty() {
            let middle = ranks.start.midpoint(ranks.end);
            let (member, _) = self.nth(middle)?.ok_or_else(|| Error::corrupt("every rank"))?;
            ranks = if is_past(&member) { ranks.start..middle } else { middle + 1..ranks.end };
        }
        Ok(ranks.start)
    }

    /// The range of places from the first member at `ranks` to the last, or `None` if no member has
    /// such a rank.
    pub(crate) fn places_at(&self, ranks: Range<u64>) -> Result<Option<SpanBuf>> {
        let mut ranks = clamp(ranks, self.len()?);
        let Some(first) = ranks.next() else { return Ok(None) };
        let bound = |rank| {
            let (member, score) = self.nth(rank)?.ok_or_else(|| Error::corrupt("every rank"))?;
            Score::new(score).map(|score| Bound::Included(score.place(&member).into()))
        };
        Ok(Some(SpanBuf(bound(first)?, bound(ranks.next_back().unwrap_or(first))?)))
    }

    pub(crate) fn scan(
        &self,
        from: ScanCursor,
        count: usize,
    ) -> Result<(Vec<Member<'a>>, ScanCursor)> {
        match *self {
            Self::Small(list) => Ok((small_members(list, 0..u64::MAX)?, ScanCursor::START)),
            Self::Large { view, scores, .. } => {
                hashed::scan::<Scored>(&view.hashed(scores)?, from, count)
            }
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let sound = match *self {
            Self::Small(list) => {
                check_distinct(small::pairs(list).map(|(member, _)| member))?;
                let members = small_members(list, 0..u64::MAX)?;
                members.is_sorted_by(|one, next| (one.1, &one.0) < (next.1, &next.0))
            }
            Self::Large { view, scores, places } => {
                let (scores, places) = (view.hashed(scores)?, view.tree(places)?);
                scores.check()?;
                places.check()?;
                let mut agree = scores.len() == places.len();
                for entry in &places {
                    let (score, member) = Score::split(entry?.key()?)?;
                    agree &= scores.get(&member)?.is_some_and(|stored| *stored == score.bytes());
                }
                agree
            }
        };
        if sound { Ok(()) } else { Err(Error::corrupt("each member once, in order of its score")) }
    }
}

fn small_members(list: ZiplistRef<'_>, ranks: Range<u64>) -> Result<Vec<Member<'_>>> {
    let ranks = indices(ranks, list.len() / 2);
    small::pairs(list)
        .skip(ranks.start)
        .take(ranks.len())
        .map(|(member, score)| Ok((small::bytes(member), Score::from_entry(score)?.get())))
        .collect()
}

pub(super) fn small_ranks(list: ZiplistRef<'_>, span: Span<'_>) -> Result<Range<u64>> {
    small::ranks(list, span, |(member, score), place| {
        let (bound_score, bound_member) = place.split_at(8);
        let by_score = Score::from_entry(score)?.bytes()[..].cmp(bound_score);
        Ok(by_score.then_with(|| member.to_bytes()[..].cmp(bound_member)))
    })
}
