//! Walks, which are cursors over a collection that do not borrow the database.
//!
//! A walk holds only a position, and is given the view again at each step. An iterator can
//! therefore own both a snapshot and a walk over it, without being self-referential.

use std::collections::VecDeque;
use std::marker::PhantomData;

use super::view::View;
use crate::model::error::Result;
use crate::model::lent::Lent;
use crate::model::range::End;

/// A position in a large collection. Each step must be given the view that the walk was made in.
pub(crate) trait Walk: Send + 'static {
    type Item: Lent;

    /// Takes the next item from `end`. An unordered collection is only walked from the front.
    fn step<'a>(&mut self, view: View<'a>, end: End) -> Result<Option<Item<'a, Self>>>;
}

pub(crate) type Item<'a, W> = <<W as Walk>::Item as Lent>::At<'a>;

/// The remaining items of an iteration. A small collection's items are all extracted at the start
/// (`One` or `Few`), and a large collection is walked step by step (`Many`).
pub(crate) enum Run<'a, W: Walk> {
    One(Option<Item<'a, W>>),
    Few(VecDeque<Item<'a, W>>),
    Many(W),
}

impl<'a, W: Walk> Run<'a, W> {
    pub(crate) fn empty() -> Self {
        Self::One(None)
    }

    #[inline]
    pub(crate) fn step(&mut self, view: View<'a>, end: End) -> Result<Option<Item<'a, W>>> {
        match (self, end) {
            (Self::One(item), _) => Ok(item.take()),
            (Self::Few(items), End::Front) => Ok(items.pop_front()),
            (Self::Few(items), End::Back) => Ok(items.pop_back()),
            (Self::Many(walk), _) => walk.step(view, end),
        }
    }
}

/// Stands for a `Run` of any lifetime, so that a read can return one.
pub(crate) struct RunOf<W>(PhantomData<W>);

impl<W: Walk> Lent for RunOf<W> {
    type At<'a> = Run<'a, W>;

    #[inline]
    fn own<'b>(lent: Self::At<'_>) -> Self::At<'b> {
        match lent {
            Run::One(item) => Run::One(item.map(W::Item::own)),
            Run::Few(items) => Run::Few(items.into_iter().map(W::Item::own).collect()),
            Run::Many(walk) => Run::Many(walk),
        }
    }
}
