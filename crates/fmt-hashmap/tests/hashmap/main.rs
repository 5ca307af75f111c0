//! The map and the set, through their public API and their bytes.

mod model;
mod support;
