//! Keeping optimistic transactions serializable.
//!
//! The [`ledger`] keeps the write sets of the commits that are concurrent with each open
//! transaction. When the transaction commits, [`validate`] compares its read set with those write
//! sets.
//!
//! This floor does not parse records, take the write lock or notify subscribers.

mod history;
pub(crate) mod ledger;
pub(crate) mod validate;
