//! The public handles: options, the pager, snapshots and transactions.
//!
//! They tie the lower floors together, and they own the write lock. This floor must not know the
//! layout of any stored byte, or the order in which bytes reach the disk.

#[cfg(test)]
mod footprint_test;
pub(crate) mod options;
pub(crate) mod pager;
mod shared;
pub(crate) mod snapshot;
pub(crate) mod transaction;
