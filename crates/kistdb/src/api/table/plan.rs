//! The query planner, which chooses how to answer a query.
//!
//! A query for one value of a unique index is recognised first, as a [`Lookup`]. For any other
//! query, the conditions on each column are combined into one [`Filter`]. The primary key and each
//! index that can serve a filter or the sort order is a *candidate*.
//!
//! The planner keeps no statistics. It counts the rows in each candidate's range, a few at a time
//! and always advancing the lowest count, until the smallest range ends. So planning costs about as
//! much as walking the smallest range once for each candidate.

use std::borrow::Cow;
use std::fmt;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use smallvec::SmallVec;

use super::query::{Comparison, Query};
use super::row::Row;
use crate::model::error::{Error, Result};
use crate::model::range::{End, SpanBuf};
use crate::model::table::cell::Cell;
use crate::store::kinds::table::key::{OrderKey, key_span};
use crate::store::kinds::table::layout::{IndexKind, Layout};
use crate::store::kinds::table::read::TableRef;
use crate::store::kinds::table::reader::{Reader, RowSource};

/// Counting stops when every candidate has reached this many rows, and the first one is chosen.
const COUNT_LIMIT: u64 = 1 << 18;
/// How many rows of a candidate are counted at a time.
const COUNT_STEP: u64 = 16;

/// The combined conditions of a query on one column.
#[derive(Clone, Debug)]
pub(super) struct Filter {
    column: usize,
    /// Whether a null cell is accepted.
    nulls: bool,
    /// The range of accepted values, as order-preserving keys. It is `None` if no non-null value is
    /// accepted.
    values: Option<SpanBuf>,
    /// The values that `!=` conditions exclude.
    except: Vec<Vec<u8>>,
}

impl Filter {
    /// Adds one condition to the filter.
    fn narrow(&mut self, layout: &Layout, comparison: Comparison, value: &Cell<'_>) -> Result<()> {
        let column = &layout.schema.columns[self.column];
        let refused = |why| {
            Error::invalid(format_args!(
                "column {:?} is {}, {why}",
                column.name, column.column_type
            ))
        };
        if (comparison, value) == (Comparison::Equal, &Cell::Null) {
            self.values = None;
            return Ok(());
        }
        self.nulls = false;
        if (comparison, value) == (Comparison::NotEqual, &Cell::Null) {
            return Ok(());
        }
        if comparison == Comparison::StartsWith && !column.column_type.is_string() {
            return Err(refused("and only text and bytes have a prefix".to_owned()));
        }
        let fitted = value.convert(column.column_type);
        let key = fitted.as_ref().and_then(OrderKey::of).map(|key| key.to_vec());
        let key = key.ok_or_else(|| refused(format!("and cannot be compared with {value}")))?;
        let span = match comparison {
            Comparison::NotEqual => {
                self.except.push(key);
                return Ok(());
            }
            Comparison::Equal => SpanBuf(Included(key.clone()), Included(key)),
            Comparison::Less => SpanBuf(Unbounded, Excluded(key)),
            Comparison::LessOrEqual => SpanBuf(Unbounded, Included(key)),
            Comparison::Greater => SpanBuf(Excluded(key), Unbounded),
            Comparison::GreaterOrEqual => SpanBuf(Included(key), Unbounded),
            Comparison::StartsWith => SpanBuf::starting_with(key),
        };
        self.values = self.values.take().map(|values| values.intersection(span));
        Ok(())
    }

    #[inline]
    pub(super) fn accepts(&self, row: &[Cell<'_>]) -> bool {
        OrderKey::of(&row[self.column]).map_or(self.nulls, |key| {
            self.values.as_ref().is_some_and(|values| values.contains(&key))
                && !self.except.iter().any(|other| **other == *key)
        })
    }

    fn is_bounded(&self) -> bool {
        !matches!(self.values, Some(SpanBuf(Bound::Unbounded, Bound::Unbounded)))
    }
}

/// One way to find the rows: a range of the primary key, a range of an index, or a full scan.
#[derive(Clone, Debug)]
struct Candidate {
    source: RowSource,
    /// The columns whose range conditions every row from `source` already meets.
    serves: SmallVec<[usize; 4]>,
    /// Whether `source` yields the rows in the requested order.
    sorted: bool,
}

/// How a query is answered.
pub(super) enum Strategy<'q> {
    Lookup(Lookup<'q>),
    Walk(WalkPlan),
}

/// A query for one value of a unique index. It is so common and so cheap that building filters and
/// a reader for it would take as long as answering it.
pub(super) struct Lookup<'q> {
    index: usize,
    /// The value to find, converted to the column's type. It is never null.
    value: Cell<'q>,
    limit: u64,
}

