//! Running a query: fetching, filtering and sorting its rows.
//!
//! A sort uses bounded memory and no temporary file. It produces its output in batches, called
//! *shares*. For each share it reads all matching rows again, and keeps as many of the first sort
//! keys after the previous share as fit in [`SORT_BYTES`].

use std::collections::BinaryHeap;
use std::sync::Arc;

use kist_pager::SpaceId;

use super::plan::WalkPlan;
use super::row::{Row, RowOf};
use crate::api::collections::iter::iterator;
use crate::model::error::Result;
use crate::model::range::End;
use crate::model::table::cell::Cell;
use crate::store::kinds::table::key::OrderKey;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::read::{RowId, TableRef, stored_row};
use crate::store::kinds::table::reader::Reader;
use crate::store::kinds::table::row::decode_row;
use crate::store::view::View;
use crate::store::walk::Walk;

/// The memory limit for the sort keys of one share.
const SORT_BYTES: usize = if cfg!(test) { 1 << 10 } else { 64 << 20 };

iterator! {
    /// An iterator over the rows that match a [`Query`](super::Query).
    RowIter<'a>, Box<QueryWalk>, Row<'a>, Ok
}

pub(crate) struct QueryWalk {
    layout: Arc<Layout>,
    rows: SpaceId,
    plan: WalkPlan,
    reader: Reader,
    sorted: Sorted,
}

/// The share of a sort that is currently being returned.
#[derive(Default)]
struct Sorted {
    /// The ids of the remaining rows, in reverse order, so that `pop` gives the next one.
    rows: Vec<RowId>,
    /// The sort key of this share's last row, if another share may follow.
    last: Option<SortKey>,
    started: bool,
}

/// A row's position in the sort order. One sort uses only `Rising` keys or only `Falling` keys.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum SortKey {
    Rising(Option<Box<[u8]>>, RowId),
    Falling(std::cmp::Reverse<(Option<Box<[u8]>>, RowId)>),
}

impl SortKey {
    /// Returns an estimate of the memory that this key takes, and the id of its row.
    fn parts(&self) -> (usize, RowId) {
        let (Self::Rising(key, id) | Self::Falling(std::cmp::Reverse((key, id)))) = self;
        (2 * size_of::<Self>() + key.as_ref().map_or(0, |key| key.len()), *id)
    }
}

impl QueryWalk {
    pub(super) fn new(table: &TableRef<'_>, plan: WalkPlan) -> Result<Self> {
        let reader = Reader::new(table, &plan.source, plan.from)?;
        let (layout, rows) = (Arc::clone(&table.layout), table.spaces.rows);
        Ok(Self { layout, rows, plan, reader, sorted: Sorted::default() })
    }

    /// Counts the matching rows. If the plan has no filters to check, the rows are not read.
    pub(super) fn count(mut self, view: View<'_>) -> Result<u64> {
        if self.plan.filters.is_empty() {
            return self.reader.skip(view, self.plan.limit);
        }
        let (mut count, mut cells) = (0, Vec::new());
        while count < self.plan.limit && self.next_match(view, &mut cells)?.is_some() {
            count += 1;
        }
        Ok(count)
    }

    #[inline]
    fn next_match<'a>(
        &mut self,
        view: View<'a>,
        cells: &mut Vec<Cell<'a>>,
    ) -> Result<Option<RowId>> {
        while let Some((id, bytes)) = self.reader.next_row(view, self.rows)? {
            decode_row(&self.layout, bytes, cells)?;
            if self.plan.filters.iter().all(|filter| filter.accepts(cells)) {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    /// Computes the next share. It reads every matching row, and keeps the first ones that sort
    /// after the previous share, as many as the memory and the query's limit allow.
    fn sort_share(&mut self, view: View<'_>, column: usize) -> Result<()> {
        let (again, after) = (self.reader.clone(), self.sorted.last.take());
        let (mut kept, mut bytes, mut cells) = (BinaryHeap::new(), 0, Vec::new());
        // The first row that was deferred to a later share. Every row that sorts after it must be
        // deferred too.
        let mut left: Option<SortKey> = None;
        while let Some(id) = self.next_match(view, &mut cells)? {
            let key = OrderKey::of(&cells[column]).map(|key| Box::from(&*key));
            let sort_key = match self.plan.from {
                End::Front => SortKey::Rising(key, id),
                End::Back => SortKey::Falling(std::cmp::Reverse((key, id))),
            };
            if after.as_ref().is_some_and(|after| sort_key <= *after)
                || left.as_ref().is_some_and(|left| sort_key > *left)
            {
                continue;
            }
            bytes += sort_key.parts().0;
            kept.push(sort_key);
            while kept.len() > 1 && (bytes > SORT_BYTES || kept.len() as u64 > self.plan.limit) {
                left = kept.pop().inspect(|sort_key| bytes -= sort_key.parts().0);
            }
        }
        let last = left.and_then(|_| kept.peek().cloned());
        let rows = kept.into_sorted_vec().iter().rev().map(|sort_key| sort_key.parts().1).collect();
        (self.reader, self.sorted) = (again, Sorted { rows, last, started: true });
        Ok(())
    }
}

impl Walk for Box<QueryWalk> {
    type Item = RowOf;

    fn step<'a>(&mut self, view: View<'a>, _: End) -> Result<Option<Row<'a>>> {
        if self.plan.limit == 0 {
            return Ok(None);
        }
        let mut cells = Vec::new();
        let id = if let Some(column) = self.plan.sort {
            if self.sorted.rows.is_empty() && (!self.sorted.started || self.sorted.last.is_some()) {
                self.sort_share(view, column)?;
            }
            let next = self.sorted.rows.pop();
            next.map(|id| decode_row(&self.layout, stored_row(view, self.rows, id)?, &mut cells))
                .transpose()?;
            next
        } else {
            self.next_match(view, &mut cells)?
        };
        self.plan.limit -= 1;
        Ok(id.map(|id| Row { layout: self.layout.clone(), id, cells }))
    }
}

#[cfg(test)]
mod tests {
    use crate::api::database::Database;
    use crate::api::table::handle::Table;
    use crate::api::table::query::Query;
    use crate::model::table::cell::ColumnType;
    use crate::model::table::schema::{Column, Schema};

    #[test]
    fn a_sort_of_many_shares_yields_each_row_once_and_in_order() {
        let folder = tempfile::tempdir().unwrap();
        let db = Database::open(folder.path().join("db")).unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        let mut words: Vec<_> = (0..300)
            .map(|n| {
                (n % 9 > 0)
                    .then(|| random.alphabetic().to_string().repeat(random.usize(..40).pow(2)))
            })
            .collect();
        let tx = db.begin().unwrap();
        let schema = Schema::new([Column::new("word", ColumnType::Text).nullable()]);
        let table = tx.create_table(Table::new("words"), &schema).unwrap();
        for word in &words {
            table.insert(&(word,)).unwrap();
        }
        let found = |query| -> Vec<Option<String>> {
            table.query(&query).unwrap().map(|row| row.unwrap().to::<(_,)>().unwrap().0).collect()
        };

        words.sort();
        assert_eq!(found(Query::new().order_by("word")), words);
        words.reverse();
        assert_eq!(found(Query::new().order_by_descending("word").limit(200)), words[..200]);
    }
}
