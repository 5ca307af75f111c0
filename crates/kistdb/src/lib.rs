#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod admin;
mod codec;
mod collections;
mod database;
mod description;
mod engine;
mod error;
mod isolation;
mod keyspace;
mod lent;
mod name;
mod notify;
mod options;
mod reclaim;
mod snapshot;
mod source;
#[cfg(test)]
mod spec;
mod store;
mod sweeper;
pub mod table;
mod time;
mod transaction;
mod waiting;

pub use admin::{
    BackupOptions, BackupReport, CheckReport, CompactReport, Damage, Group, Inventory,
    OldestSnapshot, Stats,
};
pub use codec::{Codec, Counter, Json, Key, KeyPart, KeyRange, PartValue, Postcard, Prefix};
pub use collections::{
    Collection, CombinedIter, List, ListHandle, ListIter, Map, MapHandle, MapIter, Set, SetHandle,
    SetIter, SortedMap, SortedMapHandle, SortedMapIter, SortedSet, SortedSetHandle, SortedSetIter,
    Value, ValueHandle,
};
pub use database::Database;
pub use description::{Description, Encoding};
pub use engine::PendingCommit;
pub use error::{Error, ErrorKind, MAX_BYTES, Result};
pub use fmt_hashmap::ScanCursor;
pub use keyspace::{Keyspace, NameIter};
#[cfg(feature = "simulate")]
pub use kist_pager::simulate;
pub use kist_pager::{Access, Durability};
pub use name::{KeyspaceId, Kind};
pub use notify::{Change, Notice, Subscription, Topic};
pub use options::Options;
pub use snapshot::Snapshot;
pub use source::Source;
pub use table::{Table, TableHandle};
pub use transaction::{Merged, Nested, Transaction};
