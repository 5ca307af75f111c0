//! A query for one value of the primary key or of an index. It mostly finds one row at most, and is
//! then so cheap that building filters and a reader for it would take as long as answering it.

use smallvec::{SmallVec, smallvec};

use super::WalkPlan;
use super::run::Run;
use crate::api::table::query::{Comparison, Query};
use crate::model::error::Result;
use crate::model::range::{End, SpanBuf};
use crate::model::table::cell::Cell;
use crate::store::kinds::table::key::OrderKey;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::path::{Path, Values};
use crate::store::kinds::table::read::{Found, TableRef};

pub(crate) struct Lookup<'q> {
    path: Path,
    /// The key to find, as a cell that has it as its order key. It is never null.
    key: Cell<'q>,
}

impl<'q> Lookup<'q> {
    /// Returns `None` for any other query, and for one that is invalid.
    #[inline]
    pub(crate) fn new(layout: &Layout, query: &'q Query<'_>) -> Option<Self> {
        let Query { conditions, lists, choices, order, limit } = query;
        if !lists.is_empty() || !choices.is_empty() || !order.is_empty() || *limit == Some(0) {
            return None;
        }
        // One column is by far the most common case, and needs no list of them.
        if let [(name, Comparison::Equal, value)] = &conditions[..] {
            let column = layout.schema.position(name).ok()?;
            if layout.key[..] != [column] {
                let index = layout.indexes.iter().position(|spec| spec.columns[..] == [column])?;
                let key = value.convert(layout.column_type(column))?;
                return Some(Self { path: Path::Index(index), key });
            }
        }
        let mut given = SmallVec::<[usize; 4]>::new();
        for (name, comparison, _) in conditions {
            (*comparison == Comparison::Equal).then_some(())?;
            given.push(layout.schema.position(name).ok()?);
        }
        let is_given = |columns: &[usize]| {
            columns.len() == given.len() && columns.iter().all(|column| given.contains(column))
        };
        let path = if !given.is_empty() && is_given(&layout.key) {
            Path::Key
        } else {
            Path::Index(layout.indexes.iter().position(|spec| is_given(&spec.columns))?)
        };
        let value = |column: usize| {
            let at = given.iter().position(|&known| known == column)?;
            conditions[at].2.convert(layout.column_type(column))
        };
        let mut key = Vec::with_capacity(32);
        for &column in path.columns(layout) {
            path.push(layout, column, OrderKey::of(&value(column)?).as_deref(), &mut key);
        }
        Some(Self { path, key: key.into() })
    }

    #[inline]
    pub(crate) fn find<'a>(&self, table: &TableRef<'a>) -> Result<Found<'a>> {
        let Some(key) = OrderKey::of(&self.key) else { return Ok(Found::One(None)) };
        match self.path {
            Path::Index(index) => table.find_in_index(index, &key),
            Path::Key | Path::Rows => table.find(&key).map(Found::One),
        }
    }

    /// The same search as a walk, for when there are several rows, or to explain or record it.
    pub(in crate::api::table) fn to_walk(&self) -> WalkPlan {
        let key = SpanBuf::only(OrderKey::of(&self.key).as_deref().unwrap_or(&[]));
        let mut run = Run::new(self.path, End::Front);
        run.ranges = smallvec![Values::Span(key).into()];
        let (predicate, alternatives, order) = Default::default();
        WalkPlan { runs: vec![run], predicate, alternatives, overlaps: false, order }
    }
}
