//! Queries whose fields and values the compiler checks.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

use super::field::{Field, Operand};
use crate::api::table::query::{Comparison, Query};
use crate::api::table::value::FieldValue;
use crate::model::error::{Error, Result};
use crate::model::range::End;
use crate::model::table::cell::Cell;

/// A [`Query`] on a [`TypedTable`](crate::TypedTable) of `T`, which [`TableRow::query`] creates. Its
/// methods mean the same, but take a [`Field`] of `T` and a value of that field's type.
///
/// [`TableRow::query`]: super::TableRow::query
#[must_use]
pub struct TypedQuery<'a, T> {
    query: Query<'a>,
    /// Why a value could not be converted to a cell. Running the query returns it.
    error: Option<Error>,
    row: PhantomData<fn(&T)>,
}

/// What the rows of `T` can be sorted by: a [`Field`]. Groups can also be sorted by an aggregate.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a field or an aggregate of `{T}`")]
pub trait SortBy<T> {
    #[doc(hidden)]
    fn name(self) -> Cow<'static, str>;
}

#[diagnostic::do_not_recommend]
impl<T, V> SortBy<T> for Field<T, V> {
    #[inline]
    fn name(self) -> Cow<'static, str> {
        self.column().into()
    }
}

macro_rules! comparisons {
    ($($name:ident: $comparison:ident),*) => {$(
        #[doc = concat!("Adds the condition [`", stringify!($comparison), "`](Comparison::", stringify!($comparison), ").")]
        #[inline]
        pub fn $name<V>(self, field: Field<T, V>, value: impl Operand<'a, V>) -> Self {
            self.filter(field.column(), Comparison::$comparison, value.into_cell())
        }
    )*};
}

impl<'a, T> TypedQuery<'a, T> {
    comparisons! { eq: Equal, ne: NotEqual, lt: Less, le: LessOrEqual, gt: Greater, ge: GreaterOrEqual }

    /// Adds the condition that text or bytes start with `prefix`.
    pub fn starts_with<V: FieldValue<Present: AsRef<[u8]>>>(
        self,
        field: Field<T, V>,
        prefix: impl Operand<'a, V>,
    ) -> Self {
        self.filter(field.column(), Comparison::StartsWith, prefix.into_cell())
    }

    /// Adds the condition that `field` is `None`.
    pub fn is_null<V>(self, field: Field<T, Option<V>>) -> Self {
        self.filter(field.column(), Comparison::Equal, Ok(Cell::Null))
    }

    /// Adds the condition that `field` is not `None`.
    pub fn is_not_null<V>(self, field: Field<T, Option<V>>) -> Self {
        self.filter(field.column(), Comparison::NotEqual, Ok(Cell::Null))
    }

    /// Adds the condition that `field` equals one of `values`.
    pub fn is_in<V>(
        mut self,
        field: Field<T, V>,
        values: impl IntoIterator<Item: Operand<'a, V>>,
    ) -> Self {
        match values.into_iter().map(Operand::into_cell).collect() {
            Ok(cells) => self.query.lists.push((field.column(), cells)),
            Err(error) => self.fail(error.in_column(field.column())),
        }
        self
    }

    /// Adds the condition that a row matches at least one of `alternatives`. See [`Query::any`].
    pub fn any(mut self, alternatives: impl IntoIterator<Item = Self>) -> Self {
        let mut queries = Vec::new();
        for Self { query, error, .. } in alternatives {
            queries.push(query);
            self.error = self.error.or(error);
        }
        self.query.choices.push(queries);
        self
    }

    /// Sorts in ascending order, with `None` first. It replaces any earlier order.
    pub fn order_by(mut self, field: impl SortBy<T>) -> Self {
        self.query.order.clear();
        self.then_by(field)
    }

    /// Sorts in descending order, with `None` last. It replaces any earlier order.
    pub fn order_by_descending(mut self, field: impl SortBy<T>) -> Self {
        self.query.order.clear();
        self.then_by_descending(field)
    }

    /// Sorts the rows that are equal in the order so far, in ascending order.
    pub fn then_by(mut self, field: impl SortBy<T>) -> Self {
        self.query.order.push((field.name(), End::Front));
        self
    }

    /// Sorts the rows that are equal in the order so far, in descending order.
    pub fn then_by_descending(mut self, field: impl SortBy<T>) -> Self {
        self.query.order.push((field.name(), End::Back));
        self
    }

    /// Returns at most `rows` rows.
    pub fn limit(mut self, rows: u64) -> Self {
        self.query.limit = Some(rows);
        self
    }

    #[inline]
    fn filter(mut self, column: &'a str, comparison: Comparison, value: Result<Cell<'a>>) -> Self {
        match value {
            Ok(cell) => self.query.conditions.push((column, comparison, cell)),
            Err(error) => self.fail(error.in_column(column)),
        }
        self
    }

    fn fail(&mut self, error: Error) {
        self.error.get_or_insert(error);
    }

    #[inline]
    pub(super) fn checked(&self) -> Result<&Query<'a>> {
        self.error.as_ref().map_or(Ok(&self.query), |error| Err(error.clone()))
    }
}

impl<T> Default for TypedQuery<'_, T> {
    #[inline]
    fn default() -> Self {
        Self { query: Query::new(), error: None, row: PhantomData }
    }
}

impl<T> Clone for TypedQuery<'_, T> {
    fn clone(&self) -> Self {
        Self { query: self.query.clone(), error: self.error.clone(), row: PhantomData }
    }
}

impl<T> fmt::Debug for TypedQuery<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TypedQuery").field(&self.checked()).finish()
    }
}
