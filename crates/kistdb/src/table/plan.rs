//! Choosing how to answer a query.
//!
//! The conditions on each column come down to one [`Filter`]. Each filter that an index or the key
//! can serve is a candidate. The candidates are counted side by side, so that finding the smallest
//! costs about as much as walking it once for each.

use std::fmt;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use smallvec::SmallVec;

use super::{Cell, Comparison, Query};
use crate::codec::SpanBuf;
use crate::store::table::{Access, IndexKind, Layout, OrderKey, Reader, TableRef, key_span};
use crate::store::walk::End;
use crate::{Error, Result};

/// Candidates are counted up to this many rows, in steps of this many.
const COUNT_LIMIT: u64 = 1 << 18;
const COUNT_STEP: u64 = 16;

/// The cells of one column that a query accepts.
#[derive(Clone, Debug)]
pub(super) struct Filter {
    column: usize,
    nulls: bool,
    /// `None` if no value is accepted.
    values: Option<SpanBuf>,
    except: Vec<Vec<u8>>,
}

impl Filter {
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

/// One way to the rows.
#[derive(Clone, Debug)]
struct Candidate {
    access: Access,
    /// The columns whose ranges it keeps to.
    serves: SmallVec<[usize; 4]>,
    /// Whether the rows come in the order that is asked for.
    sorted: bool,
}

#[derive(Debug)]
pub(super) struct Strategy {
    pub(super) access: Access,
    /// What is left to check on each row.
    pub(super) filters: Vec<Filter>,
    pub(super) from: End,
    /// The column to sort by, unless the rows come in its order.
    pub(super) sort: Option<usize>,
    pub(super) limit: u64,
}

impl Strategy {
    pub(super) fn new(table: &TableRef<'_>, query: &Query<'_>) -> Result<Self> {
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
        let Candidate { access, serves, sorted } =
            choose(table, candidates(layout, &filters, order), limit)?;
        filters.retain(|filter| !serves.contains(&filter.column) || !filter.except.is_empty());
        let from = query.order.map_or(End::Front, |(_, from)| from);
        Ok(Self { access, filters, from, sort: order.filter(|_| !sorted), limit })
    }
}

/// The key and the indexes that narrow the rows down or give their order. The key comes first.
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
        found.push(Candidate { access: Access::Key(key_span(layout, &spans)), serves, sorted });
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
                access: Access::Index { index, nulls, values },
                serves,
                sorted,
            });
        }
    }
    found
}

fn choose(
    table: &TableRef<'_>,
    mut candidates: SmallVec<[Candidate; 2]>,
    limit: u64,
) -> Result<Candidate> {
    if candidates.len() < 2 {
        let scan = || Candidate { access: Access::Scan, serves: SmallVec::new(), sorted: false };
        return Ok(candidates.pop().unwrap_or_else(scan));
    }
    // Among equals the first is taken, so those that save a sort go first.
    candidates.sort_by_key(|candidate| !candidate.sorted);
    let mut counts = Vec::new();
    for candidate in &candidates {
        counts.push((Reader::new(table, &candidate.access, End::Front)?, 0_u64));
    }
    let rows = table.len()?;
    let mut ended = vec![false; counts.len()];
    loop {
        let smallest =
            (0..counts.len()).min_by_key(|&at| (counts[at].1, !ended[at], at)).unwrap_or(0);
        let (reader, count) = &mut counts[smallest];
        // Walking in order meets about one wanted row in `rows / count`, and stops at the limit.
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

/// How a query would be answered, from [`TableHandle::explain`](super::TableHandle::explain). It is
/// shown in words, a step to a line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    index: Option<String>,
    steps: Vec<String>,
}

impl Plan {
    pub(super) fn new(layout: &Layout, strategy: &Strategy) -> Self {
        let name = |column: usize| &layout.schema.columns[column].name;
        let (index, mut first) = match strategy.access {
            Access::Scan => (None, "scan every row".to_owned()),
            Access::Key(_) => {
                (Some(name(layout.key[0]).clone()), "search the primary key".to_owned())
            }
            Access::Index { index, .. } => {
                let spec = layout.indexes[index];
                let column = name(spec.column);
                (Some(column.clone()), format!("search the {} index on {column:?}", spec.kind))
            }
        };
        if strategy.from == End::Back && strategy.sort.is_none() {
            first.push_str(", backwards");
        }
        let mut steps = vec![first];
        steps.extend(
            strategy.filters.iter().map(|filter| format!("filter on {:?}", name(filter.column))),
        );
        steps.extend(strategy.sort.map(|column| format!("sort by {:?}", name(column))));
        steps.extend(
            (strategy.limit < u64::MAX).then(|| format!("stop after {} rows", strategy.limit)),
        );
        Self { index, steps }
    }

    /// The column whose index is used, or the first of the primary key if that is. `None` if every
    /// row is read.
    pub fn index(&self) -> Option<&str> {
        self.index.as_deref()
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.steps.join("\n"))
    }
}
