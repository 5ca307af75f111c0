//! Keeping optimistic transactions serializable.
//!
//! The [`ledger`] knows which commits ran beside each open transaction, and keeps their write sets.
//! When the transaction commits, [`validate`] compares its read set with those.
//!
//! This floor does not parse records, take the write lock or notify subscribers.

mod history;
pub(crate) mod ledger;
pub(crate) mod validate;
