//! [`ColumnValue`] for the `chrono` crate. A date and time without a zone is stored as if it were in
//! UTC.

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, Utc};

use super::{ColumnValue, unreadable};
use crate::model::error::{Error, Result};
use crate::model::table::calendar::{Date, TimestampNs};
use crate::model::table::cell::{Cell, ColumnType};

/// The number that `chrono` gives 1 January 1970, where the first day of year 1 is day 1.
const EPOCH_DAY: i32 = 719_163;

fn cell_of(time: DateTime<Utc>) -> Result<Cell<'static>> {
    let moment = TimestampNs::from_parts(time.timestamp(), time.timestamp_subsec_nanos());
    moment.map(Cell::from).ok_or_else(|| Error::invalid("a timestamp cannot hold a leap second"))
}

#[diagnostic::do_not_recommend]
impl ColumnValue for DateTime<Utc> {
    const COLUMN_TYPE: ColumnType = ColumnType::TimestampNs;

    fn to_cell(&self) -> Result<Cell<'_>> {
        cell_of(*self)
    }

    fn from_cell(cell: Cell<'_>) -> Result<Self> {
        let moment = TimestampNs::from_cell(cell)?;
        let (seconds, nanos) = moment.parts();
        Self::from_timestamp(seconds, nanos).ok_or_else(|| unreadable::<Self>(&moment.into()))
    }
}

#[diagnostic::do_not_recommend]
impl ColumnValue for NaiveDateTime {
    const COLUMN_TYPE: ColumnType = ColumnType::TimestampNs;

    fn to_cell(&self) -> Result<Cell<'_>> {
        cell_of(self.and_utc())
    }

    fn from_cell(cell: Cell<'_>) -> Result<Self> {
        DateTime::from_cell(cell).map(|time| time.naive_utc())
    }
}

#[diagnostic::do_not_recommend]
impl ColumnValue for NaiveDate {
    const COLUMN_TYPE: ColumnType = ColumnType::Date;

    fn to_cell(&self) -> Result<Cell<'_>> {
        Ok(Date::from_days(self.num_days_from_ce() - EPOCH_DAY).into())
    }

    fn from_cell(cell: Cell<'_>) -> Result<Self> {
        let date = Date::from_cell(cell)?;
        let day = date.days().checked_add(EPOCH_DAY);
        day.and_then(Self::from_num_days_from_ce_opt)
            .ok_or_else(|| unreadable::<Self>(&date.into()))
    }
}
