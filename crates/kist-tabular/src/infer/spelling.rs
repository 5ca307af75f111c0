//! Checks that a column's numbers or times are written consistently enough to be stored as values.
//!
//! For example, `19.90` and `5.00` can be stored as floats, since an export can pad them to two
//! decimals again. `4.1` and `4.10` cannot, since they would become equal and may be version
//! numbers.
//!
//! Whether a column passes depends only on which cells it has, and never on their order. The text
//! of an `Err` completes the sentence "line 7 has 4.10, which ...".

use kistdb::table::ColumnType;

use crate::cells::{Moment, Number};

const TOO_LONG: &str = "has more digits than a number can hold";
const NEEDS_FLOAT: &str = "needs a float, and that would round a long integer above it";
const UNEVEN: &str = "is not written with decimals like the others, so zeros at the end may matter";

#[derive(Debug, Default)]
pub(super) struct NumberSpelling {
    is_float: bool,
    /// Some number would be rounded if the column turned out to need floats.
    has_long_number: bool,
    has_exponent: bool,
    fewest_decimals: Option<usize>,
    /// The most decimals of a number whose last one is a zero.
    longest_padded: usize,
}

impl NumberSpelling {
    pub(super) fn column_type(&self) -> ColumnType {
        if self.is_float { ColumnType::Float64 } else { ColumnType::Int64 }
    }

    pub(super) fn admit_infinity(&mut self) -> Result<(), &'static str> {
        self.is_float = true;
        if self.has_long_number { Err(NEEDS_FLOAT) } else { Ok(()) }
    }

    /// Adds a number, and fails if the column can no longer be stored as numbers without loss. A
    /// JSON number is known to be a number, so only its value is checked and not its spelling.
    pub(super) fn admit(&mut self, number: &Number<'_>, is_json: bool) -> Result<(), &'static str> {
        self.is_float |= !number.is_integer();
        if number.exponent.is_empty() {
            let decimals = number.fraction.len();
            self.fewest_decimals =
                Some(self.fewest_decimals.map_or(decimals, |fewest| fewest.min(decimals)));
            if number.fraction.ends_with('0') {
                self.longest_padded = self.longest_padded.max(decimals);
            }
        } else {
            self.has_exponent = true;
        }
        if !is_json && number.is_code() {
            return Err("reads as a code, whose spelling a number would not keep");
        }
        if !number.survives_as_float() {
            self.has_long_number = true;
            if self.is_float {
                return Err(TOO_LONG);
            }
        } else if self.is_float && self.has_long_number {
            return Err(NEEDS_FLOAT);
        }
        if number.is_integer() && !number.fits_i64() {
            return Err(TOO_LONG);
        }
        if is_json || self.is_even() { Ok(()) } else { Err(UNEVEN) }
    }

    /// Whether trailing zeros only ever pad numbers to one common minimum of decimals.
    fn is_even(&self) -> bool {
        self.fewest_decimals.is_none_or(|fewest| self.longest_padded <= fewest)
    }

    /// The number of decimals to which an export pads floats, so that it writes them as the file
    /// did.
    pub(super) fn decimals(&self) -> Option<u8> {
        self.fewest_decimals.filter(|_| self.is_float && !self.has_exponent)?.try_into().ok()
    }
}

#[derive(Debug, Default)]
pub(super) struct TimeSpelling {
    has_times: bool,
    has_zoned: bool,
    has_unzoned: bool,
}

impl TimeSpelling {
    pub(super) fn column_type(&self) -> ColumnType {
        if self.has_times { ColumnType::Timestamp } else { ColumnType::Date }
    }

    /// Whether there are times of day that have to be taken as UTC.
    pub(super) fn assumes_utc(&self) -> bool {
        self.has_times && self.has_unzoned
    }

    pub(super) fn admit(&mut self, moment: Moment) -> Result<(), &'static str> {
        let is_zoned = moment.time.is_some_and(|time| time.offset_seconds.is_some());
        self.has_times |= moment.time.is_some();
        self.has_zoned |= is_zoned;
        self.has_unzoned |= !is_zoned;
        let in_range = match moment.time {
            Some(_) => moment.to_timestamp().is_some(),
            None => moment.to_date().is_some(),
        };
        match (in_range, self.has_zoned && self.has_unzoned) {
            (false, _) => Err("is out of range"),
            (true, true) if is_zoned => Err("has a time zone where others have none"),
            (true, true) => Err("has no time zone where others have one"),
            (true, false) => Ok(()),
        }
    }
}
