//! Checkpoints as they lie in the file, and the question of which pages are free.
//!
//! The [`superblock`] names the [`roots`] of a checkpoint. They lead to its [`directory`], which
//! holds a [`page_table`] for each space, and to its [`free_map`]. An [`epoch`] is a checkpoint
//! that is open for reading. The [`allocator`] hands out the pages that no checkpoint in [`pins`]
//! reaches and that no [`lease`] holds, and the [`page_writer`] fills them.
//!
//! This floor must not know of changes that are not stored yet, of transactions, or of when a
//! checkpoint is made. `docs/format/file.md` specifies the bytes.

pub(crate) mod allocator;
pub(crate) mod check;
pub(crate) mod debt;
pub(crate) mod directory;
pub(crate) mod epoch;
pub(crate) mod frame_spill;
pub(crate) mod free_map;
pub(crate) mod gauge;
pub(crate) mod lease;
pub(crate) mod lock_pins;
pub(crate) mod page_table;
pub(crate) mod page_writer;
pub(crate) mod pins;
pub(crate) mod roots;
pub(crate) mod shortcut;
pub(crate) mod store;
pub(crate) mod superblock;
