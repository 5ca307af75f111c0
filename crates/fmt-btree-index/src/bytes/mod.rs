//! Ordered bytes: a B+tree of slotted nodes, with the number of entries below each child.
//!
//! - Leaves are level 0 and never empty. An inner node has at least two children.
//! - A child holds the keys from its slot's separator up to the next slot's. The first slot has no
//!   separator. Each separator owns its overflow pages.
//! - Leaves are not linked, so that a split dirties no neighbour. A cursor keeps its route instead.

mod balance;
mod check;
mod cursor;
mod edit;
mod entry;
mod guess;
mod image;
mod insert;
mod layout;
mod node;
mod path;
mod position;
mod remove;
mod runs;
mod slot;
mod tree;
mod tree_ref;

#[cfg(test)]
mod format_doc;

pub use cursor::{BytesCursor, BytesIter};
pub use entry::Entry;
pub use tree::BytesTree;
pub use tree_ref::{BytesTreeRef, Located};
