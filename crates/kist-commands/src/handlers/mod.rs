//! What each command does.
//!
//! A handler checks all that can earn an error reply before its first change, so none needs a
//! nested transaction to fail cleanly. It checks in Redis's order, since that decides which of two
//! errors a client sees, and whether an absent key hides a bad argument.

pub(crate) mod command;
pub(crate) mod connection;
pub(crate) mod expiry;
pub(crate) mod hashes;
pub(crate) mod keys;
pub(crate) mod keyspaces;
pub(crate) mod object;
pub(crate) mod strings;

mod counters;
mod gather;
