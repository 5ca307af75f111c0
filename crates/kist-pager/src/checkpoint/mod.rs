//! Checkpoints: storing a version in the file's pages, so that its log and its frames can be freed.
//!
//! A checkpoint is copy-on-write. It writes only to free pages, and the old checkpoint stays whole
//! until the superblock names the new one. For example, suppose that the commits up to number 9
//! have changed one page of space 3, which is stored in page 40 of the file:
//!
//! 1. The [`table_builder`] writes the changed page to a free page, say 71.
//! 2. The pointer to it has changed, so the table page above it is copied to 72, and the
//!    directory's page for space 3 to 73.
//! 3. A copy of the free map goes to 74. In it, 71 to 73 are used, and the pages that they replace
//!    are free.
//! 4. The [`anchor`] syncs the file. It then writes and syncs each of the two copies of a
//!    superblock that names 73 and 74, commit 9, and the position of commit 10 in the log.
//!
//! After a crash before the first copy is written, the file opens to the old checkpoint and replays
//! the log. After a crash later than that, it opens to the new one. Page 40 is reused only when
//! both copies are synced and no snapshot pins the old checkpoint.
//!
//! A page that has only patches need not be written yet: [`carry`] decides that.
//!
//! This floor must not know when a checkpoint is due, which thread runs it, or what writers do
//! meanwhile.

pub(crate) mod anchor;
pub(crate) mod carry;
pub(crate) mod plan;
pub(crate) mod table_builder;
