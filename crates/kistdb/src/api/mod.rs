//! The public handles: the database, its snapshots and transactions, and the typed collections.
//!
//! A call here encodes its arguments with a codec, notes what it reads in the transaction's read
//! set, and then reads from the store or applies an edit. This floor does not know how any
//! collection is laid out.

pub(crate) mod collections;
pub(crate) mod database;
pub(crate) mod keyspace;
pub(crate) mod options;
pub(crate) mod snapshot;
pub(crate) mod source;
pub mod table;
pub(crate) mod transaction;
mod waiting;
