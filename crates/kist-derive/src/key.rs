//! `#[derive(Key)]`. It implements only `CustomKey`, from which kistdb provides the other traits.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{DeriveInput, Result, parse_quote};

use crate::newtype::{Field, single_field};

const ADVICE: &str = "use a tuple for a key of several parts, or implement `kistdb::CustomKey`";

pub(crate) fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let Field { member, ty } = single_field(input, "Key", ADVICE)?;
    let name = &input.ident;
    let mut generics = input.generics.clone();
    if !generics.params.is_empty() {
        let bounds = &mut generics.make_where_clause().predicates;
        bounds.push(parse_quote!(#ty: ::kistdb::KeyPart));
        bounds.push(parse_quote!(Self: 'static));
    }
    let (parameters, arguments, bounds) = generics.split_for_impl();
    Ok(quote! {
        #[automatically_derived]
        impl #parameters ::kistdb::CustomKey for #name #arguments #bounds {
            type Stored = #ty;

            #[inline]
            fn to_stored(&self) -> impl ::core::borrow::Borrow<Self::Stored> {
                &self.#member
            }

            #[inline]
            fn from_stored(stored: Self::Stored) -> ::kistdb::Result<Self> {
                ::core::result::Result::Ok(Self { #member: stored })
            }
        }
    })
}
