//! Recovery: finding the latest committed state when a file is opened.
//!
//! That state is the last checkpoint plus the log. [`copies`] picks one of the two copies of the
//! superblock, [`carried`] reads its checkpoint's patches, and [`replay`] applies the log's records,
//! in memory. Recovery writes nothing. It reads only the superblock, the patch queue, the log, and
//! some of the pages that the log edits, so its cost does not grow with the file. A file that was
//! closed cleanly has no log and no patches.
//!
//! For example, the superblock names the checkpoint of commit 9, and the power failed while the
//! record of commit 12 was being written:
//!
//! ```text
//! log:  | commit 10 | commit 11 | commit 12 (torn) | zeros ...
//! ```
//!
//! Replay applies 10 and 11. The record of 12 fails its checksum, so the reader searches the rest
//! of the log for a record which says that 12 had been synced. There is none, so 12 is a torn tail,
//! and the file opens at commit 11. If there were one, 12 would have been damaged after it was
//! durable, and the opening would fail instead of losing commits in silence.
//!
//! This floor must not know of writers. A writer stores the replayed state as a checkpoint before
//! it accepts a transaction, because the records may have been read from the page cache and never
//! have reached the disk.

pub(crate) mod carried;
pub(crate) mod copies;
mod lossy;
pub(crate) mod replay;
