//! The fields of a typed table's struct, and the values that can be compared with them.

use std::fmt;
use std::marker::PhantomData;

use crate::api::table::value::{ColumnValue, FieldValue};
use crate::model::error::Result;
use crate::model::table::cell::Cell;

/// A field of type `V` in the struct `T`. `#[derive(TableRow)]` gives the struct a constant for each
/// field, with the field's name in capitals.
pub struct Field<T, V> {
    column: &'static str,
    types: PhantomData<fn(&T) -> V>,
}

impl<T, V> Field<T, V> {
    #[doc(hidden)]
    pub const fn declare(column: &'static str) -> Self {
        Self { column, types: PhantomData }
    }

    /// The name of the field's column.
    pub const fn column(self) -> &'static str {
        self.column
    }
}

impl<T, V> Copy for Field<T, V> {}

impl<T, V> Clone for Field<T, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, V> fmt::Debug for Field<T, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Field({:?})", self.column)
    }
}

/// A value that a field of type `V` can be compared with: a `V` or a reference to one, `&str` for a
/// `String`, `&[u8]` for a `Vec<u8>`, and for an `Option` also any of these for what it holds.
#[diagnostic::on_unimplemented(
    message = "a field of type `{V}` cannot be compared with `{Self}`",
    label = "expected `{V}`, or a reference to one"
)]
pub trait Operand<'a, V> {
    #[doc(hidden)]
    fn into_cell(self) -> Result<Cell<'a>>;
}

#[diagnostic::do_not_recommend]
impl<'a, V: FieldValue> Operand<'a, V> for &'a V {
    #[inline]
    fn into_cell(self) -> Result<Cell<'a>> {
        self.present().map_or(Ok(Cell::Null), ColumnValue::to_cell)
    }
}

#[diagnostic::do_not_recommend]
impl<'a, V: FieldValue> Operand<'a, V> for V {
    #[inline]
    fn into_cell(self) -> Result<Cell<'a>> {
        Operand::<V>::into_cell(&self).map(Cell::into_owned)
    }
}

#[diagnostic::do_not_recommend]
impl<'a, V: ColumnValue> Operand<'a, Option<V>> for &'a V {
    #[inline]
    fn into_cell(self) -> Result<Cell<'a>> {
        self.to_cell()
    }
}

#[diagnostic::do_not_recommend]
impl<'a, V: ColumnValue> Operand<'a, Option<V>> for V {
    #[inline]
    fn into_cell(self) -> Result<Cell<'a>> {
        self.to_cell().map(Cell::into_owned)
    }
}

macro_rules! borrowed {
    ($($borrowed:ty: $($field:ty),+;)*) => {$($(
        #[diagnostic::do_not_recommend]
        impl<'a> Operand<'a, $field> for &'a $borrowed {
            #[inline]
            fn into_cell(self) -> Result<Cell<'a>> {
                Ok(self.into())
            }
        }
    )+)*};
}

borrowed! {
    str: String, Option<String>;
    [u8]: Vec<u8>, Option<Vec<u8>>;
}

/// A value for the primary key whose fields have the types in the tuple `K`. It is an [`Operand`] for
/// a key of one field, and a tuple of them for a key of several.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a key of this table",
    label = "the key's fields have the types `{K}`"
)]
pub trait RowKey<'a, K> {
    #[doc(hidden)]
    fn into_cells(self) -> Result<impl IntoIterator<Item = Cell<'a>>>;
}

#[diagnostic::do_not_recommend]
impl<'a, V, A: Operand<'a, V>> RowKey<'a, (V,)> for A {
    #[inline]
    fn into_cells(self) -> Result<impl IntoIterator<Item = Cell<'a>>> {
        Ok([self.into_cell()?])
    }
}

/// Implements `RowKey` for tuples of every length from 2 up to that of its list.
macro_rules! tuple_keys {
    ($last:ident $last_type:ident $last_field:ident) => {};
    ($first:ident $first_type:ident $first_field:ident, $($value:ident $type:ident $field:ident),+) => {
        #[diagnostic::do_not_recommend]
        impl<'a, $first_field, $first_type: Operand<'a, $first_field>, $($field, $type: Operand<'a, $field>),+>
            RowKey<'a, ($first_field, $($field),+)> for ($first_type, $($type),+)
        {
            #[inline]
            fn into_cells(self) -> Result<impl IntoIterator<Item = Cell<'a>>> {
                let ($first, $($value),+) = self;
                Ok([$first.into_cell()?, $($value.into_cell()?),+])
            }
        }

        tuple_keys!($($value $type $field),+);
    };
}

tuple_keys!(
    a16 A16 V16, a15 A15 V15, a14 A14 V14, a13 A13 V13,
    a12 A12 V12, a11 A11 V11, a10 A10 V10, a9 A9 V9,
    a8 A8 V8, a7 A7 V7, a6 A6 V6, a5 A5 V5,
    a4 A4 V4, a3 A3 V3, a2 A2 V2, a1 A1 V1
);
