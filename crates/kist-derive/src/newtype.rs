//! Finding the single field of a newtype.

use syn::{Data, DeriveInput, Error, Member, Result, Type};

/// The only field of a struct.
pub(crate) struct Field<'a> {
    /// Its name, or `0`. Both `self.#member` and `Self { #member: value }` accept either.
    pub(crate) member: Member,
    pub(crate) ty: &'a Type,
}

/// Returns the only field of `input`. For any other type, the error says what the macro `derive`
/// needs and what it found, and ends with `advice`.
pub(crate) fn single_field<'a>(
    input: &'a DeriveInput,
    derive: &str,
    advice: &str,
) -> Result<Field<'a>> {
    let found = match &input.data {
        Data::Struct(data) => {
            let fields: Vec<_> = data.fields.members().zip(&data.fields).collect();
            match fields.as_slice() {
                [(member, field)] => return Ok(Field { member: member.clone(), ty: &field.ty }),
                [] => "has no fields".into(),
                several => format!("has {} fields", several.len()),
            }
        }
        Data::Enum(_) => "is an enum".into(),
        Data::Union(_) => "is a union".into(),
    };
    let name = &input.ident;
    let message =
        format!("`derive({derive})` needs a struct with one field, but `{name}` {found}\n{advice}");
    Err(Error::new(name.span(), message))
}