impl<'q> Strategy<'q> {
    #[inline]
    pub(super) fn new(table: &TableRef<'_>, query: &'q Query<'_>) -> Result<Self> {
        match Lookup::new(&table.layout, query)? {
            Some(lookup) => Ok(Self::Lookup(lookup)),
            None => WalkPlan::new(table, query).map(Self::Walk),
        }
    }

    /// The part of the table that this strategy reads.
    pub(super) fn source(&self) -> Cow<'_, RowSource> {
        match self {
            Self::Lookup(lookup) => Cow::Owned(lookup.source()),
            Self::Walk(walk) => Cow::Borrowed(&walk.source),
        }
    }

    /// Converts the strategy to a walk, for a caller that counts or explains rather than fetching
    /// rows.
    pub(super) fn into_walk(self) -> WalkPlan {
        match self {
            Self::Lookup(lookup) => WalkPlan {
                source: lookup.source(),
                filters: Vec::new(),
                from: End::Front,
                sort: None,
                limit: lookup.limit,
            },
            Self::Walk(walk) => walk,
        }
    }
}

impl<'q> Lookup<'q> {
    #[inline]
    fn new(layout: &Layout, query: &'q Query<'_>) -> Result<Option<Self>> {
        let limit = query.limit.unwrap_or(u64::MAX);
        let ([(name, Comparison::Equal, value)], None, 1..) =
            (&query.conditions[..], query.order, limit)
        else {
            return Ok(None);
        };
        let column = layout.schema.position(name)?;
        let index = layout.indexes.iter().position(|spec| spec.column == column && spec.unique);
        let value = value.convert(layout.schema.columns[column].column_type);
        let value = value.filter(|value| OrderKey::of(value).is_some());
        Ok(index.zip(value).map(|(index, value)| Self { index, value, limit }))
    }

    #[inline]
    pub(super) fn find<'a>(&self, table: &TableRef<'a>) -> Result<Option<Row<'a>>> {
        let Some(key) = OrderKey::of(&self.value) else { return Ok(None) };
        Row::decode(table, table.find_unique(self.index, &key)?)
    }

    fn source(&self) -> RowSource {
        let point = |key: OrderKey<'_>| SpanBuf(Included(key.to_vec()), Included(key.to_vec()));
        RowSource::Index {
            index: self.index,
            nulls: false,
            values: OrderKey::of(&self.value).map(point),
        }
    }
}

/// A plan that walks a range of rows, and then filters, sorts and limits them.
#[derive(Debug)]
pub(super) struct WalkPlan {
    pub(super) source: RowSource,
    /// The filters that `source` does not guarantee, which must be checked on each row.
    pub(super) filters: Vec<Filter>,
    pub(super) from: End,
    /// The column to sort by. It is `None` if no order was requested, or `source` already provides
    /// it.
    pub(super) sort: Option<usize>,
    pub(super) limit: u64,
}

impl WalkPlan {
    fn new(table: &TableRef<'_>, query: &Query<'_>) -> Result<Self> {
        let layout = &**table.layout;
        let mut filters = Vec::<Filter>::new();
        for (name, comparison, value) in &query.conditions {
            let column = layout.schema.position(name)?;
            let at =
                filters.iter().position(|filter| filter.column == column).unwrap_or_else(|| {
                    filters.push(Filter {
                        column,
                        nulls: true,
                        values: Some(SpanBuf::ALL),
                        except: Vec::new(),
                    });
                    filters.len() - 1
                });
            filters[at].narrow(layout, *comparison, value)?;
        }
        let order = query.order.map(|(name, _)| layout.schema.position(name)).transpose()?;
        let limit = query.limit.unwrap_or(u64::MAX);
        let Candidate { source, serves, sorted } =
            choose(table, candidates(layout, &filters, order), limit)?;
        filters.retain(|filter| !serves.contains(&filter.column) || !filter.except.is_empty());
        let from = query.order.map_or(End::Front, |(_, from)| from);
        Ok(Self { source, filters, from, sort: order.filter(|_| !sorted), limit })
    }
}

