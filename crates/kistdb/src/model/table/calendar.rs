//! Dates and timestamps. Each is a plain count from the Unix epoch, which any calendar library can
//! convert.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

const DAY_MICROS: i64 = 86_400_000_000;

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

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // When days are counted from 1 March 2000, every cycle of 400, 100, 4 or 1 years has its
        // leap day, if any, at the very end.
        let since = i64::from(self.0) - 11_017;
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
        let (date, time) =
            (Date(self.0.div_euclid(DAY_MICROS) as i32), self.0.rem_euclid(DAY_MICROS));
        let (seconds, micros) = (time / 1_000_000, time % 1_000_000);
        write!(f, "{date}T{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
        if micros == 0 { f.write_str("Z") } else { write!(f, ".{micros:06}Z") }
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
}
