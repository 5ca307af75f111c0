//! Grouping rows in bounded memory.
//!
//! Groups are collected in a hash table, by the sort key of their values. If there are too many, they
//! are produced in [shares](crate::api::table::share). The first share is read by the plan that is
//! best without an order, which is usually a scan. For the later ones an index that is sorted like
//! the groups is worth its slower reads, because each share then reads only its own rows.

use std::sync::Arc;

use foldhash::HashMap;

use super::Aggregate;
use super::total::{Measure, Total};
use crate::api::table::filter::Predicate;
use crate::api::table::order::{Order, Term};
use crate::api::table::plan::WalkPlan;
use crate::api::table::query::Query;
use crate::api::table::row::Row;
use crate::api::table::share::{Budget, Payload, Share, Shares, Window};
use crate::api::table::walk::Matches;
use crate::model::error::{Error, Result};
use crate::model::range::{End, KeyBuf};
use crate::model::table::cell::Cell;
use crate::model::table::schema::Column;
use crate::store::kinds::table::key::OrderKey;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::read::TableRef;
use crate::store::kinds::table::row::invalid_cell;
use crate::store::view::View;

/// About what the allocator adds to each allocation.
const ALLOCATION_BYTES: usize = 16;

type Totals = Box<[Total]>;
type Cells = Vec<Cell<'static>>;

impl Payload for Totals {
    fn heap_bytes(&self) -> usize {
        // Trimming or sorting the hash table moves its entries to a vector, beside the table.
        let copy = size_of::<(KeyBuf, Self)>();
        ALLOCATION_BYTES
            + copy
            + size_of_val(&**self)
            + self.iter().map(Total::heap_bytes).sum::<usize>()
    }
}

impl Payload for Cells {
    fn heap_bytes(&self) -> usize {
        let strings = self.iter().filter_map(OrderKey::of).map(|key| key.len());
        size_of_val(&self[..]) + strings.sum::<usize>()
    }
}

/// The groups of a query, each as a row of its values and then its aggregates.
pub(crate) struct GroupWalk {
    groups: Groups,
    /// The layout of the rows that it returns.
    layout: Arc<Layout>,
    /// If the order involves an aggregate: that order, by positions in `layout`, and the sort.
    sort: Option<(Vec<Term>, Shares<Cells>)>,
    limit: u64,
}

/// The groups in the order of their values.
#[derive(Clone)]
struct Groups {
    matches: Matches,
    /// The conditions, until the plan has been made again for an order.
    unplanned: Option<Predicate>,
    /// For each group column, its term in the plan's order.
    terms: Vec<usize>,
    measures: Vec<Measure>,
    shares: Shares<Totals>,
}

