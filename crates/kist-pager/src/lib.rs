#![doc = include_str!("../README.md")]
// The path of an edit: `space` changes a `version` in memory and notes it in `redo`; `writer`
// secures `room` for it and appends it to the `log`; `commits` syncs and publishes it; `checkpoint`
// later stores the version as `table`s of pages, and `anchor` makes the `superblock` name them.

#[cfg(not(target_pointer_width = "64"))]
compile_error!("kist-pager maps its whole file, and needs a 64-bit target");

mod api;
mod checkpoint;
mod commit;
mod disk;
mod features;
mod file;
#[cfg(test)]
mod format_doc;
mod frames;
mod ids;
mod log;
mod memory;
mod recovery;
#[cfg(feature = "simulate")]
pub mod simulate;
mod stored;

pub use api::options::Options;
pub use api::pager::Pager;
pub use api::snapshot::Snapshot;
pub use api::transaction::{Savepoint, Transaction};
pub use commit::commits::{Durability, PendingCommit};
pub use features::Features;
pub use file::length::is_full_disk;
pub use file::stats::Stats;
pub use fmt_space::{Access, Error, ErrorKind, Result};
pub use ids::{CommitNumber, MAX_SPACE_BYTES, SpaceId};
pub use memory::space_mut::SpaceMut;
pub use memory::view::SpaceView;
pub use stored::check::{CheckReport, Damage};
