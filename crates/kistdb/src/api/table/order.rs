//! Sort orders, and the *sort keys* that give a row's place in one as bytes.
//!
//! A sort key joins the row's values as a compound index does, with every bit flipped in the parts
//! that sort in descending order. So sorting, merging, grouping and cursors all compare plain bytes.

use smallvec::SmallVec;

use super::filter::{Filter, Predicate};
use super::query::Query;
use crate::model::error::Result;
use crate::model::range::End;
use crate::model::table::cell::Cell;
use crate::store::kinds::table::compound::{push_nullable_part, take_nullable_part};
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::read::RowId;
use crate::store::kinds::table::row::RowKeys;

/// One column of an order. `from` is `Front` if it is ascending.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Term {
    pub(super) column: usize,
    pub(super) from: End,
}

impl Term {
    /// Appends this term's part of a sort key, given its column's order key or null.
    #[inline]
    pub(super) fn push(self, layout: &Layout, value: Option<&[u8]>, key: &mut Vec<u8>) {
        let start = key.len();
        push_nullable_part(layout.column_type(self.column), value, key);
        orient(&mut key[start..], self.from);
    }
}

/// The *steps* of an order are its terms, and then the row id if it has that.
#[derive(Clone, Debug, Default)]
pub(super) struct Order {
    pub(super) terms: SmallVec<[Term; 2]>,
    /// Whether ties go by row id, in the direction of the last term.
    pub(super) by_id: bool,
}

/// A decoded sort key.
pub(super) struct Position {
    /// One for each term.
    pub(super) cells: Vec<Cell<'static>>,
    pub(super) id: Option<RowId>,
}

impl Order {
    /// The order that `query` asks for, without the columns that cannot affect it.
    pub(super) fn new(layout: &Layout, query: &Query<'_>, predicate: &Predicate) -> Result<Self> {
        let mut order = Self::default();
        for (name, from) in &query.order {
            let column = layout.schema.position(name)?;
            if !order.settles(column, predicate) && !order.settles_key(layout, predicate) {
                order.terms.push(Term { column, from: *from });
            }
        }
        Ok(order)
    }

    pub(super) fn has(&self, column: usize) -> bool {
        self.terms.iter().any(|term| term.column == column)
    }

    /// Whether rows that are equal in this order are equal in `column`.
    fn settles(&self, column: usize, predicate: &Predicate) -> bool {
        self.has(column) || predicate.filter_of(column).and_then(Filter::fixed).is_some()
    }

    fn settles_key(&self, layout: &Layout, predicate: &Predicate) -> bool {
        !layout.key.is_empty() && layout.key.iter().all(|&column| self.settles(column, predicate))
    }

    /// Extends the order so that no two rows are equal in it. Ties go by the rest of the primary key
    /// if that is where the order or the conditions start, and otherwise by row id. Updating a row
    /// changes neither, and no index has a say, so a cursor stays valid through both.
    pub(super) fn make_total(&mut self, layout: &Layout, predicate: &Predicate) {
        let starts_key = layout.key.first().is_some_and(|&column| {
            self.has(column) || predicate.filter_of(column).is_some_and(Filter::is_selective)
        });
        if !starts_key || !self.terms.iter().all(|term| layout.key.contains(&term.column)) {
            self.by_id = !self.settles_key(layout, predicate);
            return;
        }
        for &column in &layout.key {
            if !self.settles(column, predicate) {
                self.terms.push(Term { column, from: self.last_end() });
            }
        }
    }

    pub(super) fn steps(&self) -> usize {
        self.terms.len() + usize::from(self.by_id)
    }

    /// The end from which a path is walked to give this order.
    pub(super) fn first_end(&self) -> End {
        self.terms.first().map_or(End::Front, |term| term.from)
    }

    pub(super) fn last_end(&self) -> End {
        self.terms.last().map_or(End::Front, |term| term.from)
    }

    /// How many of a row's leading columns it needs.
    pub(super) fn columns(&self) -> usize {
        self.terms.iter().map(|term| term.column + 1).max().unwrap_or(0)
    }

    /// Replaces `key` with the sort key of a row. Returns how many of its bytes belong to the first
    /// `steps` steps.
    #[inline]
    pub(super) fn write_key(
        &self,
        layout: &Layout,
        (id, row): (RowId, &RowKeys<'_>),
        steps: usize,
        key: &mut Vec<u8>,
    ) -> usize {
        key.clear();
        let mut leading = 0;
        for (at, term) in self.terms.iter().enumerate() {
            term.push(layout, row[term.column].as_deref(), key);
            if at < steps {
                leading = key.len();
            }
        }
        if self.by_id {
            let mut bytes = id.key();
            orient(&mut bytes, self.last_end());
            key.extend_from_slice(&bytes);
        }
        if steps > self.terms.len() { key.len() } else { leading }
    }

    /// Decodes a sort key. Returns `None` if it is not one of this order.
    pub(super) fn parse_key(&self, layout: &Layout, key: &[u8]) -> Option<Position> {
        let mut flipped = key.to_vec();
        orient(&mut flipped, End::Back);
        let rest_at =
            |at: usize, from| if from == End::Front { &key[at..] } else { &flipped[at..] };
        let (mut cells, mut at) = (Vec::new(), 0);
        for &Term { column, from } in &self.terms {
            let mut rest = rest_at(at, from);
            let cell = take_nullable_part(layout.column_type(column), &mut rest)?;
            cells.push(
                Some(cell)
                    .filter(|cell| layout.schema.columns[column].nullable || !cell.is_null())?,
            );
            at = key.len() - rest.len();
        }
        match (self.by_id, rest_at(at, self.last_end())) {
            (true, rest) => Some(Position { cells, id: Some(RowId::parse(rest).ok()?) }),
            (false, rest) => rest.is_empty().then_some(Position { cells, id: None }),
        }
    }
}

/// Flips every bit of a part that sorts in descending order. No part is a prefix of another, so that
/// reverses their order.
#[inline]
fn orient(part: &mut [u8], from: End) {
    if from == End::Back {
        for byte in part {
            *byte = !*byte;
        }
    }
}
