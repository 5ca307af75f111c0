//! Reading `#[kist(...)]` attributes.

use syn::meta::ParseNestedMeta;
use syn::{Attribute, Error, LitStr, Result};

/// Calls `read` with the name of each option. It returns whether it knows that one, and `expected`
/// lists those that it knows.
pub(crate) fn each_option(
    attributes: &[Attribute],
    expected: &str,
    mut read: impl FnMut(&str, &ParseNestedMeta<'_>) -> Result<bool>,
) -> Result<()> {
    for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("kist")) {
        attribute.parse_nested_meta(|option| {
            let name = option.path.get_ident().map(ToString::to_string).unwrap_or_default();
            if read(&name, &option)? {
                return Ok(());
            }
            Err(Error::new_spanned(
                &option.path,
                format!("unknown option `{name}`; expected {expected}"),
            ))
        })?;
    }
    Ok(())
}

/// Reads the `= "name"` of a `rename`.
pub(crate) fn new_name(option: &ParseNestedMeta<'_>) -> Result<String> {
    let name: LitStr = option.value()?.parse()?;
    if name.value().is_empty() {
        return Err(Error::new(name.span(), "a name cannot be empty"));
    }
    Ok(name.value())
}
