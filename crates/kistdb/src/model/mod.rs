//! The plain values that every other floor (layer) of the crate uses: errors, names, time, ranges,
//! order-preserving encodings, the shapes of serde types, and the cells and schemas of tables.
//!
//! Nothing here reads or writes the file.

pub(crate) mod description;
pub(crate) mod error;
pub(crate) mod lent;
pub(crate) mod memo;
pub(crate) mod name;
pub(crate) mod order;
pub(crate) mod range;
pub(crate) mod shape;
pub(crate) mod stream;
pub(crate) mod table;
pub(crate) mod time;
