#![doc = include_str!("../README.md")]
// The path of an edit: `space` changes a `version` in memory and notes it in `redo`; `writer`
// secures `room` for it and appends it to the `log`; `commits` syncs and publishes it; `checkpoint`
// later stores the version as `table`s of pages, and `anchor` makes the `superblock` name them.

#[cfg(not(target_pointer_width = "64"))]
compile_error!("kist-pager maps its whole file, and needs a 64-bit target");

mod allocator;
mod anchor;
mod check;
mod checkpoint;
mod commits;
mod disk;
mod draft;
mod epoch;
mod footprint;
mod frames;
mod group;
mod length;
mod log;
mod lossy;
mod mapping;
mod options;
mod overlay;
mod page;
mod page_writer;
mod pager;
mod recovery;
mod redo;
mod room;
mod shortcut;
#[cfg(feature = "simulate")]
pub mod simulate;
mod snapshot;
mod space;
mod stats;
mod store;
mod superblock;
mod table;
mod table_builder;
mod transaction;
mod trie;
mod upkeep;
mod version;
mod writer;

pub use check::{CheckReport, Damage};
pub use commits::PendingCommit;
pub use fmt_space::{Access, Error, ErrorKind, Result};
pub use length::is_full_disk;
pub use options::{Durability, Options};
pub use pager::Pager;
pub use snapshot::Snapshot;
pub use space::{MAX_SPACE_BYTES, SpaceMut, SpaceView};
pub use stats::Stats;
pub use transaction::{Savepoint, Transaction};
pub use version::{CommitNumber, SpaceId};
