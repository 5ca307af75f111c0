//! Reading beside a live writer, which is in another process or has another handle.
//!
//! A live reader does what recovery does, again and again: it takes the superblock's checkpoint,
//! and replays the log into its own memory. The writer never waits for it, so the file changes
//! while it is read. Three things make that safe:
//!
//! - The checkpoint's pages are pinned by locks, which the writer's allocator heeds.
//! - The log is not pinned. Its records are copied and verified, and they count only if the
//!   superblock is the same afterwards. The writer reuses no part of the log without changing it.
//! - The writer's horizon says which records are still waiting for their sync.
//!
//! For example, a reader has the checkpoint of commit 9 and has replayed commit 10. When it takes
//! its next snapshot, the horizon is at 14:
//!
//! 1. It reads the records from 11 on, and then the superblock, which now names a checkpoint of
//!    commit 12. So it discards those records, or the error that it got instead, and looks again.
//! 2. It pins the new checkpoint, reads records 13 and 14, and finds the superblock unchanged. The
//!    writer had therefore not let go of that checkpoint when it was pinned.
//! 3. It moves to the new checkpoint and applies the two records. The old checkpoint stays pinned
//!    until its last snapshot is dropped.
//!
//! [`look`] does the reading that can be overtaken, [`adopt`] moves to a new checkpoint, and the
//! [`follower`] repeats them. This floor must not know how commits or checkpoints are made.

mod adopt;
pub(crate) mod follower;
mod look;
