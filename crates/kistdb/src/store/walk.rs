//! Walks over a collection that borrow nothing, so that an iterator can own one beside its snapshot.

use std::collections::VecDeque;
use std::marker::PhantomData;

use super::view::View;
use crate::model::error::Result;
use crate::model::lent::Lent;
use crate::model::range::End;

/// A place in a large collection. Each step must be given the view that the walk was made in.
pub(crate) trait Walk: Send + 'static {
    type Item: Lent;

    /// The next item from `end`. A collection without order is only walked from the front.
    fn step<'a>(&mut self, view: View<'a>, end: End) -> Result<Option<Item<'a, Self>>>;
}

pub(crate) type Item<'a, W> = <<W as Walk>::Item as Lent>::At<'a>;

/// The items that are left. Those of a small collection are taken out at once.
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
