//! Checks that a column's numbers or times can be stored as values without losing what they say.
//!
//! Whether a column passes depends only on which cells it has, and never on their order. The text
//! of an `Err` completes the sentence "line 7 has 0042, which ...".

use kistdb::table::ColumnType;

use crate::cells::{Doubt, Kept, Moment, Number};

const TOO_LONG: &str = "has more digits than a number can hold";
const NEEDS_FLOAT: &str = "needs a float, and that would round a long integer above it";

#[derive(Debug, Default, Clone)]
#[expect(clippy::struct_excessive_bools, reason = "any cell may set each flag by itself")]
pub(super) struct NumberSpelling {
    /// Some number has a fraction or an exponent, or is too large for an integer.
    is_float: bool,
    /// Some integer would be rounded if the column turned out to need floats.
    has_long_number: bool,
    has_exponent: bool,
    /// Some number has more decimals than a float keeps.
    pub(super) is_rounded: bool,
    /// Some number has a decimal other than zero.
    has_fraction: bool,
    fewest_decimals: Option<usize>,
}

impl NumberSpelling {
    pub(super) fn column_type(&self) -> ColumnType {
        if self.is_float { ColumnType::Float64 } else { ColumnType::Int64 }
    }

    pub(super) fn admit_infinity(&mut self) -> Result<(), &'static str> {
        self.is_float = true;
        if self.has_long_number { Err(NEEDS_FLOAT) } else { Ok(()) }
    }

    /// Adds a number of which a float keeps `kept`, and fails if the column can no longer be stored
    /// as numbers. A JSON number is known to be one, so it is never taken for a code.
    pub(super) fn admit(
        &mut self,
        number: &Number<'_>,
        kept: Kept,
        is_json: bool,
    ) -> Result<(), &'static str> {
        let is_too_large = number.is_integer() && !number.fits_i64();
        self.is_float |= !number.is_integer() || is_too_large;
        self.is_rounded |= kept == Kept::WholePart;
        self.has_long_number |= kept == Kept::LeadingDigits;
        if number.exponent.is_empty() {
            let decimals = number.fraction.len();
            self.fewest_decimals =
                Some(self.fewest_decimals.map_or(decimals, |fewest| fewest.min(decimals)));
            self.has_fraction = self.has_fraction || number.fraction.bytes().any(|it| it != b'0');
        } else {
            self.has_exponent = true;
        }
        if !is_json && number.is_code() {
            Err("reads as a code, whose spelling a number would not keep")
        } else if is_too_large || self.is_float && kept == Kept::LeadingDigits {
            Err(TOO_LONG)
        } else if self.is_float && self.has_long_number {
            Err(NEEDS_FLOAT)
        } else {
            Ok(())
        }
    }

    /// The number of decimals to which an export pads floats, so that it writes them as the file
    /// did. Whole numbers keep a decimal, or they would import back as integers.
    pub(super) fn decimals(&self) -> Option<u8> {
        let is_padded = self.is_float && !self.has_exponent && !self.is_rounded;
        let fewest = self.fewest_decimals.filter(|_| is_padded)?;
        fewest.max(usize::from(!self.has_fraction)).try_into().ok()
    }
}

#[derive(Debug, Default, Clone)]
#[expect(clippy::struct_excessive_bools, reason = "any cell may set each flag by itself")]
pub(super) struct TimeSpelling {
    has_times: bool,
    has_zoned: bool,
    has_unzoned: bool,
    /// Some time has digits after the microseconds.
    exceeds_micros: bool,
    /// Some time has digits after the nanoseconds.
    exceeds_nanos: bool,
    /// Some date has no day.
    pub(super) has_months: bool,
}

impl TimeSpelling {
    pub(super) fn column_type(&self) -> ColumnType {
        if self.has_times { ColumnType::Timestamp } else { ColumnType::Date }
    }

    /// Whether there are times of day that have to be taken as UTC.
    pub(super) fn assumes_utc(&self) -> bool {
        self.has_times && self.has_unzoned
    }

    /// Whether a column of `column_type` drops the last digits of some time.
    pub(super) fn is_rounded_in(&self, column_type: ColumnType) -> bool {
        self.exceeds_nanos || self.exceeds_micros && column_type != ColumnType::TimestampNs
    }

    pub(super) fn admit(&mut self, moment: Moment) -> Result<(), &'static str> {
        let is_zoned = moment.time.is_some_and(|time| time.offset_seconds.is_some());
        self.has_times |= moment.time.is_some();
        self.has_zoned |= is_zoned;
        self.has_unzoned |= !is_zoned;
        self.exceeds_micros |= moment.doubt == Some(Doubt::FinerThanMicros);
        self.exceeds_nanos |= moment.doubt == Some(Doubt::FinerThanNanos);
        self.has_months |= moment.doubt == Some(Doubt::NoDay);
        match moment.doubt {
            Some(Doubt::NoDay) => Err("is a month, and has no day"),
            Some(Doubt::FinerThanMicros | Doubt::FinerThanNanos) => {
                Err("is finer than a microsecond")
            }
            Some(Doubt::ZoneName) => Err("names its zone by letters that several zones may use"),
            Some(Doubt::Version) => Err(MAY_BE_VERSION),
            None if !(self.has_zoned && self.has_unzoned) => Ok(()),
            None if is_zoned => Err("has a time zone where others have none"),
            None => Err("has no time zone where others have one"),
        }
    }
}

pub(super) const MAY_BE_VERSION: &str = "could be a version number";
