//! Dates and timestamps. Each is a plain count from the Unix epoch, which any calendar library can
//! convert.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::de::Visitor;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

const DAY_SECONDS: i64 = 86_400;
const SECOND_NANOS: u32 = 1_000_000_000;

/// A day of the Gregorian calendar. It is shown as `2024-02-29`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(i32);

impl Date {
    /// The day that is `days` after 1 January 1970.
    pub const fn from_days(days: i32) -> Self {
        Self(days)
    }

    /// The days since 1 January 1970.
    pub const fn days(self) -> i32 {
        self.0
    }
}

/// A moment, to the microsecond. It is shown in UTC, as `2024-02-29T13:05:00Z`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    /// The moment that is `micros` after the start of 1970 in UTC.
    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    /// The microseconds since the start of 1970 in UTC.
    pub const fn micros(self) -> i64 {
        self.0
    }
}

/// A time that is more than about 292,000 years from 1970 is clamped to that limit.
impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        let micros =
            |span: std::time::Duration| i64::try_from(span.as_micros()).unwrap_or(i64::MAX);
        Self(
            time.duration_since(UNIX_EPOCH)
                .map_or_else(|before| -micros(before.duration()), micros),
        )
    }
}

/// A moment, to the nanosecond, which holds any [`SystemTime`] exactly. It is shown in UTC, as
/// `2024-02-29T13:05:00.123456789Z`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TimestampNs {
    seconds: i64,
    /// The nanoseconds after `seconds`, which are fewer than a second's.
    nanos: u32,
}

impl TimestampNs {
    /// The moment that is `nanos` after the start of 1970 in UTC, or `None` if its whole seconds do
    /// not fit an `i64`.
    pub fn from_nanos(nanos: i128) -> Option<Self> {
        let seconds = nanos.div_euclid(SECOND_NANOS.into()).try_into().ok()?;
        Self::from_parts(seconds, nanos.rem_euclid(SECOND_NANOS.into()) as u32)
    }

    /// The nanoseconds since the start of 1970 in UTC.
    pub const fn nanos(self) -> i128 {
        self.seconds as i128 * SECOND_NANOS as i128 + self.nanos as i128
    }

    #[inline]
    pub(crate) fn from_parts(seconds: i64, nanos: u32) -> Option<Self> {
        (nanos < SECOND_NANOS).then_some(Self { seconds, nanos })
    }

    /// The whole seconds, rounded down, and the nanoseconds after them.
    #[inline]
    pub(crate) fn parts(self) -> (i64, u32) {
        (self.seconds, self.nanos)
    }

    /// Rounds down to the microsecond. Returns `None` if a `Timestamp` does not reach that far.
    pub(crate) fn to_timestamp(self) -> Option<Timestamp> {
        self.nanos().div_euclid(1000).try_into().ok().map(Timestamp)
    }

    /// Returns `None` if this system's `SystemTime` does not reach that far.
    #[inline]
    pub(crate) fn to_system_time(self) -> Option<SystemTime> {
        let whole = Duration::from_secs(self.seconds.unsigned_abs());
        let second = if self.seconds < 0 {
            UNIX_EPOCH.checked_sub(whole)
        } else {
            UNIX_EPOCH.checked_add(whole)
        };
        second?.checked_add(Duration::new(0, self.nanos))
    }
}

impl From<Timestamp> for TimestampNs {
    fn from(Timestamp(micros): Timestamp) -> Self {
        let nanos = micros.rem_euclid(1_000_000) as u32 * 1000;
        Self { seconds: micros.div_euclid(1_000_000), nanos }
    }
}

impl From<SystemTime> for TimestampNs {
    #[inline]
    fn from(time: SystemTime) -> Self {
        // No system counts its seconds in more than an `i64`, so nothing saturates.
        match time.duration_since(UNIX_EPOCH) {
            Ok(after) => Self {
                seconds: 0_i64.saturating_add_unsigned(after.as_secs()),
                nanos: after.subsec_nanos(),
            },
            Err(before) => Self::from_nanos(-(before.duration().as_nanos() as i128))
                .unwrap_or(Self { seconds: i64::MIN, nanos: 0 }),
        }
    }
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Day(self.0.into()).fmt(f)
    }
}

/// Displays a number of days since 1970 as a date. A `TimestampNs` reaches further than a `Date`.
struct Day(i64);

