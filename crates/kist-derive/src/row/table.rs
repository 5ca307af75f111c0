//! Reading a struct and its attributes as the description of a table.

use syn::ext::IdentExt;
use syn::meta::ParseNestedMeta;
use syn::punctuated::Punctuated;
use syn::{
    Data, DataStruct, DeriveInput, Error, Fields, GenericArgument, Ident, PathArguments, Result,
    Token, Type, Visibility, parenthesized,
};

use crate::attributes::{each_option, new_name};

/// The most columns that kistdb allows in a key or an index.
const MAX_PARTS: usize = 16;

pub(super) struct Table<'a> {
    pub(super) columns: Vec<Column<'a>>,
    pub(super) indexes: Vec<Index>,
}

pub(super) struct Column<'a> {
    pub(super) field: &'a Ident,
    pub(super) visibility: &'a Visibility,
    pub(super) ty: &'a Type,
    pub(super) name: String,
    pub(super) is_key: bool,
    pub(super) is_json: bool,
}

pub(super) struct Index {
    /// The names of the columns.
    pub(super) columns: Vec<String>,
    pub(super) unique: bool,
    pub(super) hashed: bool,
}

impl<'a> Table<'a> {
    pub(super) fn read(input: &'a DeriveInput) -> Result<Self> {
        let fields = match &input.data {
            Data::Struct(DataStruct { fields: Fields::Named(fields), .. })
                if !fields.named.is_empty() =>
            {
                &fields.named
            }
            _ => {
                let message =
                    "`derive(TableRow)` needs a struct with named fields, which become the columns";
                return Err(Error::new(input.ident.span(), message));
            }
        };
        if !input.generics.params.is_empty() {
            let message =
                "a row owns its values and has one schema, so its struct cannot be generic";
            return Err(Error::new_spanned(&input.generics, message));
        }
        let mut table = Self { columns: Vec::new(), indexes: Vec::new() };
        for field in fields {
            table.add_field(field)?;
        }
        each_option(
            &input.attrs,
            "`index(...)` or `unique(...)`, with names of fields",
            |name, option| {
                let is_index = matches!(name, "index" | "unique");
                if is_index {
                    table.add_compound_index(option, name == "unique")?;
                }
                Ok(is_index)
            },
        )?;
        Ok(table)
    }

    fn add_field(&mut self, field: &'a syn::Field) -> Result<()> {
        let ident = field.ident.as_ref().expect("the fields are named");
        let mut name = ident.unraw().to_string();
        let [mut is_key, mut is_json, mut indexed, mut unique, mut hashed] = [false; 5];
        let expected = "`key`, `index`, `unique`, `hashed`, `json` or `rename`";
        each_option(&field.attrs, expected, |word, option| {
            match word {
                "index" | "unique" if option.input.peek(syn::token::Paren) => {
                    return Err(
                        option.error("an index on several fields is an attribute of the struct")
                    );
                }
                "key" => is_key = true,
                "json" => is_json = true,
                "index" => indexed = true,
                "unique" => unique = true,
                "hashed" => hashed = true,
                "rename" => name = new_name(option)?,
                _ => return Ok(false),
            }
            Ok(true)
        })?;
        let keys = self.columns.iter().filter(|column| column.is_key).count();
        let complaint = if self.columns.iter().any(|column| column.name == name) {
            format!("another field is stored in the column {name:?} too")
        } else if is_key && optional(&field.ty).is_some() {
            "a field of the key cannot be an `Option`".to_owned()
        } else if is_key && keys == MAX_PARTS {
            format!("a key can have {MAX_PARTS} fields at most")
        } else if is_json && (is_key || indexed || unique) {
            "a `json` field cannot be in the key or have an index".to_owned()
        } else if hashed && !indexed && !unique {
            "`hashed` is a kind of index, so it needs `index` or `unique`".to_owned()
        } else {
            if indexed || unique {
                self.indexes.push(Index { columns: vec![name.clone()], unique, hashed });
            }
            let (visibility, ty) = (&field.vis, &field.ty);
            self.columns.push(Column { field: ident, visibility, ty, name, is_key, is_json });
            return Ok(());
        };
        Err(Error::new(ident.span(), complaint))
    }

    fn add_compound_index(&mut self, option: &ParseNestedMeta<'_>, unique: bool) -> Result<()> {
        if !option.input.peek(syn::token::Paren) {
            return Err(
                option.error("expected the names of fields, as in `index(customer, placed)`")
            );
        }
        let list;
        parenthesized!(list in option.input);
        let mut columns = Vec::new();
        for ident in Punctuated::<Ident, Token![,]>::parse_terminated(&list)? {
            let complaint = match self.columns.iter().find(|column| *column.field == ident) {
                None => {
                    format!("there is no field `{ident}`; the fields are {}", self.field_names())
                }
                Some(column) if column.is_json => "a `json` field cannot be in an index".to_owned(),
                Some(column) if columns.contains(&column.name) => {
                    format!("`{ident}` is in this index twice")
                }
                Some(column) => {
                    columns.push(column.name.clone());
                    continue;
                }
            };
            return Err(Error::new(ident.span(), complaint));
        }
        if !(1..=MAX_PARTS).contains(&columns.len()) {
            return Err(option.error(format!("an index has 1 to {MAX_PARTS} fields")));
        }
        if self.indexes.iter().any(|index| index.columns == columns) {
            return Err(option.error("these fields have an index already"));
        }
        self.indexes.push(Index { columns, unique, hashed: false });
        Ok(())
    }

    fn field_names(&self) -> String {
        self.columns
            .iter()
            .map(|column| format!("`{}`", column.field))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

/// What `ty` holds, if it is spelled as an `Option`.
pub(super) fn optional(ty: &Type) -> Option<&Type> {
    let last = match ty {
        // A type that comes through a declarative macro is wrapped in a group.
        Type::Group(group) => return optional(&group.elem),
        Type::Path(path) => path.path.segments.last().filter(|last| last.ident == "Option")?,
        _ => return None,
    };
    let PathArguments::AngleBracketed(arguments) = &last.arguments else { return None };
    if let GenericArgument::Type(inner) = arguments.args.first()? { Some(inner) } else { None }
}
