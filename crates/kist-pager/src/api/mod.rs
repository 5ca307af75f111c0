//! The public handles: options, the pager, snapshots and transactions.
//!
//! They tie the lower floors together, and they own the write lock. This floor must not know the
//! layout of any stored byte, or the order in which bytes reach the disk.

#[cfg(test)]
mod footprint_test;
mod opening;
pub(crate) mod options;
pub(crate) mod pager;
mod patience;
mod shared;
pub(crate) mod snapshot;
pub(crate) mod transaction;