impl fmt::Display for Day {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // When days are counted from 1 March 2000, every cycle of 400, 100, 4 or 1 years has its
        // leap day, if any, at the very end.
        let since = self.0 - 11_017;
        let (mut year, mut day) =
            (2000 + 400 * since.div_euclid(146_097), since.rem_euclid(146_097));
        for (years, days, most) in [(100, 36_524, 3), (4, 1461, 24), (1, 365, 3)] {
            let cycles = (day / days).min(most);
            year += cycles * years;
            day -= cycles * days;
        }
        let mut month = 2;
        for days in [31, 30, 31, 30, 31, 31, 30, 31, 30, 31, 31] {
            if day < days {
                break;
            }
            (month, day) = (month + 1, day - days);
        }
        write!(f, "{:04}-{:02}-{:02}", year + month / 12, month % 12 + 1, day + 1)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        TimestampNs::from(*self).fmt(f)
    }
}

impl fmt::Display for TimestampNs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (date, seconds) =
            (Day(self.seconds.div_euclid(DAY_SECONDS)), self.seconds.rem_euclid(DAY_SECONDS));
        write!(f, "{date}T{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
        match self.nanos {
            0 => f.write_str("Z"),
            nanos if nanos % 1000 == 0 => write!(f, ".{:06}Z", nanos / 1000),
            nanos => write!(f, ".{nanos:09}Z"),
        }
    }
}

/// Serialises each type as its number, wrapped in a newtype whose name lets a table recognise a
/// date or a timestamp.
macro_rules! as_number {
    ($($type:ident),*) => {$(
        impl $type {
            pub(crate) const SERDE_NAME: &str = concat!("kistdb::", stringify!($type));
        }

        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_newtype_struct(Self::SERDE_NAME, &self.0)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Deserialize::deserialize(deserializer).map(Self)
            }
        }
    )*};
}

as_number!(Date, Timestamp);

impl TimestampNs {
    pub(crate) const SERDE_NAME: &str = "kistdb::TimestampNs";
}

impl Serialize for TimestampNs {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_newtype_struct(Self::SERDE_NAME, &self.nanos())
    }
}

impl<'de> Deserialize<'de> for TimestampNs {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_newtype_struct(Self::SERDE_NAME, NanosVisitor)
    }
}

struct NanosVisitor;

impl<'de> Visitor<'de> for NanosVisitor {
    type Value = TimestampNs;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("nanoseconds since 1970")
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, inner: D) -> Result<TimestampNs, D::Error> {
        TimestampNs::from_nanos(i128::deserialize(inner)?)
            .ok_or_else(|| serde::de::Error::custom("the time is out of range"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_day_of_eight_centuries_follows_the_one_before() {
        let (mut year, mut month, mut day) = (1600, 1, 1);
        for days in -135_140..157_054 {
            assert_eq!(Date(days).to_string(), format!("{year}-{month:02}-{day:02}"));
            let leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
            let last = match month {
                2 => 28 + i32::from(leap),
                4 | 6 | 9 | 11 => 30,
                _ => 31,
            };
            (year, month, day) = match (month, day == last) {
                (12, true) => (year + 1, 1, 1),
                (_, true) => (year, month + 1, 1),
                (_, false) => (year, month, day + 1),
            };
        }
        assert_eq!(Date(0).to_string(), "1970-01-01");
    }

    #[test]
    fn a_timestamp_before_1970_counts_forward_within_its_day() {
        assert_eq!(Timestamp(-1).to_string(), "1969-12-31T23:59:59.999999Z");
        assert_eq!(Timestamp(1_709_211_900_000_000).to_string(), "2024-02-29T13:05:00Z");
    }

    #[test]
    fn a_system_time_on_either_side_of_1970_is_kept_exactly() {
        let span = Duration::new(1, 100);
        for (time, shown) in [
            (UNIX_EPOCH + span, "1970-01-01T00:00:01.000000100Z"),
            (UNIX_EPOCH - span, "1969-12-31T23:59:58.999999900Z"),
        ] {
            let stored = TimestampNs::from(time);
            assert_eq!((stored.to_string().as_str(), stored.to_system_time()), (shown, Some(time)));
        }
        assert_eq!(TimestampNs::from_nanos(-1).unwrap().to_timestamp(), Some(Timestamp(-1)));
        assert_eq!(TimestampNs::from_nanos(i128::MAX), None);
    }
}