impl GroupWalk {
    pub(in crate::api::table) fn new(
        table: &TableRef<'_>,
        query: &Query<'_>,
        by: &[&str],
        aggregates: &[Aggregate<'_>],
    ) -> Result<Self> {
        if by.is_empty() && aggregates.is_empty() {
            return Err(Error::invalid("there is nothing to group by, and nothing to compute"));
        }
        let source = &**table.layout;
        let by = by.iter().map(|name| source.schema.position(name)).collect::<Result<Vec<_>>>()?;
        let measures = aggregates.iter().map(|&aggregate| Measure::new(source, aggregate));
        let measures = measures.collect::<Result<Vec<_>>>()?;
        let columns = by.iter().map(|&column| source.schema.columns[column].clone());
        let columns: Vec<Column> =
            columns.chain(measures.iter().map(|it| it.output.clone())).collect();
        let layout = Arc::new(Layout::of_results(columns));

        let mut wanted = Vec::new();
        for (name, from) in &query.order {
            wanted.push(Term { column: layout.schema.position(name)?, from: *from });
        }
        // An order by group columns alone is the order in which the groups are collected.
        let needs_sort = wanted.iter().any(|term| term.column >= by.len());
        let first = wanted.iter().filter(|_| !needs_sort).map(|term| (by[term.column], term.from));
        let mut order = Order::default();
        for (column, from) in first.chain(by.iter().map(|&column| (column, End::Front))) {
            if !order.has(column) {
                order.terms.push(Term { column, from });
            }
        }
        let term_of = |&column| order.terms.iter().position(|term| term.column == column);
        let terms = by.iter().filter_map(term_of).collect();

        let predicate = Predicate::new(source, query)?;
        let (plan, unplanned) = if query.limit.is_some() && !needs_sort {
            (WalkPlan::new(table, predicate, order, None, u64::MAX)?, None)
        } else {
            let plan = WalkPlan::new(table, predicate.clone(), Order::default(), None, u64::MAX)?;
            (WalkPlan { order, ..plan }, Some(predicate))
        };
        let matches = Matches::new(table, plan, columns_of(&measures));
        let groups = Groups { matches, unplanned, terms, measures, shares: Shares::new(None) };
        let sort = needs_sort.then(|| (wanted, Shares::new(None)));
        Ok(Self { groups, layout, sort, limit: query.limit.unwrap_or(u64::MAX) })
    }

    /// The plan of the first share. Its runs hold every matching row.
    pub(in crate::api::table) fn plan(&self) -> &WalkPlan {
        &self.groups.matches.plan
    }

    pub(crate) fn next(&mut self, view: View<'_>) -> Result<Option<Row<'static>>> {
        let Self { groups, layout, sort, limit } = self;
        let wanted = *limit;
        let Some(left) = wanted.checked_sub(1) else { return Ok(None) };
        *limit = left;
        let group = match sort {
            None => groups.next(view, wanted)?,
            Some((terms, shares)) => shares.next(|window| {
                let (mut groups, mut share, mut key) =
                    (groups.clone(), Share::new(wanted), Vec::new());
                while let Some((group_key, cells)) = groups.next(view, u64::MAX)? {
                    write_key(layout, terms, &cells, &mut key);
                    key.extend_from_slice(&group_key);
                    if window.contains(&key) {
                        share.add(&key, cells, window);
                    }
                }
                Ok::<_, Error>(share.items)
            })?,
        };
        Ok(group.map(|(_, cells)| Row { layout: layout.clone(), id: None, cells }))
    }
}

fn columns_of(measures: &[Measure]) -> usize {
    measures.iter().map(Measure::columns).max().unwrap_or(0)
}

/// Replaces `key` with the sort key of a group's row.
fn write_key(layout: &Layout, terms: &[Term], cells: &Cells, key: &mut Vec<u8>) {
    key.clear();
    for term in terms {
        term.push(layout, OrderKey::of(&cells[term.column]).as_deref(), key);
    }
}

impl Groups {
    /// Returns the sort key and the row of the next group. The caller wants at most `limit` more.
    fn next(&mut self, view: View<'_>, limit: u64) -> Result<Option<(KeyBuf, Cells)>> {
        let Self { matches, unplanned, terms, measures, shares } = self;
        let group = shares.next(|window| {
            if window.after.is_some()
                && let Some(predicate) = unplanned.take()
            {
                let (table, order) = (matches.table.within(view), matches.plan.order.clone());
                let plan = WalkPlan::new(&table, predicate, order, None, u64::MAX)?;
                *matches = Matches::new(&table, plan, columns_of(measures));
            }
            collect_share(matches, measures, view, window, limit)
        })?;
        let Some((key, totals)) = group else { return Ok(None) };
        let position = matches.plan.order.parse_key(&matches.table.layout, &key);
        let values = position.ok_or_else(invalid_cell)?.cells;
        let values = terms.iter().map(|&term| Ok(values[term].clone()));
        let results = measures.iter().zip(&totals).map(|(measure, total)| measure.result(total));
        Ok(Some((key, values.chain(results).collect::<Result<_>>()?)))
    }
}

fn collect_share(
    matches: &Matches,
    measures: &[Measure],
    view: View<'_>,
    window: &mut Window,
    limit: u64,
) -> Result<Vec<(KeyBuf, Totals)>> {
    let start = || measures.iter().map(|measure| measure.start.clone()).collect::<Totals>();
    let (mut groups, mut budget) = (HashMap::<KeyBuf, Totals>::default(), Budget::new(limit));
    if matches.plan.order.terms.is_empty() {
        // Without group columns there is one group, even of no rows.
        groups.insert(KeyBuf::new(), start());
    }
    matches.visit_window(view, window, |key, _, row, window| {
        let totals = if let Some(totals) = groups.get_mut(key) {
            totals
        } else {
            let totals = groups.entry(KeyBuf::from_slice(key)).or_insert_with(start);
            budget.add(key, totals);
            totals
        };
        for (measure, total) in measures.iter().zip(totals) {
            budget.bytes += measure.add(total, row);
        }
        if budget.is_exceeded(groups.len()) {
            let mut kept = groups.drain().collect();
            budget.trim(&mut kept, window);
            groups.extend(kept);
        }
        Ok(())
    })?;
    Ok(groups.into_iter().collect())
}
