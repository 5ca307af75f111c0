//! Collections of bytes in the pager's spaces. Nothing here knows of codecs, locks or threads.
//!
//! The `catalog` names each keyspace's spaces; a keyspace maps a name to a `record`; a record holds
//! a small collection itself, or the ids of a large one's spaces. Each kind's module picks between
//! its encodings, reads through a [`View`] and writes through an [`Editor`].
//!
//! Two rules hold throughout. A collection without elements has no record, unless it is a table.
//! A record whose deadline has come is absent, whether or not it has been swept.

pub(crate) mod catalog;
pub(crate) mod copy;
pub(crate) mod edit;
mod editor;
pub(crate) mod hashed;
pub(crate) mod kinds;
pub(crate) mod list;
pub(crate) mod map;
pub(crate) mod names;
mod pack;
pub(crate) mod record;
pub(crate) mod set;
mod small;
pub(crate) mod sorted_map;
pub(crate) mod sorted_set;
mod stride;
mod sweep;
pub(crate) mod table;
pub(crate) mod value;
mod view;
pub(crate) mod walk;

pub(crate) use editor::{Editor, Seeds, deadline_key};
pub(crate) use pack::{Litter, Packable, TightMaps};
pub(crate) use stride::Stride;
pub(crate) use view::{Contents, Pages, View};
