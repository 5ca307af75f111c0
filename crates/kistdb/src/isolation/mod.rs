//! What transactions read and change, and which of them ran side by side.
//!
//! Every writer notes its `changes`. An optimistic one also notes its `reads`, and commits only if
//! no commit that it could not see changed any of them. The `ledger` knows those commits. It is
//! then as if the transaction had run at the moment of its commit, which makes it serializable.

mod changes;
mod history;
mod key_log;
mod ledger;
mod reads;
mod validate;

pub(crate) use changes::{Journal, MAX_KEYS, Marks};
pub(crate) use ledger::{Ledger, Ticket};
pub(crate) use reads::{KeyspaceRead, Read, SharedReads};
pub(crate) use validate::{Validation, conflict};

/// The hash is seeded at random, and is not cryptographic: the caps on these tables bound what
/// colliding keys could cost.
type Dict<K, V> = rehash_dict::Dict<K, V, foldhash::fast::RandomState>;
