//! Running a plan: fetching, filtering, merging and sorting its rows.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::slice;

use super::plan::WalkPlan;
use super::plan::run::{Run, RunsReader};
use super::share::{Share, Shares, Window};
use crate::model::error::Result;
use crate::model::range::KeyBuf;
use crate::store::kinds::table::read::{Opened, RowId, TableRef, stored_row};
use crate::store::kinds::table::row::{RowKeys, decode_keys, invalid_cell};
use crate::store::view::View;

/// A row that is not decoded yet, with its id.
pub(super) type StoredRow<'a> = (RowId, Cow<'a, [u8]>);

/// The rows that match a plan.
#[derive(Clone)]
pub(super) struct Matches {
    pub(super) table: Opened,
    pub(super) plan: WalkPlan,
    /// How many of a row's leading columns are decoded to check it.
    columns: usize,
    /// How many rows of a run are worth loading ahead.
    batch: u64,
}

impl Matches {
    /// The closures that see a row's keys get at least its first `columns` columns.
    pub(super) fn new(table: &TableRef<'_>, plan: WalkPlan, columns: usize) -> Self {
        let columns = columns.max(plan.columns()).max(plan.order.columns());
        Self { table: table.to_opened(), plan, columns, batch: u64::MAX }
    }

    /// Reads on until `is_wanted` holds for a matching row, and returns that row.
    #[inline]
    fn find<'a>(
        &self,
        view: View<'a>,
        runs: &[Run],
        reader: &mut RunsReader,
        mut is_wanted: impl FnMut(RowId, &RowKeys<'_>) -> Result<bool>,
    ) -> Result<Option<StoredRow<'a>>> {
        while let Some((id, row)) = reader.next_row(&self.table, view, runs, self.batch)? {
            let mut keys = RowKeys::new();
            decode_keys(&self.table.layout, &row, self.columns, &mut keys)?;
            if self.plan.accepts(reader.current(runs), &keys) && is_wanted(id, &keys)? {
                drop(keys);
                return Ok(Some((id, row)));
            }
        }
        Ok(None)
    }

    /// The next matching row whose sort key is above `after`. That key is left in `key`.
    fn find_after<'a>(
        &self,
        view: View<'a>,
        runs: &[Run],
        reader: &mut RunsReader,
        (after, key): (Option<&[u8]>, &mut Vec<u8>),
    ) -> Result<Option<StoredRow<'a>>> {
        self.find(view, runs, reader, |id, keys| {
            self.plan.order.write_key(&self.table.layout, (id, keys), 0, key);
            Ok(after.is_none_or(|after| key[..] > *after))
        })
    }

    /// Counts them, up to `most`. If the plan has no conditions to check, the rows are not read.
    pub(super) fn count(&self, view: View<'_>, most: u64) -> Result<u64> {
        let (mut reader, mut count) = (RunsReader::new(), 0);
        if self.plan.accepts_all() || most == 0 {
            return reader.skip(&self.table.within(view), &self.plan.runs, most);
        }
        self.find(view, &self.plan.runs, &mut reader, |_, _| {
            count += 1;
            Ok(count == most)
        })?;
        Ok(count)
    }

    /// Gives `visit` each matching row whose sort key is in `window`, with that key. A run that
    /// gives part of the order is read only around the window.
    #[inline]
    pub(super) fn visit_window(
        &self,
        view: View<'_>,
        window: &mut Window,
        mut visit: impl FnMut(&[u8], RowId, &RowKeys<'_>, &mut Window) -> Result<()>,
    ) -> Result<()> {
        let (layout, order, mut key) = (&*self.table.layout, &self.plan.order, Vec::new());
        let start = window
            .after
            .as_ref()
            .map(|after| order.parse_key(layout, after).ok_or_else(invalid_cell));
        let start = start.transpose()?;
        for run in &self.plan.runs {
            let mut run = Cow::Borrowed(run);
            if let Some(start) = start.as_ref().filter(|_| run.steps > 0) {
                run.to_mut().seek(layout, start);
            }
            self.find(view, slice::from_ref(&run), &mut RunsReader::new(), |id, keys| {
                let leading = order.write_key(layout, (id, keys), run.steps, &mut key);
                if window.contains(&key) {
                    return visit(&key, id, keys, window).map(|()| false);
                }
                Ok(window.ends_before(&key[..leading]))
            })?;
        }
        Ok(())
    }
}

