//! Keeps the tables and dumps of `docs/format` equal to the real types and encoders.
//!
//! Layouts are private to their crates, so each page has a unit test there, in a module named
//! `format_doc`. The test makes the page's generated parts, and fails if the page differs. With
//! [`WRITE`] set, as `cargo xtask spec` does, it rewrites them. The prose between the parts is
//! written in the page.

#![forbid(unsafe_code)]
#![allow(clippy::missing_panics_doc, reason = "this runs in tests, which report by panicking")]

mod dump;
mod fields;
mod page;
mod table;

pub use dump::Dump;
pub use fields::{Field, Fields, constants_table, size_of_field};
pub use page::{WRITE, page};
pub use table::table;
