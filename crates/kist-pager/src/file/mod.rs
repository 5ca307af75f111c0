//! The file as an array of checksummed pages.
//!
//! [`PageFile`](page_file::PageFile) reads pages through a mapping and verifies them, writes and
//! syncs them, keeps track of the file's length, and stops all writes after a failure that leaves
//! the disk in doubt. Through the [`horizon`] and the list of [`readers`], processes that share the
//! file learn of each other. This floor must not know what a page holds, or which pages are in use.

pub(crate) mod horizon;
pub(crate) mod length;
pub(crate) mod mapping;
pub(crate) mod page_file;
pub(crate) mod pointer;
pub(crate) mod readers;
pub(crate) mod stats;
