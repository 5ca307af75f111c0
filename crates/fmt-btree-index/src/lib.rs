#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod bytes;
mod paged;
mod tag;

pub use bytes::{BytesCursor, BytesIter, BytesTree, BytesTreeRef, Entry};
pub use fmt_space::{Error, ErrorKind, Result};
pub use paged::MAX_BYTES;