/// The matching rows of a query, in its order and up to its limit.
pub(super) struct QueryWalk {
    pub(super) matches: Matches,
    limit: u64,
    method: Method,
}

#[expect(clippy::large_enum_variant, reason = "the large one is the usual one, in a boxed walk")]
enum Method {
    /// The runs are read one after another, since there is only one or no order is wanted. Rows are
    /// skipped until one is above the sort key.
    Chain(RunsReader, Option<KeyBuf>),
    Merge(Merge),
    Sort(Shares<RowId>),
}

/// A merge of runs that are each in order.
struct Merge {
    readers: Vec<RunsReader>,
    /// The sort key and the id of each run's next row, with the run's position.
    heads: BinaryHeap<Reverse<(KeyBuf, RowId, usize)>>,
    /// The runs whose next row has yet to be put in `heads`.
    unread: Vec<usize>,
    after: Option<KeyBuf>,
}

impl QueryWalk {
    /// Walks the rows whose sort key is above `after`. If that is given, the order must be total.
    pub(super) fn new(
        table: &TableRef<'_>,
        mut plan: WalkPlan,
        after: Option<KeyBuf>,
        limit: u64,
    ) -> Self {
        let runs = plan.runs.len();
        let method = if !plan.is_sorted() {
            // A share cannot end among equal keys. An order that has a cursor has none.
            plan.order.by_id |= after.is_none();
            Method::Sort(Shares::new(after))
        } else if runs > 1 && plan.order.steps() > 0 {
            let (readers, heads) = (vec![RunsReader::new(); runs], BinaryHeap::new());
            Method::Merge(Merge { readers, heads, unread: (0..runs).collect(), after })
        } else {
            Method::Chain(RunsReader::new(), after)
        };
        // A merge may need only the first row of most runs.
        let batch = if let Method::Merge(_) = method { limit / runs as u64 } else { u64::MAX };
        Self { matches: Matches { batch, ..Matches::new(table, plan, 0) }, limit, method }
    }

    #[inline]
    pub(super) fn next<'a>(&mut self, view: View<'a>) -> Result<Option<StoredRow<'a>>> {
        let Self { matches, limit, method } = self;
        let wanted = *limit;
        let Some(left) = wanted.checked_sub(1) else { return Ok(None) };
        *limit = left;
        let runs = &matches.plan.runs;
        let id = match method {
            Method::Chain(reader, None) if matches.plan.accepts_all() => {
                return reader.next_row(&matches.table, view, runs, wanted);
            }
            Method::Chain(reader, None) => {
                return matches.find(view, runs, reader, |_, _| Ok(true));
            }
            Method::Chain(reader, after) => {
                return matches.find_after(
                    view,
                    runs,
                    reader,
                    (after.take().as_deref(), &mut Vec::new()),
                );
            }
            Method::Merge(merge) => merge.next(matches, view)?,
            Method::Sort(shares) => shares
                .next(|window| collect_share(matches, view, window, wanted))?
                .map(|(_, id)| id),
        };
        id.map(|id| Ok((id, stored_row(view, matches.table.spaces.rows, id)?))).transpose()
    }
}

fn collect_share(
    matches: &Matches,
    view: View<'_>,
    window: &mut Window,
    limit: u64,
) -> Result<Vec<(KeyBuf, RowId)>> {
    let mut share = Share::new(limit);
    matches.visit_window(view, window, |key, id, _, window| {
        share.add(key, id, window);
        Ok(())
    })?;
    Ok(share.items)
}

impl Merge {
    fn next(&mut self, matches: &Matches, view: View<'_>) -> Result<Option<RowId>> {
        let mut key = Vec::new();
        while let Some(at) = self.unread.pop() {
            let (run, reader) = (&matches.plan.runs[at..=at], &mut self.readers[at]);
            if let Some((id, _)) =
                matches.find_after(view, run, reader, (self.after.as_deref(), &mut key))?
            {
                self.heads.push(Reverse((KeyBuf::from_slice(&key), id, at)));
            }
        }
        let Some(Reverse((_, id, at))) = self.heads.pop() else { return Ok(None) };
        self.unread.push(at);
        Ok(Some(id))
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
