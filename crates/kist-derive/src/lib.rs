#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod key;
mod newtype;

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
