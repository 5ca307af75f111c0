//! The conditions of a query, resolved against a table.
//!
//! The conditions on one column are combined into a [`Filter`], which is the set of values that they
//! all accept. So `=`, `!=`, ranges, prefixes and `IN` look the same to the planner.

use std::ops::Bound::{Excluded, Included, Unbounded};

use smallvec::{SmallVec, smallvec};

use super::query::{Comparison, Query};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::range::{KeyBuf, SpanBuf};
use crate::model::table::cell::{Cell, ColumnType};
use crate::model::table::schema::Column;
use crate::store::kinds::table::key::OrderKey;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::path::Values;
use crate::store::kinds::table::row::RowKeys;

/// How deep [`Query::any`] can be nested, which bounds the recursion here.
const MAX_DEPTH: usize = 32;

/// The values that one column may have.
#[derive(Clone, Debug)]
pub(super) struct Filter {
    pub(super) column: usize,
    /// Ranges of order keys, ascending and disjoint. Null is listed only for a nullable column.
    pub(super) values: SmallVec<[Values; 1]>,
}

fn order_key(column: &Column, value: &Cell<'_>) -> Result<KeyBuf> {
    let fitted = value.convert(column.column_type);
    let key = fitted.as_ref().and_then(OrderKey::of).map(|key| KeyBuf::from_slice(&key));
    key.ok_or_else(|| refusal(column, format_args!("and cannot be compared with {value}")))
}

#[cold]
fn refusal(column: &Column, why: impl std::fmt::Display) -> Error {
    Error::invalid(format_args!("column {:?} is {}, {why}", column.name, column.column_type))
}

impl Filter {
    #[inline]
    fn comparing(
        layout: &Layout,
        name: &str,
        comparison: Comparison,
        value: &Cell<'_>,
    ) -> Result<Self> {
        let position = layout.schema.position(name)?;
        let column = &layout.schema.columns[position];
        let key = || order_key(column, value);
        let span = |start, end| Values::Span(SpanBuf(start, end));
        let values = match comparison {
            Comparison::Equal if value.is_null() => {
                column.nullable.then_some(Values::Null).into_iter().collect()
            }
            Comparison::NotEqual if value.is_null() => smallvec![Values::ALL],
            Comparison::Equal => smallvec![Values::Span(SpanBuf::only(&key()?))],
            Comparison::NotEqual => {
                smallvec![span(Unbounded, Excluded(key()?)), span(Excluded(key()?), Unbounded)]
            }
            Comparison::Less => smallvec![span(Unbounded, Excluded(key()?))],
            Comparison::LessOrEqual => smallvec![span(Unbounded, Included(key()?))],
            Comparison::Greater => smallvec![span(Excluded(key()?), Unbounded)],
            Comparison::GreaterOrEqual => smallvec![span(Included(key()?), Unbounded)],
            Comparison::StartsWith
                if matches!(column.column_type, ColumnType::Text | ColumnType::Bytes) =>
            {
                smallvec![Values::Span(SpanBuf::starting_with(&key()?))]
            }
            Comparison::StartsWith => {
                return Err(refusal(column, "and only text and bytes have a prefix"));
            }
        };
        Ok(Self { column: position, values })
    }

