//! Parses dates and times in the forms that people write, such as `31 Jan 2024` and
//! `1/31/2024 1:05 PM`.

mod date;
mod scanner;
mod time;

use self::scanner::Scanner;

const NANOS_PER_SECOND: i64 = 1_000_000_000;
const NANOS_PER_DAY: i64 = 86_400 * NANOS_PER_SECOND;

/// The order of the numbers in a date. A date that starts with a year of four digits is read as
/// year, month and day whatever the order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DateOrder {
    /// Day, month, year: `31/01/2024`.
    Dmy,
    /// Month, day, year: `01/31/2024`.
    Mdy,
    /// Year, month, day: `24/01/31`.
    Ymd,
}

/// A parsed date, with its time of day if it has one.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Moment {
    /// The date as written, in days since 1970.
    pub(crate) days: i64,
    pub(crate) time: Option<Time>,
    /// The day and the month are different numbers, and only the assumed order tells which is
    /// which.
    pub(crate) needs_order: bool,
    /// The year has two digits, and is taken to lie in 1969 to 2068.
    pub(crate) lacks_century: bool,
    pub(crate) doubt: Option<Doubt>,
}

/// Why a text is read as a date only in a column that is known to hold dates.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Doubt {
    /// `2024-01` is read as the first day of that month.
    NoDay,
    /// It has digits after the microseconds, which only a `timestamp_ns` keeps.
    FinerThanMicros,
    /// It has digits after the nanoseconds, which no type keeps.
    FinerThanNanos,
    /// A name such as `CST` means different zones in different countries.
    ZoneName,
    /// `2024.1.3` may be a version number.
    Version,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Time {
    /// Nanoseconds since midnight.
    nanos: i64,
    /// Seconds east of UTC, if the text says.
    pub(crate) offset_seconds: Option<i64>,
}

impl Moment {
    pub(crate) fn parse(text: &str, order: DateOrder) -> Option<Self> {
        let mut scanner = Scanner(text);
        let mut moment = scanner.date(order)?;
        if !scanner.0.is_empty() && moment.time.is_none() && moment.doubt != Some(Doubt::NoDay) {
            scanner.gap_before_time()?;
            scanner.time(&mut moment)?;
        }
        scanner.0.is_empty().then_some(moment)
    }

    /// Returns days since 1970, or `None` if a date would lose a time of day or a zone offset.
    pub(crate) fn to_date(self) -> Option<i32> {
        let is_midnight = |time: Time| time.nanos < 1000 && time.offset_seconds.unwrap_or(0) == 0;
        self.days.try_into().ok().filter(|_| self.time.is_none_or(is_midnight))
    }

    /// Microseconds since 1970, rounded down.
    pub(crate) fn to_timestamp(self) -> Option<i64> {
        let micros = self.nanos_into_day().div_euclid(1000);
        (i128::from(self.days) * i128::from(NANOS_PER_DAY / 1000) + i128::from(micros))
            .try_into()
            .ok()
    }

    /// Nanoseconds since 1970.
    pub(crate) fn nanos(self) -> i128 {
        i128::from(self.days) * i128::from(NANOS_PER_DAY) + i128::from(self.nanos_into_day())
    }

    /// Nanoseconds since the date began in UTC. A time with no zone is in UTC.
    fn nanos_into_day(self) -> i64 {
        self.time.map_or(0, |time| time.nanos - time.offset_seconds.unwrap_or(0) * NANOS_PER_SECOND)
    }
}
