//! Tests that generate the tables and examples of the pager's pages in `docs/format`.
//!
//! They take the layouts from the code and the examples from real files, and fail if a page is
//! stale. `cargo xtask spec` rewrites the pages. Nothing else depends on this module.

mod file;
mod locks;
mod log;
