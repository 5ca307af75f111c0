//! The map and the set, through their public API and their bytes.

mod cost;
mod damage;
mod frozen;
mod layout;
mod limits;
mod meter;
mod model;
mod scan;
mod support;
