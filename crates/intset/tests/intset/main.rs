//! The set against a `BTreeSet`, against its written layout, and against Redis.
#![cfg(test)]

mod layout;
mod model;
mod redis;
