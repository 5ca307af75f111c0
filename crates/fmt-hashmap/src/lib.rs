#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod bucket;
mod head;
mod layout;
mod read;
mod set;
mod write;

pub use fmt_space::{Error, ErrorKind, Result};
pub use read::{Cursor, Entry, GetMany, HashMapRef, Iter, Scan, ScanCursor, Stats};
pub use set::{HashSet, HashSetRef};
pub use write::HashMap;
