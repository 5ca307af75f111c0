//! What a transaction has written and read.
//!
//! Every transaction keeps a [write set](write_set): the collections and keys that it changed.
//! Subscribers are told of it, and optimistic transactions are validated against it. An optimistic
//! transaction also keeps a [read set](read_set).
//!
//! Both sets have a limit on their memory. As they reach it they become coarser, from keys to whole
//! collections to whole keyspaces. A coarser set can cause a needless conflict, but never hides
//! one.
//!
//! This floor only holds the sets. It knows neither how data is stored nor which transactions
//! overlap.

pub(crate) mod key_log;
pub(crate) mod read_set;
pub(crate) mod trace;
pub(crate) mod write_set;

/// The hash table of the read and write sets. Its hash is seeded at random, but is not
/// cryptographic. The size limits of the sets bound what colliding keys could cost.
pub(crate) type Dict<K, V> = rehash_dict::Dict<K, V, foldhash::fast::RandomState>;
