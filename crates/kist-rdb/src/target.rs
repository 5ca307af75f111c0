//! The servers that a dump or a payload can be written for.

use std::fmt;

use crate::UnixMillis;
use crate::format::StreamRevision;
use crate::format::listpack::FullSizes;
use crate::header::Dialect;

/// The oldest server that is to load what is written. Its successors load it too.
///
/// | Target | Version | Also loaded by | Adds |
/// |---|---|---|---|
/// | `Redis5_0` | 9 | Any Valkey | |
/// | `Redis7_0` | 10 | Any Valkey | A stream's `entries_added` and `max_deleted_id`, a group's `entries_read` |
/// | `Redis7_2` | 11 | Any Valkey | A consumer's `active_at` |
/// | `Redis7_4` | 12 | No Valkey | Deadlines of hash fields |
/// | `Redis8_8` | 14 | No Valkey | Another layout for [a few strings](crate::stream::is_portable) in streams |
/// | `Valkey9_0` | 80 | No Redis | Deadlines of hash fields, in Valkey's own form |
/// | `Valkey9_1` | 80 | No Redis | The same layout for those strings as Redis 8.8 |
///
/// A stream is written without the counters and times that its target lacks, and the server
/// estimates them when it loads the stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Target {
    /// Redis 5.0.
    #[default]
    Redis5_0,
    /// Redis 7.0.
    Redis7_0,
    /// Redis 7.2, which is where Valkey starts.
    Redis7_2,
    /// Redis 7.4.
    Redis7_4,
    /// Redis 8.8.
    Redis8_8,
    /// Valkey 9.0.
    Valkey9_0,
    /// Valkey 9.1.
    Valkey9_1,
}

impl Target {
    /// The version of the format that is written for this target.
    pub fn version(self) -> u16 {
        match self {
            Self::Redis5_0 => 9,
            Self::Redis7_0 => 10,
            Self::Redis7_2 => 11,
            Self::Redis7_4 => 12,
            Self::Redis8_8 => 14,
            Self::Valkey9_0 | Self::Valkey9_1 => 80,
        }
    }

    /// The latest deadline that a hash field can have, or `None` if fields have no deadlines.
    pub fn latest_field_deadline(self) -> Option<UnixMillis> {
        match self {
            Self::Redis5_0 | Self::Redis7_0 | Self::Redis7_2 => None,
            // The limit of `HPEXPIREAT`, in the year 4199.
            Self::Redis7_4 | Self::Redis8_8 => Some(UnixMillis((1 << 46) - 1)),
            Self::Valkey9_0 | Self::Valkey9_1 => Some(UnixMillis(i64::MAX as u64)),
        }
    }

    pub(crate) fn dialect(self) -> Dialect {
        if matches!(self, Self::Valkey9_0 | Self::Valkey9_1) {
            Dialect::Valkey
        } else {
            Dialect::Redis
        }
    }

    pub(crate) fn header(self) -> String {
        match self.dialect() {
            Dialect::Redis => format!("REDIS{:04}", self.version()),
            Dialect::Valkey => format!("VALKEY{:03}", self.version()),
        }
    }

    pub(crate) fn full_sizes(self) -> FullSizes {
        if matches!(self, Self::Redis8_8 | Self::Valkey9_1) {
            FullSizes::Tight
        } else {
            FullSizes::Padded
        }
    }

    pub(crate) fn stream_revision(self) -> StreamRevision {
        match self {
            Self::Redis5_0 => StreamRevision::First,
            Self::Redis7_0 => StreamRevision::Counters,
            _ => StreamRevision::ActiveTimes,
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Redis5_0 => "Redis 5.0",
            Self::Redis7_0 => "Redis 7.0",
            Self::Redis7_2 => "Redis 7.2",
            Self::Redis7_4 => "Redis 7.4",
            Self::Redis8_8 => "Redis 8.8",
            Self::Valkey9_0 => "Valkey 9.0",
            Self::Valkey9_1 => "Valkey 9.1",
        })
    }
}