/// Lists the primary key and the indexes that narrow down the rows or provide the requested order.
/// The primary key comes first.
fn candidates(
    layout: &Layout,
    filters: &[Filter],
    order: Option<usize>,
) -> SmallVec<[Candidate; 2]> {
    let filter_of = |column| filters.iter().find(|filter| filter.column == column);
    let mut found = SmallVec::new();

    let (mut spans, mut serves) = (SmallVec::<[&SpanBuf; 4]>::new(), SmallVec::new());
    let mut sorted = false;
    for &column in &layout.key {
        sorted |= order == Some(column);
        let filter = filter_of(column).filter(|filter| filter.is_bounded());
        let Some(values) = filter.and_then(|filter| filter.values.as_ref()) else { break };
        spans.push(values);
        serves.push(column);
        if values.point().is_none() {
            break;
        }
    }
    if sorted || !spans.is_empty() {
        found.push(Candidate { source: RowSource::Key(key_span(layout, &spans)), serves, sorted });
    }

    for (index, spec) in layout.indexes.iter().enumerate() {
        let (filter, sorted) = (filter_of(spec.column), order == Some(spec.column));
        let narrows = filter.is_some_and(Filter::is_bounded);
        if !narrows && !sorted {
            continue;
        }
        let (nulls, values) =
            filter.map_or((true, Some(SpanBuf::ALL)), |f| (f.nulls, f.values.clone()));
        if spec.kind != IndexKind::Hashed
            || values.as_ref().is_none_or(|span| span.point().is_some())
        {
            let serves = narrows.then_some(spec.column).into_iter().collect();
            found.push(Candidate {
                source: RowSource::Index { index, nulls, values },
                serves,
                sorted,
            });
        }
    }
    found
}

/// Picks the candidate that is expected to read the fewest rows, or a full scan if there is none.
fn choose(
    table: &TableRef<'_>,
    mut candidates: SmallVec<[Candidate; 2]>,
    limit: u64,
) -> Result<Candidate> {
    if candidates.len() < 2 {
        let scan = || Candidate { source: RowSource::Scan, serves: SmallVec::new(), sorted: false };
        return Ok(candidates.pop().unwrap_or_else(scan));
    }
    // The first candidate wins a tie, so put those that avoid a sort first.
    candidates.sort_by_key(|candidate| !candidate.sorted);
    let mut counts = Vec::new();
    for candidate in &candidates {
        counts.push((Reader::new(table, &candidate.source, End::Front)?, 0_u64));
    }
    let rows = table.len()?;
    let mut ended = vec![false; counts.len()];
    loop {
        let smallest =
            (0..counts.len()).min_by_key(|&at| (counts[at].1, !ended[at], at)).unwrap_or(0);
        let (reader, count) = &mut counts[smallest];
        // A walk in sort order finds a match about once in `rows / count` rows, and stops at the
        // limit. So it reads about `limit * rows / count` rows, compared with `count` for this
        // candidate.
        let in_order_is_less = u128::from(limit) * u128::from(rows) < u128::from(*count).pow(2);
        if *count >= COUNT_LIMIT || (candidates[0].sorted && in_order_is_less) {
            return Ok(candidates.swap_remove(0));
        }
        if ended[smallest] {
            return Ok(candidates.swap_remove(smallest));
        }
        let step = reader.skip(table.view, COUNT_STEP)?;
        *count += step;
        ended[smallest] = step < COUNT_STEP;
    }
}

/// A query plan, as returned by [`TableHandle::explain`](super::TableHandle::explain). It displays
/// as text, with one step on each line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    index: Option<String>,
    steps: Vec<String>,
}

impl Plan {
    pub(super) fn new(layout: &Layout, walk: &WalkPlan) -> Self {
        let name = |column: usize| &layout.schema.columns[column].name;
        let (index, mut first) = match walk.source {
            RowSource::Scan => (None, "scan every row".to_owned()),
            RowSource::Key(_) => {
                (Some(name(layout.key[0]).clone()), "search the primary key".to_owned())
            }
            RowSource::Index { index, .. } => {
                let spec = layout.indexes[index];
                let column = name(spec.column);
                (Some(column.clone()), format!("search the {} index on {column:?}", spec.kind))
            }
        };
        if walk.from == End::Back && walk.sort.is_none() {
            first.push_str(", backwards");
        }
        let mut steps = vec![first];
        steps.extend(
            walk.filters.iter().map(|filter| format!("filter on {:?}", name(filter.column))),
        );
        steps.extend(walk.sort.map(|column| format!("sort by {:?}", name(column))));
        steps.extend((walk.limit < u64::MAX).then(|| format!("stop after {} rows", walk.limit)));
        Self { index, steps }
    }

    /// The column whose index the plan uses. If it uses the primary key, this is the key's first
    /// column. It is `None` for a full table scan.
    pub fn index(&self) -> Option<&str> {
        self.index.as_deref()
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.steps.join("\n"))
    }
}
