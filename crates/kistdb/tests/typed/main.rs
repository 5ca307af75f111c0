//! Typed tables, and the Rust types that columns hold.

mod changes;
mod columns;
mod model;
mod rows;
mod serde_rows;

use std::fmt::Debug;

use kistdb::{Database, ErrorKind, Result};

fn database() -> Database {
    Database::in_memory().unwrap()
}

/// Asserts a failure of `kind`, whose message has all of `words`.
#[track_caller]
fn fails<T: Debug>(outcome: Result<T>, kind: ErrorKind, words: &[&str]) {
    let error = outcome.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(words.iter().all(|word| error.to_string().contains(word)), "{error}");
}

fn all<T>(items: Result<impl Iterator<Item = Result<T>>>) -> Vec<T> {
    items.unwrap().collect::<Result<_>>().unwrap()
}
