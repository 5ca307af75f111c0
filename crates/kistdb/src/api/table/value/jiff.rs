//! [`ColumnValue`] for the `jiff` crate. A date and time without a zone is stored as if it were in UTC.

use jiff::civil::{self, DateTime};
use jiff::{SignedDuration, Timestamp};

use super::{ColumnValue, unreadable};
use crate::model::error::{Error, Result};
use crate::model::table::calendar::{Date, TimestampNs};
use crate::model::table::cell::{Cell, ColumnType};

const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);

fn cell_after(since_epoch: SignedDuration) -> Result<Cell<'static>> {
    let moment = TimestampNs::from_nanos(since_epoch.as_nanos());
    moment.map(Cell::from).ok_or_else(|| Error::codec("the time is out of range"))
}

fn read_moment<V, E>(
    cell: Cell<'_>,
    after: impl FnOnce(SignedDuration) -> Result<V, E>,
) -> Result<V> {
    let moment = TimestampNs::from_cell(cell)?;
    let (seconds, nanos) = moment.parts();
    after(SignedDuration::new(seconds, nanos as i32)).map_err(|_| unreadable::<V>(&moment.into()))
}

#[diagnostic::do_not_recommend]
impl ColumnValue for Timestamp {
    const COLUMN_TYPE: ColumnType = ColumnType::TimestampNs;

    fn to_cell(&self) -> Result<Cell<'_>> {
        cell_after(self.as_duration())
    }

    fn from_cell(cell: Cell<'_>) -> Result<Self> {
        read_moment(cell, Self::from_duration)
    }
}

#[diagnostic::do_not_recommend]
impl ColumnValue for DateTime {
    const COLUMN_TYPE: ColumnType = ColumnType::TimestampNs;

    fn to_cell(&self) -> Result<Cell<'_>> {
        cell_after(self.duration_since(EPOCH))
    }

    fn from_cell(cell: Cell<'_>) -> Result<Self> {
        read_moment(cell, |since| EPOCH.checked_add(since))
    }
}

#[diagnostic::do_not_recommend]
impl ColumnValue for civil::Date {
    const COLUMN_TYPE: ColumnType = ColumnType::Date;

    fn to_cell(&self) -> Result<Cell<'_>> {
        // Its years end at ±9999, so the days fit.
        Ok(Date::from_days((self.duration_since(EPOCH.date()).as_hours() / 24) as i32).into())
    }

    fn from_cell(cell: Cell<'_>) -> Result<Self> {
        let date = Date::from_cell(cell)?;
        let since = SignedDuration::from_hours(i64::from(date.days()) * 24);
        EPOCH.date().checked_add(since).map_err(|_| unreadable::<Self>(&date.into()))
    }
}
