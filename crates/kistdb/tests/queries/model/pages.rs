//! Walking the result of a query by cursor, while the table changes between pages.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::cells::{Cells, compare_by};
use super::facade::table::PageCursor;
use super::facade::{Source, TableHandle};
use super::question::Question;
use super::table::{ColumnId, Model, ModelRow};

pub(super) struct Walk {
    /// Its limit is the size of a page.
    question: Question,
    key: Vec<ColumnId>,
    cursor: String,
    /// The sort values of each row that has matched with those values at every page so far, by the
    /// row's identity.
    steady: BTreeMap<u64, Cells>,
    seen: BTreeSet<u64>,
    /// The sort values of the last row that was returned.
    last: Option<Cells>,
    /// The key of that row.
    last_key: Cells,
}

impl Walk {
    pub(super) fn new(random: &mut Rng, model: &Model) -> Self {
        let mut question = Question::new(random, model);
        let rows = question.matching(model);
        question.limit = Some(1 + random.u64(..3) + random.u64(..=rows.len() as u64 / 5));
        let (key, (cursor, steady, seen, last, last_key)) = (model.key.clone(), Default::default());
        let mut walk = Self { question, key, cursor, steady, seen, last, last_key };
        walk.steady = walk.matching(model);
        walk
    }

    /// Whether the cursor must still be valid. Converting a column of the key gives every row
    /// another key.
    pub(super) fn applies_to(&self, model: &Model) -> bool {
        self.question.applies_to(model) && self.key == model.key
    }

    fn sort_values(&self, model: &Model, row: &ModelRow) -> Cells {
        self.question.order.iter().map(|&(id, _)| row.cells[model.position(id)].clone()).collect()
    }

    fn matching(&self, model: &Model) -> BTreeMap<u64, Cells> {
        let rows = self.question.matching(model).into_iter();
        rows.map(|row| (row.identity, self.sort_values(model, row))).collect()
    }

    /// Reads and checks the next page, and returns whether more follow.
    pub(super) fn step(&mut self, model: &Model, table: &TableHandle<impl Source>) -> bool {
        let mut unread = self.matching(model);
        self.steady.retain(|identity, values| unread.get(identity) == Some(values));
        let query = self.question.query(model);
        let about =
            || format!("{query:?}\n{}\n{:?}", table.explain(&query).unwrap(), model.schema());
        let by: Vec<_> = self.question.order.iter().map(|&(_, flag)| flag).enumerate().collect();
        let is_before = |one: &Cells, other: &Cells| compare_by(&by, one, other).is_lt();

        let cursor: PageCursor = self.cursor.parse().unwrap();
        let (page, start) = (table.page(&query, &cursor).unwrap(), self.last.clone());
        // Sort columns after the whole key have no say, so a change to them cannot bring the row at
        // the cursor back.
        let at_cursor = model.rows.iter().find(|row| model.key_of(row) == self.last_key);
        let at_cursor = at_cursor.map(|row| row.identity);
        for row in &page.rows {
            let stored = &model.rows[model.locate(row)];
            let identity = stored.identity;
            let values = unread.remove(&identity);
            let values = values.unwrap_or_else(|| panic!("{row:?} is not wanted\n{}", about()));
            let is_repeated = !self.seen.insert(identity) && self.steady.contains_key(&identity);
            assert!(!is_repeated, "{row:?} is repeated\n{}", about());
            let is_late = self.last.as_ref().is_some_and(|last| is_before(&values, last));
            assert!(!is_late, "{row:?} is out of order\n{}", about());
            (self.last, self.last_key) = (Some(values), model.key_of(stored));
        }
        unread.retain(|&identity, _| Some(identity) != at_cursor);
        // A row that arrived during the walk is owed too, unless it ties with an end of the page.
        let is_skipped = |values: &&Cells| {
            start.as_ref().is_none_or(|start| is_before(start, values))
                && (!page.has_more || is_before(values, self.last.as_ref().unwrap()))
        };
        assert_eq!(unread.values().find(is_skipped), None, "a row is skipped\n{}", about());

        let (len, size) = (page.rows.len() as u64, self.question.limit.unwrap());
        assert!(len == size || (len < size && !page.has_more), "{len} rows\n{}", about());
        assert!(len > 0 || page.cursor == cursor);
        let next = table.page(&query.clone().limit(1), &page.cursor).unwrap();
        assert_eq!(page.has_more, !next.rows.is_empty(), "{}", about());
        let is_complete = || self.steady.keys().all(|identity| self.seen.contains(identity));
        assert!(page.has_more || is_complete(), "a row was never returned\n{}", about());
        self.cursor = page.cursor.to_string();
        page.has_more
    }
}
