#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod attributes;
mod column_value;
mod key;
mod newtype;
mod row;

use proc_macro::TokenStream;
use syn::{DeriveInput, Error, parse_macro_input};

/// Makes a struct with one field a key, a value and a part of tuple keys, by implementing
/// `kistdb::CustomKey`.
///
/// The field can be any `KeyPart`: a number, `bool`, `String`, `Vec<u8>`, `[u8; N]`, `Uuid`, or
/// another such struct. The struct is stored with its field's bytes and type name, and sorts as its
/// field does. A struct that it wraps must be at least as visible as the struct itself.
///
/// ```
/// #[derive(Clone, Copy, kistdb::Key)]
/// struct UserId(u64);
///
/// const NAMES: kistdb::Map<UserId, str> = kistdb::Map::new("names");
/// ```
#[proc_macro_derive(Key)]
pub fn derive_key(input: TokenStream) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    key::expand(&input).unwrap_or_else(Error::into_compile_error).into()
}

/// Makes a struct the row of a `kistdb::TypedTable`. Each field is a column, and gets a constant with
/// its name in capitals, by which queries name it. A field's type is a `ColumnValue`, or an `Option`
/// of one for a nullable column.
///
/// | On a field | Meaning |
/// |---|---|
/// | `#[kist(key)]` | It is in the primary key, in the order of the fields. Without any, the key is a row number |
/// | `#[kist(index)]`, `#[kist(unique)]` | It has an index, or a unique one |
/// | `#[kist(hashed)]` | That index of text or bytes is hashed. It is faster, but serves only `=` and `IN` |
/// | `#[kist(json)]` | It is any serde type, and is stored as JSON |
/// | `#[kist(rename = "name")]` | Its column has this name |
///
/// On the struct, `#[kist(index(a, b))]` and `#[kist(unique(a, b))]` declare compound indexes.
///
/// ```
/// use kistdb::{TableRow, TypedTable};
///
/// #[derive(TableRow)]
/// #[kist(index(author, year))]
/// struct Book {
///     #[kist(key)]
///     isbn: String,
///     author: String,
///     year: Option<i16>,
///     #[kist(json)]
///     tags: Vec<String>,
/// }
///
/// const BOOKS: TypedTable<Book> = TypedTable::new("books");
/// let latest = Book::query().eq(Book::AUTHOR, "Austen").order_by_descending(Book::YEAR);
/// ```
#[proc_macro_derive(TableRow, attributes(kist))]
pub fn derive_table_row(input: TokenStream) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    row::expand(&input).unwrap_or_else(Error::into_compile_error).into()
}

/// Lets a type be stored in a column.
///
/// - A struct with one field is stored as that field is.
/// - An enum whose variants hold no data is stored as text, which is the variant's name or its
///   `#[kist(rename = "name")]`. So variants can be added and reordered, and rows sort by that text.
/// - With `#[kist(json)]`, any serde type is stored as JSON.
///
/// ```
/// use kistdb::ColumnValue;
///
/// #[derive(ColumnValue)]
/// struct Cents(i64);
///
/// #[derive(ColumnValue)]
/// enum Status {
///     Open,
///     #[kist(rename = "Sent")]
///     Shipped,
/// }
/// ```
#[proc_macro_derive(ColumnValue, attributes(kist))]
pub fn derive_column_value(input: TokenStream) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    column_value::expand(&input).unwrap_or_else(Error::into_compile_error).into()
}
