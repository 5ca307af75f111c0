//! What is asked of a collection of any kind.

use super::Contents;
use super::list::ListRef;
use super::map::MapRef;
use super::set::{SetRef, Spelling};
use super::sorted_map::SortedMapRef;
use super::sorted_set::SortedSetRef;
use super::table::TableRef;
use super::value::ValueRef;
use crate::name::Type;
use crate::{Error, Kind, Result};

/// The number of elements, or of a value's bytes.
pub(crate) fn len(contents: Contents<'_>, holds: &Type<'_>) -> Result<u64> {
    Ok(match holds.kind {
        Kind::Value => ValueRef::open(contents)?.map_or(0, ValueRef::len),
        Kind::Map => MapRef::open(contents)?.len(),
        Kind::Set => SetRef::open(contents, Spelling::of(holds))?.len(),
        Kind::List => ListRef::open(contents)?.len(),
        Kind::SortedMap => SortedMapRef::open(contents)?.len(),
        Kind::SortedSet => SortedSetRef::open(contents)?.len()?,
        Kind::Table => TableRef::open(contents, &mut None)?.map_or(Ok(0), |table| table.len())?,
    })
}

/// Checks the structure of a stored collection.
pub(crate) fn check(contents: Contents<'_>, holds: &Type<'_>) -> Result<()> {
    match holds.kind {
        Kind::Value => return ValueRef::open(contents).map(drop),
        Kind::Table => {
            return TableRef::open(contents, &mut None)?.map_or(Ok(()), |table| table.check());
        }
        Kind::Map => MapRef::open(contents)?.check(),
        Kind::Set => SetRef::open(contents, Spelling::of(holds))?.check(),
        Kind::List => ListRef::open(contents)?.check(),
        Kind::SortedMap => SortedMapRef::open(contents)?.check(),
        Kind::SortedSet => SortedSetRef::open(contents)?.check(),
    }?;
    if len(contents, holds)? > 0 { Ok(()) } else { Err(Error::corrupt("at least one element")) }
}
