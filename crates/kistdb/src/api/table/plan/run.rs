//! A *run*, which is some ranges of one path that are walked one after another.

use std::borrow::Cow;
use std::ops::Bound::{Excluded, Included, Unbounded};

use smallvec::SmallVec;

use crate::api::table::order::Position;
use crate::model::error::Result;
use crate::model::range::{End, KeyBuf, SpanBuf};
use crate::store::kinds::table::key::OrderKey;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::path::{Path, RowRange, Values};
use crate::store::kinds::table::read::{Opened, RowId, TableRef};
use crate::store::kinds::table::reader::Reader;
use crate::store::view::View;

#[derive(Clone, Debug)]
pub(crate) struct Run {
    pub(crate) path: Path,
    /// Ascending and disjoint, whichever end they are walked from.
    pub(crate) ranges: SmallVec<[RowRange; 1]>,
    pub(crate) from: End,
    /// How many steps of the plan's order its rows come in.
    pub(crate) steps: usize,
    /// In a union, the alternative that it finds the rows of.
    pub(crate) alternative: Option<usize>,
    /// A position in the order is found at the key that is `prefix` followed by `parts`. Each part
    /// comes with its column.
    pub(super) prefix: KeyBuf,
    pub(super) parts: Vec<(usize, SeekPart)>,
    /// Whether that is a whole key, within which the position's row id is then found.
    pub(super) by_id: bool,
}

#[derive(Clone, Debug)]
pub(super) enum SeekPart {
    /// The position's value for this term of the order.
    Term(usize),
    /// The only value that the conditions allow.
    Fixed(Option<KeyBuf>),
}

impl Run {
    #[inline]
    pub(crate) fn new(path: Path, from: End) -> Self {
        let (ranges, steps, alternative, prefix, parts, by_id) = Default::default();
        Self { path, ranges, from, steps, alternative, prefix, parts, by_id }
    }

    /// Cuts off the rows that its steps show to be before `position`, and with `by_id` also the row
    /// at it.
    pub(crate) fn seek(&mut self, layout: &Layout, position: &Position) {
        let id = position.id.filter(|_| self.by_id);
        if self.parts.is_empty() {
            // With `by_id`, all its rows have the same key.
            return self.ranges.iter_mut().for_each(|range| range.after = id);
        }
        let (target, is_front) = (self.keys_at(layout, position), self.from == End::Front);
        let ahead = target.clone().map(|SpanBuf(start, end)| match (is_front, id, &start) {
            (true, Some(_), Included(key)) => SpanBuf(Excluded(key.clone()), Unbounded),
            (false, Some(_), Included(key)) => SpanBuf(Unbounded, Excluded(key.clone())),
            (true, ..) => SpanBuf(start, Unbounded),
            (false, ..) => SpanBuf(Unbounded, end),
        });
        for range in std::mem::take(&mut self.ranges) {
            let (at, beyond) = match (range.values, &target, &ahead) {
                (Values::Span(span), Some(target), Some(ahead)) => {
                    let has_target =
                        id.is_some() && target.point().is_some_and(|key| span.contains(key));
                    let beyond =
                        Some(span.intersection(ahead.clone())).filter(|span| !span.is_backward());
                    (has_target.then(|| Values::Span(target.clone())), beyond.map(Values::Span))
                }
                (Values::Null, None, _) => (Some(Values::Null), None),
                // Null comes before every other value.
                (Values::Null, ..) => (None, (!is_front).then_some(Values::Null)),
                (values, ..) => (None, is_front.then_some(values)),
            };
            let (at, beyond) =
                (at.map(|values| RowRange { values, after: id }), beyond.map(RowRange::from));
            self.ranges
                .extend(if is_front { [at, beyond] } else { [beyond, at] }.into_iter().flatten());
        }
    }

    /// The keys of the rows that equal `position` in the run's terms, or `None` for the null rows.
    fn keys_at(&self, layout: &Layout, position: &Position) -> Option<SpanBuf> {
        let (mut key, is_bare) = (self.prefix.to_vec(), self.path.is_bare(layout));
        for (column, part) in &self.parts {
            let value = match part {
                SeekPart::Term(term) => OrderKey::of(&position.cells[*term]),
                SeekPart::Fixed(value) => value.as_deref().map(OrderKey::String),
            };
            if is_bare && value.is_none() {
                return None;
            }
            self.path.push(layout, *column, value.as_deref(), &mut key);
        }
        Some(if is_bare || self.by_id { SpanBuf::only(&key) } else { SpanBuf::starting_with(&key) })
    }
}

/// A cursor over the rows of some runs, one run after another. It is given them again at each step.
#[derive(Clone)]
pub(crate) struct RunsReader {
    /// The run that is being read.
    run: usize,
    /// How many of its ranges have been opened.
    opened: usize,
    reader: Reader,
}

impl RunsReader {
    pub(crate) fn new() -> Self {
        Self { run: 0, opened: 0, reader: Reader::empty() }
    }

    /// Opens the next range, and returns whether there was one.
    fn advance(&mut self, table: &TableRef<'_>, runs: &[Run]) -> Result<bool> {
        while let Some(run) = runs.get(self.run) {
            if let Some(left) = run.ranges.len().checked_sub(self.opened + 1) {
                let range = &run.ranges[if run.from == End::Front { self.opened } else { left }];
                self.reader = Reader::new(table, run.path, range, run.from)?;
                self.opened += 1;
                return Ok(true);
            }
            (self.run, self.opened) = (self.run + 1, 0);
        }
        Ok(false)
    }

    /// Returns the next row and its id. `wanted` is how many more the caller is likely to take.
    #[inline]
    pub(crate) fn next_row<'a>(
        &mut self,
        table: &Opened,
        view: View<'a>,
        runs: &[Run],
        wanted: u64,
    ) -> Result<Option<(RowId, Cow<'a, [u8]>)>> {
        loop {
            if let Some(row) = self.reader.next_row(view, table.spaces.rows, wanted)? {
                return Ok(Some(row));
            }
            if !self.advance(&table.within(view), runs)? {
                return Ok(None);
            }
        }
    }

    /// The one of `runs` that the last row came from.
    #[inline]
    pub(crate) fn current<'r>(&self, runs: &'r [Run]) -> &'r Run {
        &runs[self.run]
    }

    /// Skips up to `most` rows without reading them, and returns how many it skipped.
    pub(crate) fn skip(&mut self, table: &TableRef<'_>, runs: &[Run], most: u64) -> Result<u64> {
        let mut count = self.reader.skip(table.view, most)?;
        while count < most && self.advance(table, runs)? {
            count += self.reader.skip(table.view, most - count)?;
        }
        Ok(count)
    }
}
