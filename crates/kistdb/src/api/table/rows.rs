//! Iterating over the result of a query, as dynamic rows or as a Rust type.

use std::sync::Arc;

use super::aggregate::groups::GroupWalk;
use super::row::{Row, RowOf};
use super::walk::{QueryWalk, StoredRow};
use crate::api::collections::iter::iterator;
use crate::model::error::Result;
use crate::model::lent::Lent;
use crate::model::range::End;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::row::decode_row;
use crate::store::view::View;
use crate::store::walk::Walk;

iterator! {
    /// An iterator over the rows that match a [`Query`](super::Query), or over their groups.
    RowIter<'a>, RowWalk, Row<'a>, Ok
}

/// Turns stored rows into what a caller gets.
pub(crate) trait RowDecoder: Send + 'static {
    type Item: Lent;

    fn decode<'a>(
        &self,
        layout: &Arc<Layout>,
        row: StoredRow<'a>,
    ) -> Result<<Self::Item as Lent>::At<'a>>;
}

/// Decodes to [`Row`].
pub(crate) struct Dynamic;

impl RowDecoder for Dynamic {
    type Item = RowOf;

    #[inline]
    fn decode<'a>(&self, layout: &Arc<Layout>, (id, row): StoredRow<'a>) -> Result<Row<'a>> {
        let mut cells = Vec::new();
        decode_row(layout, row, &mut cells)?;
        Ok(Row { layout: Arc::clone(layout), id: Some(id), cells })
    }
}

/// A query's walk, with the decoder of its rows.
pub(crate) struct Decoded<D> {
    pub(super) walk: QueryWalk,
    pub(super) decoder: D,
}

impl<D: RowDecoder> Walk for Box<Decoded<D>> {
    type Item = D::Item;

    #[inline]
    fn step<'a>(&mut self, view: View<'a>, _: End) -> Result<Option<<D::Item as Lent>::At<'a>>> {
        let row = self.walk.next(view)?;
        row.map(|row| self.decoder.decode(&self.walk.matches.table.layout, row)).transpose()
    }
}

pub(crate) enum RowWalk {
    Rows(Box<Decoded<Dynamic>>),
    Groups(Box<GroupWalk>),
}

impl Walk for RowWalk {
    type Item = RowOf;

    #[inline]
    fn step<'a>(&mut self, view: View<'a>, end: End) -> Result<Option<Row<'a>>> {
        match self {
            Self::Rows(rows) => rows.step(view, end),
            Self::Groups(groups) => groups.next(view),
        }
    }
}
