//! Operations on a database as a whole: check, backup, compaction and statistics.
//!
//! They work on stored bytes and on collections of any kind, so they know nothing of codecs.

pub(crate) mod backup;
pub(crate) mod check;
pub(crate) mod compact;
pub(crate) mod stats;
