//! The state of all spaces in memory: the last checkpoint, plus the pages that changed since.
//!
//! A [`version`] is an epoch together with an [`overlay`] for each changed space. Both keep their
//! changes in a copy-on-write [`trie`], so cloning a version is O(1). Snapshots and savepoints are
//! such clones. A [`draft`] is a version that a transaction is editing. [`view`] and [`space_mut`]
//! present one space of it through the traits of `fmt-space`. A changed page is a whole frame, or
//! its stored copy plus a few [`patches`].
//!
//! This floor must not know of locks, syncs, or how a draft is committed.

pub(crate) mod draft;
pub(crate) mod footprint;
pub(crate) mod overlay;
pub(crate) mod patches;
mod rebase;
pub(crate) mod space_mut;
pub(crate) mod tally;
pub(crate) mod trie;
pub(crate) mod version;
pub(crate) mod view;
