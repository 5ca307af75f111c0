//! Committing: how a draft becomes durable and visible, and when checkpoints run.
//!
//! A commit passes through three states. It is *applied* once its record is written to the log, and
//! the next transaction then builds on it. It is *synced* once an fsync has covered that record. It
//! is *published* once new snapshots see it, which normally follows the sync. Only the first step
//! holds the write lock, so one fsync can serve many commits (group commit).
//!
//! For example, threads A and B commit at about the same time, after commit 9:
//!
//! 1. A holds the write lock. The [`writer`] makes sure that the file has [`room`] for the
//!    checkpoint that will later store A's pages, appends A's record as commit 10, and releases the
//!    lock.
//! 2. B builds on commit 10 and appends commit 11 in the same way. Snapshots still see commit 9.
//! 3. Both wait in [`commits`]. One of them runs the fsync, which covers both records, and
//!    publishes commit 11. Both calls then return.
//!
//! If that fsync fails, both commits fail and the pager refuses further writes. A transaction that
//! is too large for the log, or that finds no room there, skips it and is stored as a checkpoint of
//! its own.
//!
//! This floor must not know of the public handles, or of the layout of pages and records.

pub(crate) mod commits;
pub(crate) mod group;
pub(crate) mod limits;
pub(crate) mod room;
pub(crate) mod sharing;
pub(crate) mod upkeep;
pub(crate) mod writer;
