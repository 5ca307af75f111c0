//! The public handles: the database, its snapshots and transactions, and the typed collections.
//!
//! A call here encodes its arguments with a codec, and then reads from the store or applies an
//! edit. In an optimistic transaction it also *notes* what its result depends on, which means
//! adding that to the read set that is validated at commit. This layer does not know how any
//! collection is laid out.

pub(crate) mod collections;
pub(crate) mod database;
pub(crate) mod keyspace;
pub(crate) mod migrations;
pub(crate) mod options;
pub(crate) mod snapshot;
pub(crate) mod source;
pub mod stream;
pub mod table;
pub(crate) mod transaction;
pub mod untyped;
mod waiting;
