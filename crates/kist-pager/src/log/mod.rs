//! The redo log (a write-ahead log): one record for each commit since the last checkpoint.
//!
//! A record holds the edits that its transaction made, not the pages that they changed. The records
//! form one stream, which runs through the *extents* (runs of pages in the file) that the
//! superblock lists. An extent is filled with zeros and listed there before it is used. A commit
//! therefore only overwrites, and its sync has no file system metadata to write. A checkpoint moves
//! the extents whose records it has stored to the end of the list, where they are used again.
//!
//! The [`queue`] of patches, which checkpoints write, holds edits in the same encoding.
//!
//! This floor encodes, appends and reads records. It must not know how an edit is applied, when the
//! log is synced, or where new extents come from. `docs/format/log.md` specifies the bytes.

pub(crate) mod edits;
pub(crate) mod format;
pub(crate) mod queue;
pub(crate) mod reader;
pub(crate) mod writer;
