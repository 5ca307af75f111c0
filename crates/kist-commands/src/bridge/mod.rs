//! Between collections and the values of dump files, an element at a time.
//!
//! [`import()`] and [`Export`] cover the five kinds whose elements are all alike. [`import_any`] and
//! [`AnyExport`] add streams, and the deadlines of a hash's fields.

mod any_export;
mod export;
mod import;
mod stream_export;
mod stream_import;

use std::time::SystemTime;

pub use any_export::{AnyExport, Loss};
pub use export::Export;
pub use import::{ImportError, Imported, import, import_any};
use kist_rdb::UnixMillis;
use kistdb::{Codec, Description, Fields, Kind};
pub use stream_export::StreamExport;

use crate::call::{from_millis, to_millis};

/// The codec of a Redis stream's entries.
type Entry = Fields<[u8]>;

/// The type that Redis commands see a name as, if it is one of the five that have elements.
pub(crate) fn redis_kind(description: &Description) -> Option<kist_rdb::Kind> {
    if !(description.key_type.is_empty() && description.value_type.is_empty()) {
        return None;
    }
    match description.kind {
        Kind::Value => Some(kist_rdb::Kind::String),
        Kind::List => Some(kist_rdb::Kind::List),
        Kind::Set => Some(kist_rdb::Kind::Set),
        Kind::SortedSet => Some(kist_rdb::Kind::SortedSet),
        Kind::Map => Some(kist_rdb::Kind::Hash),
        _ => None,
    }
}

/// Whether Redis commands see a name as a stream.
pub(crate) fn is_redis_stream(description: &Description) -> bool {
    description.kind == Kind::Stream && description.value_type == Entry::type_name()
}

fn to_unix(time: SystemTime) -> UnixMillis {
    UnixMillis(to_millis(time) as u64)
}

fn from_unix(UnixMillis(millis): UnixMillis) -> SystemTime {
    from_millis(millis.try_into().unwrap_or(i64::MAX))
}
