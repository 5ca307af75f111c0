//! `#[derive(ColumnValue)]`, for an enum of names, a newtype, or any type that is stored as JSON.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Data, DataEnum, DeriveInput, Error, Fields, Generics, Result, parse_quote};

use crate::attributes::{each_option, new_name};
use crate::newtype::{Field, single_field};

const ADVICE: &str = "mark the type `#[kist(json)]` to store it as JSON";

pub(crate) fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let mut is_json = false;
    each_option(&input.attrs, "`json`", |name, _| {
        is_json = name == "json";
        Ok(is_json)
    })?;
    match &input.data {
        _ if is_json => Ok(json(input)),
        Data::Enum(data) => names(input, data),
        _ => Ok(newtype(input, &single_field(input, "ColumnValue", ADVICE)?)),
    }
}

/// The parts that differ between implementations. `from_cell` has the argument `cell`.
struct Body {
    column_type: TokenStream,
    always_reads_back: TokenStream,
    to_cell: TokenStream,
    from_cell: TokenStream,
}

fn implement(input: &DeriveInput, generics: &Generics, body: Body) -> TokenStream {
    let Body { column_type, always_reads_back, to_cell, from_cell } = body;
    let (name, (parameters, arguments, bounds)) = (&input.ident, generics.split_for_impl());
    quote! {
        #[automatically_derived]
        impl #parameters ::kistdb::ColumnValue for #name #arguments #bounds {
            const COLUMN_TYPE: ::kistdb::table::ColumnType = #column_type;
            const ALWAYS_READS_BACK: bool = #always_reads_back;

            #[inline]
            fn to_cell(&self) -> ::kistdb::Result<::kistdb::table::Cell<'_>> {
                #to_cell
            }

            #[inline]
            fn from_cell(cell: ::kistdb::table::Cell<'_>) -> ::kistdb::Result<Self> {
                #from_cell
            }
        }
    }
}

fn json(input: &DeriveInput) -> TokenStream {
    let mut generics = input.generics.clone();
    if !generics.params.is_empty() {
        generics
            .make_where_clause()
            .predicates
            .push(parse_quote!(Self: ::kistdb::table::derived::JsonValue));
    }
    let value = quote_spanned!(input.ident.span()=> <Self as ::kistdb::table::derived::JsonValue>);
    let body = Body {
        column_type: quote!(::kistdb::table::ColumnType::Json),
        // `to_field` has checked that.
        always_reads_back: quote!(true),
        to_cell: quote!(#value::to_field(self, false)),
        from_cell: quote!(#value::from_field(cell)),
    };
    implement(input, &generics, body)
}

fn names(input: &DeriveInput, data: &DataEnum) -> Result<TokenStream> {
    let (mut variants, mut texts) = (Vec::new(), Vec::new());
    for variant in &data.variants {
        let ident = &variant.ident;
        if !matches!(variant.fields, Fields::Unit) {
            let message = format!(
                "an enum is stored as its variant's name, but `{ident}` holds data\n{ADVICE}"
            );
            return Err(Error::new(ident.span(), message));
        }
        let mut text = ident.unraw().to_string();
        each_option(&variant.attrs, "`rename`", |name, option| {
            if name == "rename" {
                text = new_name(option)?;
            }
            Ok(name == "rename")
        })?;
        if texts.contains(&text) {
            return Err(Error::new(
                ident.span(),
                format!("another variant is stored as {text:?} too"),
            ));
        }
        variants.push(ident);
        texts.push(text);
    }
    if variants.is_empty() {
        return Err(Error::new(
            input.ident.span(),
            "an enum without variants has no values to store",
        ));
    }
    let body = Body {
        column_type: quote!(::kistdb::table::ColumnType::Text),
        always_reads_back: quote!(true),
        to_cell: quote! {
            ::core::result::Result::Ok(::core::convert::Into::into(match self { #(Self::#variants => #texts,)* }))
        },
        from_cell: quote! {
            match cell.as_str() {
                #(::core::option::Option::Some(#texts) => ::core::result::Result::Ok(Self::#variants),)*
                _ => ::core::result::Result::Err(::kistdb::table::derived::unreadable::<Self>(&cell)),
            }
        },
    };
    Ok(implement(input, &input.generics, body))
}

fn newtype(input: &DeriveInput, Field { member, ty }: &Field<'_>) -> TokenStream {
    let mut generics = input.generics.clone();
    if !generics.params.is_empty() {
        generics.make_where_clause().predicates.push(parse_quote!(#ty: ::kistdb::ColumnValue));
    }
    let inner = quote_spanned!(ty.span()=> <#ty as ::kistdb::ColumnValue>);
    let body = Body {
        column_type: quote!(#inner::COLUMN_TYPE),
        always_reads_back: quote!(#inner::ALWAYS_READS_BACK),
        to_cell: quote!(#inner::to_cell(&self.#member)),
        from_cell: quote!(::core::result::Result::Ok(Self { #member: #inner::from_cell(cell)? })),
    };
    let value = implement(input, &generics, body);

    // With the `for`, a bound that does not hold makes the impl not apply, and is no error.
    generics
        .make_where_clause()
        .predicates
        .push(parse_quote!(for<'any> #ty: ::kistdb::table::Summable));
    let (name, (parameters, arguments, bounds)) = (&input.ident, generics.split_for_impl());
    quote! {
        #value

        #[automatically_derived]
        #[diagnostic::do_not_recommend]
        impl #parameters ::kistdb::table::Summable for #name #arguments #bounds {
            type Sum = Self;
        }
    }
}
