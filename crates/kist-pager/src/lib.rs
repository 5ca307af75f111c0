#![doc = include_str!("../README.md")]
// The modules form floors, which `Cargo.toml` lists from the bottom up. Each imports only from the
// floors below it, and opens by saying what it must not know. To learn the design, read the
// openings of `stored`, `memory`, `commit`, `checkpoint`, `recovery` and `live`, in that order.
//
// The path of a write: `memory::space_mut` adds it to the transaction's record in `log::edits`, and
// makes it in a frame or a patch of a `memory::overlay`. At the commit, `commit::writer` sets room aside and
// has `log::writer` append the record, and `commit::commits` syncs and publishes it. Later,
// `checkpoint::table_builder` stores the frame in a free page, and `checkpoint::anchor` makes the
// superblock name that checkpoint. Every byte goes through `file::page_file` to the `disk`.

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
mod live;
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
pub use file::readers::LiveReader;
pub use file::stats::Stats;
pub use fmt_space::{Access, Error, ErrorKind, Result};
pub use ids::{CommitNumber, MAX_SPACE_BYTES, SpaceId};
pub use memory::space_mut::SpaceMut;
pub use memory::view::SpaceView;
pub use stored::check::{CheckReport, Damage};
