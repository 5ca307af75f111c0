#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod bytes;
mod direct16;
mod direct8;
mod fixed;
mod hashed;
mod index;
mod mark;
mod paged;

#[cfg(test)]
mod format_doc;

pub use bytes::{BytesCursor, BytesIter, BytesTree, BytesTreeRef, Entry, Located};
pub use fmt_space::{Error, ErrorKind, Result};
pub use index::{Index, IndexCursor, IndexIter, IndexRef, Key, OrderedKey};
pub use paged::MAX_BYTES;