    fn among(layout: &Layout, name: &str, cells: &[Cell<'_>]) -> Result<Self> {
        let position = layout.schema.position(name)?;
        let column = &layout.schema.columns[position];
        let keys = cells.iter().filter(|cell| !cell.is_null()).map(|cell| order_key(column, cell));
        let mut keys = keys.collect::<Result<Vec<_>>>()?;
        keys.sort_unstable();
        keys.dedup();
        let null = (column.nullable && cells.iter().any(Cell::is_null)).then_some(Values::Null);
        let points = keys.iter().map(|key| Values::Span(SpanBuf::only(key)));
        Ok(Self { column: position, values: null.into_iter().chain(points).collect() })
    }

    /// Keeps only the values that `other` accepts too.
    fn narrow(&mut self, mut other: Self) {
        if other.is_points() {
            other.values.retain(|values| self.accepts(values.point().flatten()));
            self.values = other.values;
            return;
        }
        // A long chain of `!=` is how a query says `NOT IN`, and each of them splits one range at most.
        if let [
            Values::Span(SpanBuf(Unbounded, Excluded(key))),
            Values::Span(SpanBuf(Excluded(same), Unbounded)),
        ] = &other.values[..]
            && key == same
            && self.values.len() > 1
            && !self.accepts(None)
        {
            let is_below = |values: &_| matches!(values, Values::Span(span) if span.is_below(key));
            let at = self.values.partition_point(is_below).min(self.values.len() - 1);
            let mut split = Self { column: self.column, values: smallvec![self.values.remove(at)] };
            split.narrow(other);
            return self.values.insert_many(at, split.values);
        }
        for values in std::mem::take(&mut self.values) {
            self.values.extend(other.values.iter().filter_map(|other| match (&values, other) {
                (Values::Null, Values::Null) => Some(Values::Null),
                (Values::Span(one), Values::Span(other)) => {
                    let both = one.clone().intersection(other.clone());
                    (!both.is_backward()).then_some(Values::Span(both))
                }
                _ => None,
            }));
        }
    }

    #[inline]
    fn accepts(&self, key: Option<&[u8]>) -> bool {
        let Some(key) = key else { return matches!(self.values.first(), Some(Values::Null)) };
        let at = match self.values.len() {
            1 => 0,
            _ => self.values.partition_point(|values| match values {
                Values::Null => true,
                Values::Span(span) => span.is_below(key),
            }),
        };
        matches!(self.values.get(at), Some(Values::Span(span)) if span.contains(key))
    }

    /// Whether it accepts only single values, as `=` and `IN` do.
    #[inline]
    pub(super) fn is_points(&self) -> bool {
        self.values.iter().all(|values| values.point().is_some())
    }

    /// The one value that it accepts, if it accepts just one.
    pub(super) fn fixed(&self) -> Option<&Values> {
        self.values.first().filter(|_| self.values.len() == 1 && self.is_points())
    }

    /// Whether an index is likely to be worth using for it. `!=` leaves out too few rows.
    #[inline]
    pub(super) fn is_selective(&self) -> bool {
        !matches!(self.values.first(), Some(Values::Span(SpanBuf(Unbounded, _))))
            || !matches!(self.values.last(), Some(Values::Span(SpanBuf(_, Unbounded))))
    }
}

/// Conditions that must all hold.
#[derive(Clone, Debug, Default)]
pub(super) struct Predicate {
    /// At most one for each column.
    pub(super) filters: Vec<Filter>,
    /// Each is a list of alternatives, of which one must hold.
    pub(super) choices: Vec<Vec<Predicate>>,
}

impl Predicate {
    pub(super) fn new(layout: &Layout, query: &Query<'_>) -> Result<Self> {
        Self::at_depth(layout, query, 0)
    }

    fn at_depth(layout: &Layout, query: &Query<'_>, depth: usize) -> Result<Self> {
        if depth > MAX_DEPTH {
            let message = format_args!("alternatives are nested more than {MAX_DEPTH} deep");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        if depth > 0 && (query.limit.is_some() || !query.order.is_empty()) {
            return Err(Error::invalid("an alternative cannot have an order or a limit"));
        }
        let mut predicate = Self::default();
        for (name, comparison, value) in &query.conditions {
            predicate.add(Filter::comparing(layout, name, *comparison, value)?);
        }
        for (name, cells) in &query.lists {
            predicate.add(Filter::among(layout, name, cells)?);
        }
        for queries in &query.choices {
            let mut alternatives = Vec::new();
            for query in queries {
                let mut alternative = Self::at_depth(layout, query, depth + 1)?;
                // `a OR (b OR c)` is `a OR b OR c`, whose parts can each use an index.
                match (&alternative.filters[..], &mut alternative.choices[..]) {
                    ([], [inner]) => alternatives.append(inner),
                    _ => alternatives.push(alternative),
                }
            }
            predicate.choices.push(alternatives);
        }
        Ok(predicate)
    }

    #[inline]
    pub(super) fn add(&mut self, filter: Filter) {
        match self.filters.iter_mut().find(|known| known.column == filter.column) {
            Some(known) => known.narrow(filter),
            None => self.filters.push(filter),
        }
    }

    #[inline]
    pub(super) fn filter_of(&self, column: usize) -> Option<&Filter> {
        self.filters.iter().find(|filter| filter.column == column)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.filters.is_empty() && self.choices.is_empty()
    }

    /// How many of a row's leading columns it needs.
    pub(super) fn columns(&self) -> usize {
        let nested = self.choices.iter().flatten().map(Self::columns);
        self.filters.iter().map(|filter| filter.column + 1).chain(nested).max().unwrap_or(0)
    }

    #[inline]
    pub(super) fn accepts(&self, row: &RowKeys<'_>) -> bool {
        self.filters.iter().all(|filter| filter.accepts(row[filter.column].as_deref()))
            && self
                .choices
                .iter()
                .all(|choice| choice.iter().any(|alternative| alternative.accepts(row)))
    }
}
