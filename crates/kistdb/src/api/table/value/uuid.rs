//! [`ColumnValue`] for the `uuid` crate.

use uuid::Uuid;

use super::{ColumnValue, unreadable};
use crate::model::error::Result;
use crate::model::table::cell::{Cell, ColumnType};

impl From<Uuid> for Cell<'_> {
    #[inline]
    fn from(uuid: Uuid) -> Self {
        Self::Uuid(uuid.into_bytes())
    }
}

#[diagnostic::do_not_recommend]
impl ColumnValue for Uuid {
    const COLUMN_TYPE: ColumnType = ColumnType::Uuid;
    const ALWAYS_READS_BACK: bool = true;

    #[inline]
    fn to_cell(&self) -> Result<Cell<'_>> {
        Ok((*self).into())
    }

    /// Also reads text or bytes, as serde stores a UUID in a column of either type.
    #[inline]
    fn from_cell(cell: Cell<'_>) -> Result<Self> {
        let uuid = match cell {
            Cell::Uuid(bytes) => Some(Self::from_bytes(bytes)),
            _ => cell
                .as_bytes()
                .and_then(|bytes| Self::from_slice(bytes).or(Self::try_parse_ascii(bytes)).ok()),
        };
        uuid.ok_or_else(|| unreadable::<Self>(&cell))
    }
}
