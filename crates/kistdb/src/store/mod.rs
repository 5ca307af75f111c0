//! The store: keyspaces and collections, as bytes in the pager's spaces. A *space* is a growable
//! run of bytes, like a file within the database file.
//!
//! The [`catalog`] names the spaces of each keyspace. A keyspace is a hash map from a name to a
//! [`record`]. A record holds a small collection itself, or the ids of a large collection's spaces.
//! Each of the [`kinds`] chooses between its encodings, reads through a [`View`](view::View), and
//! writes through an [`Editor`](editor::Editor).
//!
//! Two rules hold throughout. An empty collection has no record, unless it is a table, a stream or a value. A
//! record whose [deadline](deadlines) has passed counts as absent, whether or not it has been
//! *swept*, which means deleted so that its pages are freed.
//!
//! This floor knows nothing of codecs, locks, threads or other transactions.

pub(crate) mod app_version;
pub(crate) mod catalog;
pub(crate) mod copy;
pub(crate) mod deadlines;
pub(crate) mod edit;
pub(crate) mod editor;
mod garbage;
pub(crate) mod hashed;
pub(crate) mod kinds;
pub(crate) mod names;
pub(crate) mod pack;
mod recent;
pub(crate) mod record;
pub(crate) mod shapes;
mod small;
pub(crate) mod stride;
mod sweep;
pub(crate) mod tree;
pub(crate) mod view;
pub(crate) mod walk;
