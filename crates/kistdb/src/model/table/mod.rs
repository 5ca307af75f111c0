//! What a table is declared with, and what its cells can hold.

pub(crate) mod calendar;
pub(crate) mod cell;
pub(crate) mod schema;
pub(crate) mod uuid;
