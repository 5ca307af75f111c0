//! Aggregates and groups whose result types the compiler knows.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::vec;

use super::field::Field;
use super::query::SortBy;
use crate::api::table::aggregate::Aggregate;
use crate::api::table::rows::RowIter;
use crate::api::table::value::{FieldValue, Summable};
use crate::model::error::Result;
use crate::model::table::cell::Cell;

/// The cells of a result that have yet to be read.
type Cells<'a> = vec::IntoIter<Cell<'a>>;

/// The aggregate that counts rows, as a `u64`.
#[derive(Clone, Copy, Debug)]
pub struct Count;

/// An [`Aggregate`] of a [`Field`] of `T`, whose result is a `V`.
pub struct TypedAggregate<T, V> {
    aggregate: Aggregate<'static>,
    types: PhantomData<fn(&T) -> V>,
}

impl<T, V> TypedAggregate<T, V> {
    fn new(aggregate: Aggregate<'static>) -> Self {
        Self { aggregate, types: PhantomData }
    }
}

impl<T, V> Copy for TypedAggregate<T, V> {}

impl<T, V> Clone for TypedAggregate<T, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, V> fmt::Debug for TypedAggregate<T, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TypedAggregate({})", self.aggregate)
    }
}

impl<T, V: FieldValue> Field<T, V> {
    /// The [sum](Aggregate::Sum) of the field, which is 0 if there are no values.
    pub fn sum<N: Summable>(self) -> TypedAggregate<T, N::Sum>
    where
        V: FieldValue<Present = N>,
    {
        TypedAggregate::new(Aggregate::Sum(self.column()))
    }

    /// The mean of the field, if there are any values.
    pub fn average<N: Summable>(self) -> TypedAggregate<T, Option<f64>>
    where
        V: FieldValue<Present = N>,
    {
        TypedAggregate::new(Aggregate::Average(self.column()))
    }

    /// The least value of the field, if there are any.
    pub fn min(self) -> TypedAggregate<T, Option<V::Present>> {
        TypedAggregate::new(Aggregate::Min(self.column()))
    }

    /// The greatest value of the field, if there are any.
    pub fn max(self) -> TypedAggregate<T, Option<V::Present>> {
        TypedAggregate::new(Aggregate::Max(self.column()))
    }
}

#[diagnostic::do_not_recommend]
impl<T> SortBy<T> for Count {
    fn name(self) -> Cow<'static, str> {
        Aggregate::Count.to_string().into()
    }
}

#[diagnostic::do_not_recommend]
impl<T, V> SortBy<T> for TypedAggregate<T, V> {
    fn name(self) -> Cow<'static, str> {
        self.aggregate.to_string().into()
    }
}

/// What to compute from the rows of `T`: [`Count`], a [`TypedAggregate`] such as
/// [`Field::sum`], or a tuple of up to eight of these.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an aggregate of `{T}`, or a tuple of them"
)]
pub trait Aggregates<T> {
    /// The result, which is a tuple for a tuple.
    type Output;

    #[doc(hidden)]
    fn list(self, list: &mut Vec<Aggregate<'static>>);

    #[doc(hidden)]
    fn read(cells: &mut Cells<'_>) -> Result<Self::Output>;
}

/// What to group the rows of `T` by: a [`Field`], or a tuple of up to eight.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a field of `{T}`, or a tuple of them")]
pub trait GroupBy<T> {
    /// The values that the rows of a group share.
    type Output;

    #[doc(hidden)]
    fn list(self, list: &mut Vec<&'static str>);

    #[doc(hidden)]
    fn read(cells: &mut Cells<'_>) -> Result<Self::Output>;
}

/// Reads the result of an aggregate. One that is not an `Option` is 0 if there were no values.
fn read_result<V: FieldValue>(cells: &mut Cells<'_>) -> Result<V> {
    let cell = cells.next().unwrap_or_default();
    V::from_field(if cell.is_null() && !V::NULLABLE { Cell::Int8(0) } else { cell })
}

#[diagnostic::do_not_recommend]
impl<T> Aggregates<T> for Count {
    type Output = u64;

    fn list(self, list: &mut Vec<Aggregate<'static>>) {
        list.push(Aggregate::Count);
    }

    fn read(cells: &mut Cells<'_>) -> Result<u64> {
        read_result(cells)
    }
}

#[diagnostic::do_not_recommend]
impl<T, V: FieldValue> Aggregates<T> for TypedAggregate<T, V> {
    type Output = V;

    fn list(self, list: &mut Vec<Aggregate<'static>>) {
        list.push(self.aggregate);
    }

    fn read(cells: &mut Cells<'_>) -> Result<V> {
        read_result(cells)
    }
}

#[diagnostic::do_not_recommend]
impl<T, V: FieldValue> GroupBy<T> for Field<T, V> {
    type Output = V;

    fn list(self, list: &mut Vec<&'static str>) {
        list.push(self.column());
    }

    fn read(cells: &mut Cells<'_>) -> Result<V> {
        V::from_field(cells.next().unwrap_or_default())
    }
}

/// Implements a trait for tuples of every length up to that of its list.
macro_rules! tuples {
    ($trait:ident, $item:ty;) => {};
    ($trait:ident, $item:ty; $first:ident $first_type:ident $(, $value:ident $type:ident)*) => {
        #[diagnostic::do_not_recommend]
        impl<T, $first_type: $trait<T>, $($type: $trait<T>),*> $trait<T> for ($first_type, $($type),*) {
            type Output = ($first_type::Output, $($type::Output),*);

            fn list(self, list: &mut Vec<$item>) {
                let ($first, $($value),*) = self;
                $first.list(list);
                $($value.list(list);)*
            }

            fn read(cells: &mut Cells<'_>) -> Result<Self::Output> {
                Ok(($first_type::read(cells)?, $($type::read(cells)?),*))
            }
        }

        tuples!($trait, $item; $($value $type),*);
    };
}

tuples!(Aggregates, Aggregate<'static>; a8 A8, a7 A7, a6 A6, a5 A5, a4 A4, a3 A3, a2 A2, a1 A1);
tuples!(GroupBy, &'static str; a8 A8, a7 A7, a6 A6, a5 A5, a4 A4, a3 A3, a2 A2, a1 A1);

/// An iterator over the groups of a typed table, each as its values `G` and its aggregates `A`.
#[must_use = "iterators are lazy"]
pub struct GroupIter<'a, G, A> {
    pub(super) rows: RowIter<'a>,
    pub(super) read: fn(&mut Cells<'_>) -> Result<(G, A)>,
}

impl<G, A> GroupIter<'_, G, A> {
    /// Converts this into an iterator that is `Send + 'static`, and keeps its snapshot alive.
    pub fn into_owned(self) -> GroupIter<'static, G, A> {
        GroupIter { rows: self.rows.into_owned(), read: self.read }
    }
}

impl<G, A> Iterator for GroupIter<'_, G, A> {
    type Item = Result<(G, A)>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.rows.next()?.and_then(|row| (self.read)(&mut row.into_cells().into_iter())))
    }
}

impl<G, A> fmt::Debug for GroupIter<'_, G, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GroupIter").finish_non_exhaustive()
    }
}
