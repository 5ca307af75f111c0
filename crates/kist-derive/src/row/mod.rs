//! `#[derive(TableRow)]`: the code for a [`Table`].

mod table;

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{DeriveInput, Ident, Result};

use self::table::{Column, Index, Table, optional};

pub(crate) fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let Table { columns, indexes } = Table::read(input)?;
    let (ident, name) = (&input.ident, input.ident.to_string());
    let key = columns.iter().filter(|column| column.is_key);
    let key_names = key.clone().map(|column| &column.name);
    let key_types: Vec<_> = key.map(|column| column.ty).collect();
    let key_type = if key_types.is_empty() { quote!((i64,)) } else { quote!((#(#key_types,)*)) };
    let indexes = indexes.iter().map(|Index { columns, unique, hashed }| {
        quote!(::kistdb::table::derived::IndexInfo { columns: &[#(#columns),*], unique: #unique, hashed: #hashed })
    });
    let (constants, infos) = (columns.iter().map(constant), columns.iter().map(info));
    let writes = columns.iter().enumerate().map(|(at, column)| write(at, column));
    let reads = columns.iter().enumerate().map(|(at, column)| read(at, column));
    Ok(quote! {
        #[allow(dead_code)]
        impl #ident {
            #(#constants)*
        }

        #[automatically_derived]
        impl ::kistdb::TableRow for #ident {
            type Key = #key_type;

            const DECLARATION: &'static ::kistdb::table::derived::Declaration =
                &::kistdb::table::derived::Declaration {
                    name: #name,
                    fields: &[#(#infos),*],
                    key: &[#(#key_names),*],
                    indexes: &[#(#indexes),*],
                };

            #[inline]
            fn field_cell(&self, field: usize) -> ::kistdb::Result<::kistdb::table::Cell<'_>> {
                match field {
                    #(#writes,)*
                    _ => ::core::unreachable!("the struct has fewer fields"),
                }
            }

            #[inline]
            fn from_cells(cells: &mut ::kistdb::table::derived::FieldCells<'_, '_>) -> ::kistdb::Result<Self> {
                ::core::result::Result::Ok(Self { #(#reads),* })
            }
        }
    })
}

/// The constant that names a field in queries. That of a JSON field has a type without operands.
fn constant(&Column { field, visibility, ty, ref name, is_json, .. }: &Column<'_>) -> TokenStream {
    let ty = match (is_json, optional(ty)) {
        (false, _) => quote!(#ty),
        (true, None) => quote!(::kistdb::Json<#ty>),
        (true, Some(inner)) => quote!(::core::option::Option<::kistdb::Json<#inner>>),
    };
    let constant =
        format_ident!("{}", field.unraw().to_string().to_uppercase(), span = field.span());
    let doc = format!("The field `{}`, for queries.", field.unraw());
    quote! {
        #[doc = #doc]
        #visibility const #constant: ::kistdb::table::Field<Self, #ty> = ::kistdb::table::Field::declare(#name);
    }
}

/// An item of the trait that stores the field. It has the span of the field's type, so that the
/// compiler reports a type that cannot be stored once, at the field.
fn item(Column { ty, is_json, .. }: &Column<'_>, name: &str) -> TokenStream {
    let item = Ident::new(name, ty.span());
    if *is_json {
        quote_spanned!(ty.span()=> <#ty as ::kistdb::table::derived::JsonValue>::#item)
    } else {
        quote_spanned!(ty.span()=> <#ty as ::kistdb::table::FieldValue>::#item)
    }
}

fn info(column @ Column { ty, name, is_json, .. }: &Column<'_>) -> TokenStream {
    let (column_type, nullable) = if *is_json {
        let nullable = optional(ty).is_some();
        (quote!(::kistdb::table::ColumnType::Json), quote!(#nullable))
    } else {
        (item(column, "STORED_AS"), item(column, "NULLABLE"))
    };
    quote! {
        ::kistdb::table::derived::FieldInfo { column: #name, column_type: #column_type, nullable: #nullable }
    }
}

fn write(at: usize, column @ Column { field, ty, is_json, .. }: &Column<'_>) -> TokenStream {
    let (to_field, nullable) = (item(column, "to_field"), is_json.then(|| optional(ty).is_some()));
    let cell = quote_spanned!(ty.span()=> #to_field(value, #nullable));
    let value = Ident::new("value", ty.span());
    quote!(#at => { let #value = &self.#field; #cell })
}

fn read(at: usize, column @ Column { field, ty, .. }: &Column<'_>) -> TokenStream {
    let from_field = item(column, "from_field");
    quote!(#field: cells.take::<#ty>(#at, #from_field)?)
}
