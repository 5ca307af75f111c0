#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

// Each of these modules is a floor, which may import only from the floors below it. `Cargo.toml`
// gives their order, and `docs/architecture.md` their jobs.
mod admin;
mod api;
mod codec;
mod engine;
#[cfg(test)]
mod format_doc;
mod isolation;
mod model;
mod notify;
mod store;
mod tracking;

// Sorts, groups and index builds have only a few KiB of memory in unit tests, so the model of queries
// runs here too. It stands above every floor, and uses only the public API.
#[cfg(test)]
#[path = "../tests/queries/model/mod.rs"]
mod query_model;
#[cfg(test)]
use crate as facade;

pub use admin::backup::{BackupOptions, BackupReport};
pub use admin::check::{CheckReport, Damage};
pub use admin::compact::CompactReport;
pub use admin::stats::{Group, Inventory, OldestSnapshot, Stats};
pub use api::collections::Collection;
pub use api::collections::list::{List, ListHandle, ListIter};
pub use api::collections::map::{Map, MapHandle, MapIter, MapKeys};
pub use api::collections::set::{CombinedIter, Set, SetHandle, SetIter};
pub use api::collections::sorted_map::{SortedMap, SortedMapHandle, SortedMapIter};
pub use api::collections::sorted_set::{SortedSet, SortedSetHandle, SortedSetIter};
pub use api::collections::value::{Value, ValueHandle};
pub use api::database::Database;
pub use api::keyspace::{Keyspace, NameIter};
pub use api::migrations::Migrations;
pub use api::options::Options;
pub use api::snapshot::Snapshot;
pub use api::source::Source;
pub use api::stream;
pub use api::stream::entries::{Stream, StreamHandle, StreamIter};
pub use api::table::{
    self, ColumnValue, Table, TableHandle, TableRow, TypedTable, TypedTableHandle,
};
pub use api::transaction::Transaction;
pub use api::transaction::nested::Nested;
pub use api::untyped::{self, Untyped, UntypedHandle};
pub use codec::custom::CustomKey;
pub use codec::fields::Fields;
pub use codec::number::Counter;
pub use codec::part::{KeyPart, PartValue};
pub use codec::range::KeyRange;
pub use codec::serde::{Json, Postcard};
pub use codec::tuple::Prefix;
pub use codec::{Codec, Key};
pub use engine::commit::{CommitFuture, PendingCommit};
pub use engine::merge::Merged;
pub use fmt_hashmap::ScanCursor;
#[cfg(feature = "derive")]
pub use kist_derive::{ColumnValue, Key, TableRow};
#[cfg(feature = "simulate")]
pub use kist_pager::simulate;
pub use kist_pager::{Access, Durability, LiveReader};
pub use model::description::{Description, Encoding};
pub use model::error::{Error, ErrorKind, MAX_BYTES, Result};
pub use model::name::{KeyspaceId, Kind};
pub use model::stream::StreamId;
pub use notify::change::{Change, Topic};
#[cfg(feature = "futures")]
pub use notify::listener::Notices;
pub use notify::subscription::{Notice, Subscription};
